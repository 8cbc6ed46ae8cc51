"""Means and scatters over the replicas, taken in blocks so that a large result is never copied whole."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

SMALLEST, LARGEST = 2**14, 2**20
"""The bounds on how many numbers a block should hold."""


class Moments(NamedTuple):
    count: Any  # type: ignore[assignment]
    mean: Any
    """The mean, which is 0 where the count is 0."""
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
        """Return the mean and its standard error."""
        with np.errstate(all="ignore"):
            return np.where(self.count > 0, self.mean, np.nan), np.sqrt(self.scatter / self.count / (self.count - 1.0))


def _blocks(values: xr.Variable, counted: xr.Variable, longest: int) -> Iterator[tuple[xr.Variable, xr.Variable]]:
    """Yield each block of replicas: its values in float64, or 0 where they do not count; and where they do count."""
    replicas, size = values.sizes["replica"], np.clip(values.size // 16, SMALLEST, LARGEST)
    step = int(np.clip(size * replicas // max(values.size, 1), 1, longest))
    for first in range(0, max(replicas, 1), step):
        block, kept = (variable[{"replica": slice(first, first + step)}] for variable in (values, counted))
        yield block.astype(float).where(kept, 0), kept


def by_starts(
    values: xr.Variable, counted: xr.Variable, longest: int = LARGEST
) -> Iterator[tuple[xr.Variable, xr.Variable]]:
    """Yield, block by block, each replica's mean over its counted repeats (0 if it has none) and whether it has any."""
    for block, kept in _blocks(values, counted, longest):
        if "repeat" in kept.dims:
            block, kept = block.sum("repeat", skipna=False) / kept.sum("repeat").clip(min=1), kept.any("repeat")
        yield block, kept


def mean_of(values: xr.Variable, counted: xr.Variable) -> tuple[xr.Variable, xr.Variable]:
    """Return the mean over the counted replicas, and its error. Repeats of one start count as one replica."""
    return _mean_of_blocks(lambda: by_starts(values, counted), starts_in(counted))


def _mean_of_blocks(
    blocks: Callable[[], Iterator[tuple[xr.Variable, xr.Variable]]], count: xr.Variable
) -> tuple[xr.Variable, xr.Variable]:
    total: Any = sum(block.where(kept, 0).sum("replica", skipna=False) for block, kept in blocks())
    mean = total / count.where(count > 0)
    scatter: Any = sum(((block - mean).where(kept, 0) ** 2).sum("replica", skipna=False) for block, kept in blocks())
    return mean, (scatter / count / (count - 1).where(count > 1)) ** 0.5


def starts_in(counted: xr.Variable) -> xr.Variable:
    return (counted.any("repeat") if "repeat" in counted.dims else counted).sum("replica")


def variance_parts(values: xr.Variable, counted: xr.Variable) -> dict[str, tuple[xr.Variable, xr.Variable]]:
    """Return the variance between the starts' true means, and the mean variance among the repeats of one start.

    Each comes with its error.
    """
    count = (counted.sum("repeat") > 1).sum("replica")

    def mean_over_starts(term: Callable[..., xr.Variable]) -> tuple[xr.Variable, xr.Variable]:
        def blocks() -> Iterator[tuple[xr.Variable, xr.Variable]]:
            for block, kept in _blocks(values, counted, LARGEST):
                mean = block.sum("repeat", skipna=False) / (repeats := kept.sum("repeat"))
                noise = ((block - mean).where(kept, 0) ** 2).sum("repeat", skipna=False) / (repeats - 1)
                yield term(mean, noise, repeats), repeats > 1

        return _mean_of_blocks(blocks, count)

    centre = mean_over_starts(lambda mean, noise, repeats: mean)[0]
    between = mean_over_starts(
        lambda mean, noise, repeats: (mean - centre) ** 2 * count / (count - 1) - noise / repeats
    )
    return {"disorder_variance": between, "noise_variance": mean_over_starts(lambda mean, noise, repeats: noise)}
