"""A result's summary, taken apart into the points of its sweep. Tables, JSON and plots are all made from these."""

import json
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from jaxtyping import Bool, Float

from jaxsim import checks
from jaxsim.results.summary import statuses_of, summarize
from jaxsim.typeset import printable


class Average(NamedTuple):
    """One observable at one point."""

    mean: Float[np.ndarray, "*axes"]
    stderr: Float[np.ndarray, "*axes"]
    axes: dict[str, np.ndarray]
    resolved: Bool[np.ndarray, "*axes"] | None = None
    censored: int | None = None
    """How many replicas were still waiting at the end."""
    reason: str | None = None
    """Why the mean is missing."""


class Point(NamedTuple):
    parameters: dict[str, Any]
    swept: dict[str, Any]
    status: dict[str, int]
    averages: dict[str, Average]

    def label(self) -> str:
        return describe(self.swept)


def describe(parameters: dict[str, Any]) -> str:
    return ", ".join(
        f"{printable(name)} = {show(value)}" for name, value in parameters.items() if value not in (None, {})
    )


def show(value: Any) -> str:
    if isinstance(value, list) and value and all(isinstance(row, list) for row in value):
        return f"{len(value)} × {len(value[0])} matrix"
    text = f"{value:.10g}" if isinstance(value, float) else printable(value)
    return text if len(text) <= 40 else text[:37] + "..."


def fixed_parameters(result: xr.Dataset) -> dict[str, Any]:
    """The parameters that are not swept, or whose sweep has been cut down to one value by `sel`."""
    chosen = {name: result[name].item() for name in json.loads(result.attrs["sweep"]) if _is_scalar(result, name)}
    return json.loads(result.attrs["parameters"]) | chosen


def swept_names(result: xr.Dataset) -> list[str]:
    return [name for name in json.loads(result.attrs["sweep"]) if name in result.dims]


def points_of(result: xr.Dataset, names: Iterable[str] | None = None) -> list[Point]:
    """The points of a result or of its summary, with all observables or those in `names`."""
    if not isinstance(result, xr.Dataset) or "sweep" not in result.attrs:
        raise TypeError(f"expected a whole result of jaxsim or its summary, not this {type(result).__name__}")
    swept, fixed = swept_names(result), fixed_parameters(result)
    summary = (summarize(result) if "replica" in result.dims else result).transpose(*swept, ...)
    if extra := [dim for dim in summary["ok"].dims if dim not in swept]:
        raise ValueError(
            f"the statuses vary along {extra[0]!r}, which is not swept; select one value of it, or mask whole replicas"
        )
    arrays = {name: variable.values for name, variable in summary.variables.items()}
    axes = {
        str(name): {str(dim): summary[dim].values for dim in variable.dims[len(swept) :]}
        for name, variable in summary.data_vars.items()
        if f"{name}_stderr" in summary
    }
    if names is not None:
        axes = {
            name: axes[checks.choice("observable", name, axes)]
            for name in ([names] if isinstance(names, str) else names)
        }
    points = []
    for index in np.ndindex(*(summary.sizes[name] for name in swept)):
        values = {name: arrays[name].item(place) for name, place in zip(swept, index, strict=True)}
        own = {str(name): np.asarray(arrays[name][index]) for name in summary.data_vars}
        averages = {name: _average(name, own, axes[name], summary.attrs["analysis"]) for name in axes}
        counts = {status: int(own[status]) for status in statuses_of(summary)}
        points.append(Point(fixed | values, values, counts, averages))
    return points


def occupied_rows(averages: list[Average]) -> np.ndarray:
    """The places along a vector's first axis, less the empty tails of a long histogram and a sweep's padding."""
    rows = max(len(average.mean) for average in averages)
    known, used = np.zeros((2, rows), bool)
    for average in averages:
        values = average.mean.reshape(len(average.mean), -1)
        known[: len(values)] |= ~np.isnan(values).all(1)
        used[: len(values)] |= (np.nan_to_num(values) != 0).any(1)
    if rows <= 100 or not used.any() or "time" in averages[0].axes:
        return np.arange(rows)
    return np.flatnonzero(known & np.maximum.accumulate(used) & np.maximum.accumulate(used[::-1])[::-1])


def _is_scalar(result: xr.Dataset, name: str) -> bool:
    return name in result.coords and name not in result.dims


def _average(name: str, own: dict[str, np.ndarray], axes: dict[str, np.ndarray], analysis: str) -> Average:
    censored, reason = own.get(f"{name}_censored"), own.get(f"{name}_reason")
    average = Average(own[name], own[f"{name}_stderr"], axes)
    average = average._replace(censored=None if censored is None else int(censored))
    average = average._replace(reason=None if reason is None else str(reason) or None)
    if analysis != "lyapunov" or "index" not in axes:
        return average
    # A sweep over a size pads the shorter spectra.
    count = int(np.sum(~np.isnan(own["exponents"]))) or None
    mean, stderr = average.mean[..., :count], average.stderr[..., :count]
    resolved = np.broadcast_to(own["resolved"][:count], mean.shape)
    return Average(mean, stderr, axes | {"index": axes["index"][:count]}, resolved)
