"""Numbers that stand for a missing value."""

import re
from typing import NamedTuple

import numpy as np
from jaxtyping import Real

PIECE = 2**16
"""The values from which the usual steps are known."""

_USUAL = re.compile(r"-(9+\.?9*|999\.\d+|(\d)\2{2,}|\d999|3276[78])|9{2}[9.]*|32767|65535|-?\d[\d.]*e\+[23]\d")
_DECLARES = r"(?:miss|gap|no data|fill|fehl|manq|null|nan)"
_NAMED = rf"(?i)(?<![\w.])(-?\d+\.?\d*) ?(?:=|means|denotes) ?{_DECLARES}|{_DECLARES}[a-z _]*[:=] ?(-?\d+\.?\d*)"


class Code(NamedTuple):
    value: float
    certain: bool


def suspected_code(values: Real[np.ndarray, " time"], comments: str = "") -> Code | None:
    """One that a comment names; or the least or the largest value, if it lies apart as -1 or -99.99 would."""
    if values.dtype.kind == "b" or len(values) < 5:
        return None
    ends = float(values.min()), float(values.max())
    for code in map(float, re.findall(r"-?\d+\.?\d*", comments) if re.search(f"(?i){_DECLARES}", comments) else ()):
        if (_is_usual(code) or (code < 0 and code in ends)) and np.any(values == code):
            return Code(code, True)
    named = (float(before or after) for before, after in re.findall(_NAMED, comments))
    found = [*filter(None, (_apart(values, code) for code in ends))]
    return next(iter(found or [Code(own, False) for own in named if np.any(values == own)]), None)


def _is_usual(code: float) -> bool:
    return bool(_USUAL.fullmatch(f"{code:.7g}"))


def _apart(values: Real[np.ndarray, " time"], code: float) -> Code | None:
    usual = _is_usual(code)
    # A file may have -99.9 beside -99.99.
    others = (values < code - abs(code) / 100) | (values > code + abs(code) / 100) if usual else values != code
    first = int(others.argmin())
    at, some = first + np.flatnonzero(~others[first : first + PIECE]), values[:PIECE][others[:PIECE]].astype(float)
    if len(levels := np.unique(some)) < 2:  # A code, or one of a binary series' two values.
        return Code(code, not len(levels)) if usual and code <= -99 else None
    low, high = (float(own(values, where=others, initial=values[others.argmax()])) for own in (np.min, np.max))
    apart, lone_sign = min(abs(code - low), abs(code - high)) / (high - low), code < 0 <= low
    beside = values[np.clip([at - 1, at + 1], 0, len(values) - 1)].astype(float)
    leap = np.median(abs(beside[beside != code] - code)) / max(np.mean(abs(np.diff(some))), 1e-300)
    if (usual or code == -1) and (apart > 10 or (len(levels) > 4 and (apart > 1 or (lone_sign and leap > 3)))):
        return Code(code, True)
    odd = usual or lone_sign or (code % 1 == 0 and apart > 5 and np.mean(some % 1 > 0) > 0.5)
    # Among few levels, -1 is one more unless it is much the rarest.
    rare = code == -1 and len(at) < 0.6 * len(some) / len(levels) and len(some) > 20
    stray = lone_sign and (rare or ((code == -1 or len(at) > 1) and len(levels) > 8))
    far = odd and len(levels) > 2 and apart > (0.5 if len(some) > 20 else 3)
    return Code(code, False) if stray or far else None
