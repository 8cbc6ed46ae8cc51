"""Numbers that may stand for a missing value."""

import itertools
import re
from collections.abc import Iterator

import numpy as np
from jaxtyping import Real

SAMPLE = 2**16
"""The values from which the usual ones are known."""

_USUAL = re.compile(r"-(9+\.?9*|999\.\d+|(\d)\2{2,}|\d999|3276[78])|9{2}[9.]*|32767|65535|-?\d[\d.]*e\+[23]\d")
_DECLARES = r"(?<![a-z])(?:missing|gaps?\b|no.?data|fill.?val|fehl|manq|null\b|nan\b)"
_NAMED = rf"(?i)(?<![\w.])(-?\d+\.?\d*) ?(?:=|means|denotes) ?{_DECLARES}|{_DECLARES}[a-z _]*[:=] ?(-?\d+\.?\d*)"


def suspected_code(values: Real[np.ndarray, " time"], comments: str = "") -> float | None:
    """Return a value that the comments call missing; or the least or the largest, if it lies apart as a code would."""
    if values.dtype.kind == "b":
        return None
    ends = float(values.min()), float(values.max())
    mentioned = map(float, re.findall(r"-?\d+\.?\d*", comments) if re.search(f"(?i){_DECLARES}", comments) else ())
    named = [code for code in mentioned if _is_usual(code) or 0 > code == ends[0]]
    named += [float(before or after) for before, after in re.findall(_NAMED, comments)]
    found = (code for code in named if np.any(values == code))
    apart = itertools.chain(_apart(values, ends[0], 1), _apart(values, ends[1], -1))
    # Among very few values, any may lie apart.
    return next(itertools.chain(found, apart if len(values) >= 5 else filter(_is_usual, apart)), None)


def _is_usual(code: float) -> bool:
    return bool(_USUAL.fullmatch(f"{code:.7g}"))


def _apart(values: Real[np.ndarray, " time"], code: float, inwards: int) -> Iterator[float]:
    """Yield those of the three outermost values that repeat or are usual codes, and lie beyond a wide gap."""
    for depth in range(3):
        usual = _is_usual(code)
        edge = code + inwards * usual * abs(code) / 100  # A file may have -99.9 beside -99.99.
        others = values > edge if inwards > 0 else values < edge
        if len(levels := np.unique(values[:: len(values) // SAMPLE + 1][others[:: len(values) // SAMPLE + 1]])) < 2:
            yield from [code] * (usual and code <= -99)
            return
        low, high = (float(own(values, where=others, initial=levels[0])) for own in (np.min, np.max))
        gap, count = min(abs(code - low), abs(code - high)), np.count_nonzero(values == code)
        # Among a few levels, one can lie far from the others. Among many, so can a single value.
        far = 1 if (usual or count > 1) and len(levels) > 4 else 10 if usual or count > 1 or code % 1 == 0 else np.inf
        if gap > far * (high - low) or (code < 0 <= low and not depth and _is_a_stray_sign(values, code, levels)):
            yield code
        code = low if inwards > 0 else high


def _is_a_stray_sign(values: Real[np.ndarray, " time"], code: float, levels: np.ndarray) -> bool:
    """Tell whether the only negative value is more than a level like the others, or a place that a walk comes by."""
    at = np.flatnonzero((values == code)[: 2**8 * SAMPLE])
    if code != -1 or levels[0] > 0:
        is_odd = (_is_usual(code) or code == -1) and len(values) > 20
        is_far = len(levels) > 4 and levels[0] - code > 4 * np.median(np.diff(levels * 1.0))
        return bool(is_far) and (is_odd or len(at) > 1)
    if len(levels) <= 8:
        return len(values) > 20 and int(np.sum(values == code)) < 0.4 * len(values) / len(levels)
    beside = values[np.clip([at - 1, at + 1], 0, len(values) - 1)]
    return len(values) > 20 and bool(np.any(beside != code) and np.median(beside[beside != code]) != 0)
