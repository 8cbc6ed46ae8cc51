"""Numbers that may stand for a missing value."""

import re

import numpy as np
from jaxtyping import Real

SAMPLE = 2**16
"""The values from which the usual ones are known."""

_USUAL = re.compile(r"-(9+\.?9*|999\.\d+|(\d)\2{2,}|\d999|3276[78])|9{2}[9.]*|32767|65535|-?\d[\d.]*e\+[23]\d")
_DECLARES = r"(?:miss|gap|no data|fill|fehl|manq|null|nan)"
_NAMED = rf"(?i)(?<![\w.])(-?\d+\.?\d*) ?(?:=|means|denotes) ?{_DECLARES}|{_DECLARES}[a-z _]*[:=] ?(-?\d+\.?\d*)"


def suspected_code(values: Real[np.ndarray, " time"], comments: str = "") -> float | None:
    """Return a value that the comments call missing; or the least or the largest, if it lies apart as a code would."""
    if values.dtype.kind == "b" or len(values) < 5:
        return None
    ends = float(values.min()), float(values.max())
    mentioned = map(float, re.findall(r"-?\d+\.?\d*", comments) if re.search(f"(?i){_DECLARES}", comments) else ())
    named = [code for code in mentioned if _is_usual(code) or 0 > code == ends[0]]
    named += [float(before or after) for before, after in re.findall(_NAMED, comments)]
    found = [*(code for code in named if np.any(values == code)), *(code for code in ends if _lies_apart(values, code))]
    return next(iter(found), None)


def _is_usual(code: float) -> bool:
    return bool(_USUAL.fullmatch(f"{code:.7g}"))


def _lies_apart(values: Real[np.ndarray, " time"], code: float) -> bool:
    """Tell whether a number that repeats, or is a usual code, lies beyond a gap that the others cannot explain."""
    usual = _is_usual(code)
    # A file may have -99.9 beside -99.99.
    others = (values < code - abs(code) / 100) | (values > code + abs(code) / 100) if usual else values != code
    some = values[(spread := slice(None, None, len(values) // SAMPLE + 1))][others[spread]].astype(float)
    depths = abs(some - some[abs(some - code).argmin()]) if len(some) else some
    if len(levels := np.unique(depths)) < 2:
        return usual and code <= -99
    low, high = (float(own(values, where=others, initial=values[others.argmax()])) for own in (np.min, np.max))
    gap, count = min(abs(code - low), abs(code - high)), len(values) - np.count_nonzero(others)
    if code < 0 <= low and (usual or code == -1) and len(values) > 20:
        # The only negative value is one more among a few levels that are as common, or on a walk that comes by.
        at = (first := int(others.argmin())) + np.flatnonzero(~others[first : first + SAMPLE])
        beside = values[np.clip([at - 1, at + 1], 0, len(values) - 1)].astype(float)
        is_a_level = len(levels) <= 8 and count > 0.4 * len(values) / len(levels)
        return gap > 1 or not (is_a_level or (len(levels) > 8 and np.median(beside[beside != code]) == 0))
    if len(levels) <= 4 or code == 0 or len(values) <= 20:  # A zero often stands a little apart, as for a calm.
        return (usual or code == -1 or count > 1) and gap > (high - low) * (1 if usual and len(levels) > 4 else 10)
    return (usual or count > 1) and gap > max(np.quantile(depths, 0.25), 4 * np.diff(levels[:12]).max())
