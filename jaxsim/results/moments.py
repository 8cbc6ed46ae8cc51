"""Means and scatters over the replicas, taken in blocks so that a large result is never copied whole."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

SMALLEST, LARGEST = 2**14, 2**20
"""Of the numbers in a block."""


class Moments(NamedTuple):
    count: Any  # type: ignore[assignment]
    mean: Any
    """It is 0 where the count is."""
    scatter: Any
    """The sum of the squared distances from the mean."""

    @classmethod
    def of(cls, count: np.ndarray, mean: np.ndarray, stderr: np.ndarray) -> "Moments":
        return cls(count, np.where(count > 0, mean, 0), np.where(count > 1, stderr**2 * count * (count - 1), 0))

    def joined(self, other: "Moments") -> "Moments":
        count, gap = self.count + other.count, other.mean - self.mean
        share = other.count / np.maximum(count, 1)
        return Moments(count, self.mean + share * gap, self.scatter + other.scatter + self.count * share * gap**2)

    def estimate(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and its standard error."""
        with np.errstate(all="ignore"):
            return np.where(self.count > 0, self.mean, np.nan), np.sqrt(self.scatter / self.count / (self.count - 1.0))


def _blocks(values: xr.Variable, counted: xr.Variable, longest: int) -> Iterator[tuple[xr.Variable, xr.Variable]]:
    """Some replicas' values in float64, or 0 where they do not count; and where they do."""
    replicas, size = values.sizes["replica"], np.clip(values.size // 16, SMALLEST, LARGEST)
    step = int(np.clip(size * replicas // max(values.size, 1), 1, longest))
    for first in range(0, max(replicas, 1), step):
        own, kept = (each[{"replica": slice(first, first + step)}] for each in (values, counted))
        yield own.astype(float).where(kept, 0), kept


def by_starts(
    values: xr.Variable, counted: xr.Variable, longest: int = LARGEST
) -> Iterator[tuple[xr.Variable, xr.Variable]]:
    """Blocks of replicas: each one's mean over its counted repeats, or 0 if it has none; and whether it has any."""
    for own, kept in _blocks(values, counted, longest):
        if "repeat" in kept.dims:
            own, kept = own.sum("repeat", skipna=False) / kept.sum("repeat").clip(min=1), kept.any("repeat")
        yield own, kept


def mean_of(values: xr.Variable, counted: xr.Variable) -> tuple[xr.Variable, xr.Variable]:
    """Over the counted replicas, with its error. Repeats of one start count as one replica."""
    count = starts_in(counted)
    total: Any = sum(own.sum("replica", skipna=False) for own, _ in by_starts(values, counted))
    mean = total / count.where(count > 0)
    squares = (
        ((own - mean).where(kept, 0) ** 2).sum("replica", skipna=False) for own, kept in by_starts(values, counted)
    )
    scatter: Any = sum(squares)
    return mean, (scatter / count / (count - 1).where(count > 1)) ** 0.5


def starts_in(counted: xr.Variable) -> xr.Variable:
    return (counted.any("repeat") if "repeat" in counted.dims else counted).sum("replica")


def variance_parts(values: xr.Variable, counted: xr.Variable) -> dict[str, tuple[xr.Variable, xr.Variable]]:
    """The variance between the starts' true means, and the mean variance among the repeats of one; with errors."""
    repeats, blocks = counted.sum("repeat"), []
    for own, chosen in _blocks(values, counted, LARGEST):
        mean = own.sum("repeat", skipna=False) / (count := chosen.sum("repeat"))
        blocks.append((mean, ((own - mean).where(chosen, 0) ** 2).sum("repeat", skipna=False) / (count - 1)))
    kept, (means, noise) = repeats > 1, (xr.Variable.concat(each, "replica") for each in zip(*blocks, strict=True))
    del blocks
    count = kept.sum("replica")
    between = (means - mean_of(means, kept)[0]) ** 2 * count / (count - 1) - noise / repeats
    return {"disorder_variance": mean_of(between, kept), "noise_variance": mean_of(noise, kept)}
