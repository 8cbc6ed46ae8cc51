"""A result's summary, taken apart into the points of its sweep. Tables, JSON and plots are all made from these."""

import functools
import json
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from jaxtyping import Bool, Float, Shaped

from jaxsim import checks
from jaxsim.results.doubt import EVERY, SETTINGS, UNCHECKED, Doubt, points_hit
from jaxsim.results.format import ACTUAL, POINT, flat_values, point_dims
from jaxsim.results.summary import doubts_of, statuses_of, summarize
from jaxsim.theory.predictions import Prediction, predict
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


class Points:
    """The points of a result or of its summary, with all observables or those in `names`. Each is made on demand."""

    def __init__(self, result: xr.Dataset, names: Iterable[str] | None = None) -> None:
        if not isinstance(result, xr.Dataset) or "sweep" not in result.attrs or not {"status", "ok"} & {*result}:
            raise TypeError(f"expected a whole result of jaxsim or its summary, not this {type(result).__name__}")
        if "status" in result and "replica" not in result.dims:
            result = result.expand_dims("replica")
        self.result, self.dims = result, point_dims(result)
        self.summary = summary = (summarize(result) if "status" in result else result).transpose(*self.dims, ...)
        self.shape, self.fixed = tuple(summary.sizes[dim] for dim in self.dims), fixed_parameters(result)
        if not len(self):
            raise ValueError("the result has no points left")
        self.swept = swept_names(summary)
        along = [
            str(name)
            for name, coordinate in summary.coords.items()
            if coordinate.dims and {*coordinate.dims} <= {*self.dims}
        ]
        self.asked = {
            name: flat_values(summary, name) for name in self.swept + along if name != POINT or name in self.swept
        }
        self.columns = {name.removeprefix(ACTUAL): column for name, column in self.asked.items()}
        """All that tells the points apart, with derived parameters as they really are."""

        measured = [str(name) for name in summary.data_vars if f"{name}_stderr" in summary]
        if names is not None:
            measured = [
                checks.choice("observable", name, measured) for name in ([names] if isinstance(names, str) else names)
            ]
        self.axes = {name: self._axes(name, self.dims) for name in measured if {*self.dims} <= {*summary[name].dims}}
        self.across = {
            name: Average(summary[name].values, summary[f"{name}_stderr"].values, self._axes(name, []))
            for name in measured
            if name not in self.axes
        }
        """Values that were derived from several points."""
        self.arrays = {
            str(name): variable.values.reshape(len(self), *variable.shape[len(self.dims) :])
            for name, variable in summary.data_vars.items()
            if {*self.dims} <= {*variable.dims}
        }

    def __len__(self) -> int:
        return math.prod(self.shape)

    def __iter__(self) -> Iterator[Point]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, place: int) -> Point:
        values = {name: column.item(place) for name, column in self.columns.items()}
        arrays = {name: np.asarray(array[place]) for name, array in self.arrays.items()}
        averages = {
            name: _average(name, arrays, axes, self.summary.attrs["analysis"]) for name, axes in self.axes.items()
        }
        counts = {status: int(np.nan_to_num(arrays.get(status, 0))) for status in statuses_of(self.summary)}
        return Point(self.fixed | values, {name: values[name] for name in self.swept}, counts, averages)

    def abscissae(self) -> dict[str, Shaped[np.ndarray, " points"]]:
        """Return what a figure can be drawn against. A Minority Game has α = P/N even if that was not swept."""
        parameters = self.fixed | self.columns
        players, patterns = (
            [value for name, value in parameters.items() if name.endswith(kind)] for kind in ("players", "patterns")
        )
        if len(patterns) != 1 or not self.summary.attrs["model"].endswith("MinorityGame") or not players:
            return self.columns
        return {"alpha": np.broadcast_to(patterns[0] / sum(players), len(self))} | self.columns

    @functools.cached_property
    def doubts(self) -> list[Doubt]:
        return doubts_of(self.summary)

    def doubted(self, name: str | None = None) -> Shaped[np.ndarray, " points"]:
        """Return the kinds of each point's doubts, about one variable or any. A derived value has those of all."""
        anything = name is None or name in json.loads(self.summary.attrs.get("derived", "[]"))
        kinds: dict[str, Bool[np.ndarray, " points"]] = {}
        doubts = [
            doubt for doubt in self.doubts if doubt.kind != UNCHECKED and (anything or doubt.variable in (EVERY, name))
        ]
        for doubt, places in zip(doubts, points_hit(self.summary, doubts), strict=True):
            kinds.setdefault(doubt.kind, np.zeros(len(self), bool))[places] = True
        texts = np.full(len(self), "", object)
        for kind, flags in kinds.items():
            texts[flags] = [f"{text}; {kind}" if text else kind for text in texts[flags]]
        return texts

    def theory(self, parameters: Mapping[str, Any], **changes: Any) -> Prediction:
        """Return the theory's prediction at these parameters.

        There is none for a user's own observable, nor where the points have lost their parameters.
        """
        if not self._has_parameters:
            return Prediction("", {})
        users_observables = json.loads(self.summary.attrs.get("own_observables", "[]"))
        found = predict(self.summary.attrs["model"], {**parameters, "alpha": None, **changes})
        values, remarks = (
            {key: by_name[key] for key in by_name if key not in users_observables}
            for by_name in (found.values, found.remarks)
        )
        return found._replace(values=values, remarks=remarks)  # type: ignore[arg-type]

    @functools.cached_property
    def _has_parameters(self) -> bool:
        known = [*json.loads(self.summary.attrs["sweep"]), *json.loads(self.summary.attrs["parameters"])]
        told = {dim for name in known if name in self.asked for dim in self.summary[name].dims}
        return told >= {*self.dims} and not any(
            (doubt.kind, doubt.variable) == (SETTINGS, EVERY) for doubt in self.doubts
        )

    def _axes(self, name: str, others: list[str]) -> dict[str, np.ndarray]:
        return {str(dim): self.summary[dim].values for dim in self.summary[name].dims if dim not in others}


