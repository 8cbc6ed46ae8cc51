"""How a point's results change between two runs of the same replicas, one of which takes finer steps."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxsim.diagnostics.halves import is_significant, mean_and_error
from jaxsim.ensemble.collect import Column
from jaxsim.results.allowances import errors_of, is_tolerated, is_wrong

CHANCE = 0.02
"""The chance that two sound runs seem to differ. That costs no more than a further run."""

ByEntry = Float[np.ndarray, " entries"]


class Sample(NamedTuple):
    """One point's results."""

    columns: dict[str, Column]
    counted: Bool[np.ndarray, " lanes"]
    sizes: Mapping[str, float]
    """The size of each quantity that is averaged over time."""
    rounding: float
    """A change below this is taken to be none."""


class Change(NamedTuple):
    """The change of a variable's mean, which is 0 where chance can explain it."""

    name: str
    labels: dict[str, np.ndarray]
    amount: ByEntry
    error: ByEntry
    size: ByEntry

    def is_tolerated(self, factor: float) -> bool:
        """Tell whether a bias of so many times the change would be tolerated."""
        return bool(is_tolerated(factor * self.amount, self.error, self.size).all())

    def errors(self, factor: float) -> Mapping[str, Any]:
        """Return a doubt's `errors` for a bias of so many times the change."""
        bias = factor * self.amount
        return errors_of(np.where(is_wrong(bias, self.error, self.size), np.inf, bias), self.labels)


def is_averaged(column: Column) -> bool:
    """Tell whether a summary takes the mean of this variable over the replicas."""
    return column.values.dtype.kind in "biuf" and not column.by_point and "summary" not in column.attributes


def changes(coarse: Sample, fine: Sample) -> Iterator[Change]:
    """Yield the change of each variable that both runs have, if some replicas count in both."""
    counted = coarse.counted & fine.counted
    names = [name for name, column in fine.columns.items() if name in coarse.columns and is_averaged(column)]
    for name in names if counted.any() else ():
        shape = np.minimum(*(sample.columns[name].values.shape for sample in (coarse, fine)))
        old, new = (_entries(sample, name, shape)[:, counted] for sample in (coarse, fine))
        with np.errstate(all="ignore"):
            change, _, count = mean_and_error(new - old)
            is_real = is_significant(new - old, CHANCE / len(names) / max(len(new), 1)) | (count < 4)
            error, sizes = np.nan_to_num(mean_and_error(new)[1]), np.nan_to_num(mean_and_error(abs(new))[0])
            if source := fine.columns[name].attributes.get("shared_error"):
                error = np.hypot(error, 2 * mean_and_error(_entries(fine, source, shape)[:, counted])[0])
        # An entry that passes through zero is judged by the size of the others.
        sizes = np.maximum(sizes, max(sizes.max(initial=0), fine.sizes.get(name, 0)) / 10)
        labels = Column(np.empty((0, *shape[1:])), fine.columns[name].axes).labels(np.arange(len(new)))
        yield Change(name, labels, np.where(is_real & (abs(change) > fine.rounding), abs(change), 0), error, sizes)


def _entries(sample: Sample, name: str, shape: np.ndarray) -> Float[np.ndarray, "entries lanes"]:
    """Return the leading entries of a variable. An exponent that the arithmetic did not resolve is NaN."""
    values = sample.columns[name].values.astype(float)
    if name == "exponents" and "resolved" in sample.columns:
        values = np.where(sample.columns["resolved"].values, values, np.nan)
    return values[tuple(map(slice, shape))].reshape(shape[0], math.prod(shape[1:])).T
