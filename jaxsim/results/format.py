"""What every result shares: the number of its format, the statuses, and parameters as plain values."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import xarray as xr

FORMAT = 2
"""Format 2 added settings that differ by point, and doubts that change a summary. Format 1 simply has neither."""

STATUSES = ("ok", "absorbed", "diverged", "unfinished")
"""The statuses that a replica can have. The last is for searches alone, which can reach their limit."""

OK, ABSORBED, DIVERGED, UNFINISHED = range(4)

POINT = "point"
"""The dimension of a sweep along listed points."""

ACTUAL = "actual_"
"""The prefix that names the coordinate of the values that a derived parameter has after rounding."""


def lane_dims(result: xr.Dataset) -> list[str]:
    """Return those of the dimensions `replica` and `repeat` that the result has.

    A dimension `repeat` that a user has made is one of points, and is left out.
    """
    dims = ["replica", "repeat"] if "repeats" in result.attrs else ["replica"]
    return [dim for dim in dims if dim in result.dims]


def repeats_of(result: xr.Dataset) -> int:
    return result.sizes["repeat"] if "repeat" in lane_dims(result) else 1


def point_dims(result: xr.Dataset) -> list[str]:
    """Return the dimensions of a result's sweep or of its summary's, also after they were renamed or added to."""
    like = next((result[name].dims for name in ("status", "ok") if name in result), ())
    return [str(dim) for dim in like if dim not in lane_dims(result)]


def flat_values(result: xr.Dataset, name: str) -> np.ndarray:
    """Return a coordinate's value at each point."""
    sizes = {dim: result.sizes[dim] for dim in point_dims(result)}
    return result[name].variable.to_base_variable().set_dims(sizes).values.ravel()


def pooled_parts(name: str) -> tuple[str, str, str]:
    return name, f"{name}_stderr", f"{name}_count"


def leaf_name(name: str, path: Any) -> str:
    """Return the name of the variable for one leaf of an observable's value."""
    return "_".join([name, *(jax.tree_util.keystr((key,), simple=True) for key in path)])


def plain(value: Any) -> Any:
    """Return a parameter value in JSON's types."""
    if isinstance(value, Mapping):
        return {str(name): plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = {field.name: plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
        return {"type": type(value).__name__} | fields
    if isinstance(value, np.ndarray | np.generic | jax.Array) and getattr(value.dtype, "kind", "O") in "biufU":
        return value.tolist()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    return getattr(value, "__qualname__", None) or str(value)
