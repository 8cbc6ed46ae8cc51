"""Turning a series into bits."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import ArrayLike, Bool, Real

from jaxsim import calls, checks
from jaxsim.readers.gaps import suspected_code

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
    if not (known := np.isfinite(values) & ~(np.ma.getmask(series) if np.ma.isMA(series) else np.False_)).all():
        raise ValueError(
            f"value number {known.argmin() + 1} of the series is missing or not finite; a gap cannot be predicted"
        )
    low, high = values.min(), values.max()
    if coding in ("auto", "binary") and np.count_nonzero((values == low) | (values == high)) < len(values):
        _refuse_stray_values(values, coding)
        coding = "sign" if low < 0 < high else "change"
        if coding == "sign" and not ((values < 0) & (values > low)).any() and suspected_code(values) is not None:
            calls.warn(
                f"{low:g} is the only negative value, and has made the coding that by sign. If it is a code for a gap, "
                "leave it out; if not, choose the coding"
            )
    if coding in ("auto", "binary"):
        return Bits(values > (low if low < high else 0), "binary", 0)
    later, earlier = (values, 0) if coding == "sign" else (values[1:], values[:-1])
    return Bits(later > earlier, coding, int(np.sum(later == earlier)))


def _refuse_stray_values(values: Real[np.ndarray, " time"], coding: str) -> None:
    """Those of a series that is binary but for a few, or is meant to be."""
    some = values[np.random.default_rng(0).integers(len(values), size=2**20)] if len(values) > 2**20 else values
    levels, counts = np.unique(some, return_counts=True)
    usual = np.sort(levels[np.argsort(-counts)[:2]])
    common = (values == usual[0]) | (values == usual[-1])
    if coding == "binary" or np.count_nonzero(common) > 0.95 * len(values):
        raise ValueError(
            f"value number {common.argmin() + 1} of the series is {values[common.argmin()]:g}, where most are "
            f"{usual[0]:g} or {usual[-1]:g}; mend it, or choose the coding sign or change"
        )


def time_last(series: Any) -> Any:
    """A labelled array with its dimension `time` last. In a trace of vectors, it comes before their own axes."""
    return series.transpose(..., "time") if "time" in getattr(series, "dims", ()) else series
