"""Means and scatters over the replicas, taken in blocks so that a large result is never copied whole."""

from collections.abc import Callable, Iterator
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
    return _mean_of_blocks(lambda: by_starts(values, counted), starts_in(counted))


def _mean_of_blocks(
    blocks: Callable[[], Iterator[tuple[xr.Variable, xr.Variable]]], count: xr.Variable
) -> tuple[xr.Variable, xr.Variable]:
    total: Any = sum(own.where(kept, 0).sum("replica", skipna=False) for own, kept in blocks())
    mean = total / count.where(count > 0)
    scatter: Any = sum(((own - mean).where(kept, 0) ** 2).sum("replica", skipna=False) for own, kept in blocks())
    return mean, (scatter / count / (count - 1).where(count > 1)) ** 0.5


def starts_in(counted: xr.Variable) -> xr.Variable:
    return (counted.any("repeat") if "repeat" in counted.dims else counted).sum("replica")


def variance_parts(values: xr.Variable, counted: xr.Variable) -> dict[str, tuple[xr.Variable, xr.Variable]]:
    """The variance between the starts' true means, and the mean variance among the repeats of one; with errors."""
    count = (counted.sum("repeat") > 1).sum("replica")

    def mean_over_starts(term: Callable[..., xr.Variable]) -> tuple[xr.Variable, xr.Variable]:
        def blocks() -> Iterator[tuple[xr.Variable, xr.Variable]]:
            for own, kept in _blocks(values, counted, LARGEST):
                mean = own.sum("repeat", skipna=False) / (repeats := kept.sum("repeat"))
                noise = ((own - mean).where(kept, 0) ** 2).sum("repeat", skipna=False) / (repeats - 1)
                yield term(mean, noise, repeats), repeats > 1

        return _mean_of_blocks(blocks, count)

    centre = mean_over_starts(lambda mean, noise, repeats: mean)[0]
    between = mean_over_starts(
        lambda mean, noise, repeats: (mean - centre) ** 2 * count / (count - 1) - noise / repeats
    )
    return {"disorder_variance": between, "noise_variance": mean_over_starts(lambda mean, noise, repeats: noise)}
