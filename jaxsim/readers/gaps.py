"""Numbers that stand for a missing value."""

import re
from typing import NamedTuple

import numpy as np
from jaxtyping import Real

PIECE = 2**16
"""The values from which the usual steps are known."""

_USUAL = re.compile(r"-(9+\.?9*|999\.\d+|(\d)\2{2,}|\d999|3276[78])|9{2}[9.]*|32767|65535|-?\d[\d.]*e\+[23]\d")
_DECLARES = re.compile(r"(?i)miss|gap|no data|fill|fehl|manq|null|nan")


class Code(NamedTuple):
    value: float
    certain: bool


def suspected_code(values: Real[np.ndarray, " time"], comments: str = "") -> Code | None:
    """The least or the largest value, if it is one such as -1 or -99.99, and lies apart from all others."""
    if values.dtype.kind == "b" or len(values) < 5:
        return None
    declared = re.findall(r"-?\d+\.?\d*", comments) if _DECLARES.search(comments) else []
    for code in (float(values.min()), float(values.max())):
        usual = bool(_USUAL.fullmatch(f"{code:.7g}"))
        # A file may have -99.9 beside -99.99.
        others = (values < code - abs(code) / 100) | (values > code + abs(code) / 100) if usual else values != code
        if not others.any():
            continue
        if (usual or code < 0) and code in map(float, declared):
            return Code(code, True)
        first = int(others.argmin())
        at, some = first + np.flatnonzero(~others[first : first + PIECE]), values[:PIECE][others[:PIECE]].astype(float)
        if len(levels := np.unique(some)) < 3:
            continue
        low, high = (float(own(values, where=others, initial=values[others.argmax()])) for own in (np.min, np.max))
        apart, lone_sign = min(abs(code - low), abs(code - high)) / (high - low), code < 0 <= low
        beside = values[np.clip([at - 1, at + 1], 0, len(values) - 1)].astype(float)
        leap = np.median(abs(beside[beside != code] - code)) / max(np.mean(abs(np.diff(some))), 1e-300)
        if (usual or code == -1) and len(levels) > 4 and (apart > 1 or (lone_sign and leap > 3)):
            return Code(code, True)
        odd = usual or lone_sign or (code % 1 == 0 and apart > 5 and np.mean(some % 1 > 0) > 0.5)
        if (lone_sign and (code == -1 or len(at) > 1) and len(levels) > 8) or (
            odd and apart > (0.5 if len(some) > 20 else 3)
        ):
            return Code(code, False)
    return None
