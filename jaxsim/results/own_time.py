"""Lags and frequencies count steps. A flow's also get a second coordinate, in its own units."""

import json

import xarray as xr

ENDING = "_in_time"


def in_own_time(result: xr.Dataset) -> xr.Dataset:
    """Return a flow's result with that coordinate along the first axis of each curve."""
    dt = result.coords.get("dt", json.loads(result.attrs["parameters"]).get("dt"))
    for variable in result.data_vars.values() if dt is not None else ():
        if kind := variable.attrs.get("curve"):
            axis = result[next(dim for dim in map(str, variable.dims) if dim.endswith(kind))]
            result = result.assign_coords({f"{axis.name}{ENDING}": axis * dt if kind == "lag" else axis / dt})
    return result


def has_own_time(result: xr.Dataset) -> bool:
    return any(str(name).endswith(ENDING) for name in result.coords)
