"""Functions of ensemble means, with the errors and the bias that leaving out replicas shows."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from jaxsim.results.moments import by_starts, starts_in

Derived = Mapping[str, Callable[[xr.Dataset], Any]]

FEWEST, MOST = 32, 512
"""The bounds on the number of blocks that are left out in turn. There are never more blocks than replicas.

Replica i is in block i mod their number, at every point of the sweep.
"""


def jackknife(
    functions: Derived, means: xr.Dataset, samples: Mapping[str, xr.Variable], counted: xr.Variable, shared: xr.Dataset
) -> dict[str, xr.DataArray]:
    """Return each function's value and error. `shared` holds the errors of some means that the replicas do not show.

    Blocks of unequal size are weighted as by Busing, Meijer and van der Leeden (1999).
    """
    whole = {
        name: _checked(name, function(means.copy(deep=True)), means, counted) for name, function in functions.items()
    }

    def changes(data: Mapping[str, np.ndarray]) -> Iterator[np.ndarray]:
        for name, function in functions.items():
            value = function(means.copy(deep=False, data={key: array.copy() for key, array in data.items()}))
            yield np.asarray(value, float).reshape(whole[name].shape) - whole[name].values

    replicas, size = counted.sizes["replica"], max(sum(mean.size for mean in means.data_vars.values()), 1)
    blocks = min(replicas, MOST, max(max(2**22, replicas * size // 16) // size, FEWEST))
    shifts, squares = ([np.zeros(estimate.shape) for estimate in whole.values()] for _ in range(2))
    for block, data in enumerate(_without_each_block(means, samples, counted, blocks) if blocks > 1 else ()):
        ratio = replicas / len(range(block, replicas, blocks))
        for shift, square, change in zip(shifts, squares, changes(data), strict=True):
            shift += (1 - 1 / ratio) * change
            square += (ratio - 1) * change**2
    found: dict[str, xr.DataArray] = {}
    for name, shift, square in zip(whole, shifts, squares, strict=True):
        variance = np.maximum(square - shift**2 * blocks / (blocks - 1), 0) / blocks if blocks > 1 else np.nan * square
        found |= {name: whole[name] - shift, f"{name}_stderr": whole[name].copy(data=np.sqrt(variance))}
    for variable, error in shared.data_vars.items():
        moved = {str(key): (mean + error if key == variable else mean).values for key, mean in means.data_vars.items()}
        for name, change in zip(whole, changes(moved), strict=True):
            found[f"{name}_stderr"] = (found[f"{name}_stderr"] ** 2 + change**2) ** 0.5
    return found


def _without_each_block(
    means: xr.Dataset, samples: Mapping[str, xr.Variable], counted: xr.Variable, blocks: int
) -> Iterator[dict[str, np.ndarray]]:
    others = {}
    for name, values in samples.items():
        like, places = means[name].variable, itertools.count()
        sums, counts = np.zeros((blocks, *like.shape)), np.zeros((blocks, *like.shape), np.int32)
        for block_values, kept in by_starts(values, counted, blocks):
            rows = [next(places) % blocks for _ in range(block_values.sizes["replica"])]
            sums[rows] += block_values.transpose("replica", *like.dims).values
            counts[rows] += kept.set_dims(block_values.sizes).transpose("replica", *like.dims).values
        count = starts_in(counted).set_dims(like.sizes).transpose(*like.dims).values
        others[name] = np.divide(sums.sum(0) - sums, count - counts, out=sums)
    return ({name: block_means[block, ...] for name, block_means in others.items()} for block in range(blocks))


def _checked(name: str, value: Any, means: xr.Dataset, counted: xr.Variable) -> xr.DataArray:
    """Return the value of a derived function as a `DataArray` of floats, or refuse it.

    A plain array must have the sweep's shape. A labelled one may lack some of a dimension's values.
    """
    if not isinstance(value, xr.DataArray):
        sizes = {dim: size for dim, size in counted.sizes.items() if dim not in ("replica", "repeat")}
        if isinstance(value, xr.Dataset | Mapping) or np.shape(value) not in ((), tuple(sizes.values())):
            raise TypeError(f"derived {name!r} must give one number or an xarray.DataArray, not {value!r:.60}")
        value = xr.DataArray(np.asarray(value), dims=list(sizes)[: np.ndim(value)])
    if value.dtype.kind not in "biuf":
        raise TypeError(f"derived {name!r} must give real numbers, not {value.dtype}")
    for dim in set(value.dims) & set(means.indexes):
        known = value[dim].isin(means[dim]).all() if dim in value.indexes else value.sizes[dim] == means.sizes[dim]
        if not known:
            raise ValueError(f"derived {name!r} has other values of {dim} than the result; rename that dimension")
    return value.reset_coords(drop=True).astype(float).drop_attrs()
