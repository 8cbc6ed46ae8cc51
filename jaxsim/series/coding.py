"""Turning a series into bits."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import ArrayLike, Bool, Real

from jaxsim import checks

CODINGS = ("auto", "binary", "sign", "change")


class Bits(NamedTuple):
    values: Bool[np.ndarray, " time"]
    coding: str
    ties: int
    """How many zeros, or repeated values, were counted as down."""


def to_bits(series: Real[ArrayLike, " time"], coding: str = "auto") -> Bits:
    """See `predictability` for the codings."""
    checks.choice("coding", coding, CODINGS)
    values = np.asarray(series)
    if values.ndim != 1 or values.dtype.kind not in "biuf" or not values.size:
        raise ValueError(f"a series must be one row of real numbers, not {values.dtype} of shape {values.shape}")
    if (gaps := np.flatnonzero(~np.isfinite(values) | getattr(series, "mask", False))).size:
        raise ValueError(
            f"value number {gaps[0] + 1} of the series is missing or not finite; a gap cannot be predicted"
        )
    levels, counts = np.unique(values, return_counts=True)
    if len(levels) > 2 and coding in ("auto", "binary"):
        usual = np.argsort(-counts)[:2]
        if coding == "binary" or counts[usual].sum() > 0.95 * len(values):
            odd = np.flatnonzero(~np.isin(values, levels[usual]))[0]
            raise ValueError(
                f"value number {odd + 1} of the series is {values[odd]:g}, where most are {levels[usual.min()]:g} or "
                f"{levels[usual.max()]:g}; mend it, or choose the coding sign or change"
            )
        coding = "sign" if levels[0] < 0 < levels[-1] else "change"
    if coding in ("auto", "binary"):
        return Bits(values > (levels[0] if len(levels) == 2 else 0), "binary", 0)
    later, earlier = (values, 0) if coding == "sign" else (values[1:], values[:-1])
    return Bits(later > earlier, coding, int(np.sum(later == earlier)))


def time_last(series: Any) -> Any:
    """A labelled array with its dimension `time` last. In a trace of vectors, it comes before their own axes."""
    return series.transpose(..., "time") if "time" in getattr(series, "dims", ()) else series