def describe(parameters: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{printable(name)} = {show(value)}" for name, value in parameters.items() if value not in (None, {})
    )


def show(value: Any, digits: int = 8) -> str:
    """Return a value as a short text. A float with no short form, such as a ratio, is cut to so many digits."""
    if isinstance(value, list) and value and all(isinstance(row, list) for row in value):
        if value[0] and isinstance(value[0][0], list):
            return f"{len(value)} matrices of {len(value[0])} × {len(value[0][0])}"
        return f"{len(value)} × {len(value[0])} matrix"
    if isinstance(value, float):
        return short if math.isclose(float(short := f"{value:.10g}"), value, rel_tol=1e-14) else f"{value:.{digits}g}"
    return text if len(text := printable(value)) <= 40 else text[:37] + "..."


def fixed_parameters(result: xr.Dataset) -> dict[str, Any]:
    """Return the parameters that are not swept, or whose sweep has been cut down to one value by `sel`."""
    chosen = {
        str(name): coordinate.item()
        for name, coordinate in result.coords.items()
        if not coordinate.ndim and name != POINT
    }
    fixed = {name: value for name, value in json.loads(result.attrs["parameters"]).items() if name not in result.coords}
    varying = {str(name).removeprefix(ACTUAL) for name, coordinate in result.coords.items() if coordinate.ndim}
    return fixed | {
        name.removeprefix(ACTUAL): value for name, value in chosen.items() if name not in {*varying, "replica"}
    }


def swept_names(result: xr.Dataset) -> list[str]:
    """Return a name for each dimension of the sweep, or for listed points the names of their parameters."""
    listed = [
        name for name in json.loads(result.attrs["sweep"]) if name in result.coords and POINT in result[name].dims
    ]
    return [name for dim in point_dims(result) for name in (listed if dim == POINT and listed else [dim])]


def occupied_rows(averages: list[Average]) -> np.ndarray:
    """Return the places along a vector's first axis, less the empty tails of a long histogram and a sweep's padding."""
    rows = max(len(average.mean) for average in averages)
    known, used = np.zeros((2, rows), bool)
    for average in averages:
        values = average.mean.reshape(len(average.mean), -1)
        known[: len(values)] |= ~np.isnan(values).all(1)
        used[: len(values)] |= (np.nan_to_num(values) != 0).any(1)
    if rows <= 100 or not used.any() or "time" in averages[0].axes:
        return np.arange(rows)
    return np.flatnonzero(known & np.maximum.accumulate(used) & np.maximum.accumulate(used[::-1])[::-1])


def _average(name: str, arrays: dict[str, np.ndarray], axes: dict[str, np.ndarray], analysis: str) -> Average:
    censored, reason = arrays.get(f"{name}_censored"), arrays.get(f"{name}_reason")
    average = Average(arrays[name], arrays[f"{name}_stderr"], axes)
    average = average._replace(censored=None if censored is None else int(np.nan_to_num(censored).max()))
    average = average._replace(reason=None if reason is None else str(reason) or None)
    if analysis == "attractors" and name == "exponents":
        return average._replace(resolved=arrays.get("resolved"))
    if analysis != "lyapunov" or not {"exponents", "resolved"} <= arrays.keys():
        return average
    if list(axes)[-1:] != ["index"]:
        return average._replace(resolved=arrays["resolved"]) if name == "exponents" else average
    # A sweep over a size pads the shorter spectra.
    count = int(np.sum(~np.isnan(arrays["exponents"]))) or None
    mean, stderr = average.mean[..., :count], average.stderr[..., :count]
    resolved = np.broadcast_to(arrays["resolved"][:count], mean.shape)
    return Average(mean, stderr, axes | {"index": axes["index"][:count]}, resolved)
