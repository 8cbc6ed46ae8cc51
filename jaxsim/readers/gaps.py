"""Numbers that stand for a missing value."""

import re
from typing import NamedTuple

import numpy as np
from jaxtyping import Real

PIECE = 2**22


class Code(NamedTuple):
    value: float
    certain: bool


def suspected_code(values: Real[np.ndarray, " time"], comments: str = "") -> Code | None:
    """The least or the largest value, if it is one such as -1 or -99.99, and lies apart from all others."""
    if values.dtype.kind == "b" or len(values) < 5:
        return None
    for code in (float(values.min()), float(values.max())):
        nines = bool(
            re.fullmatch(r"-(9+\.?9*|999\.\d+|[18]{3,}|3276[78])|9{2}[9.]*|-?[19][\d.]*e\+[23]\d", f"{code:.7g}")
        )
        if not nines and (code >= 0 or code != values.min()):
            continue
        others = values != code
        first = int(others.argmin())
        at, some = first + np.flatnonzero(~others[first : first + PIECE]), values[:PIECE][others[:PIECE]].astype(float)
        if len(levels := np.unique(some)) < 3:
            continue
        low, high = (float(own(values, where=others, initial=values[others.argmax()])) for own in (np.min, np.max))
        distance, lone_sign = min(abs(code - low), abs(code - high)), code < 0 <= low
        beside = values[np.clip([at - 1, at + 1], 0, len(values) - 1)].astype(float)
        leap = np.median(abs(beside[beside != code] - code)) / max(np.mean(abs(np.diff(some))), 1e-300)
        declared = re.search(r"(?i)miss|gap|no data|fill|fehl|manq|null|nan", comments) and any(
            float(own) == code for own in re.findall(r"-?\d+\.?\d*", comments)
        )
        round_code = nines or code == -1
        if declared or (round_code and len(levels) > 4 and (distance > high - low or (lone_sign and leap > 3))):
            return Code(code, True)
        far = distance > (high - low) / 2 and len(some) > 20
        if (lone_sign and (round_code or len(at) > 1) and len(levels) > 8) or (nines and far):
            return Code(code, False)
    return None
