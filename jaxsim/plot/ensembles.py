"""Figures of any result's observables, and of its waiting times."""

import itertools
import math
from typing import Any, Unpack

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxsim.files import PathLike
from jaxsim.plot import curves, maps
from jaxsim.plot.frame import COLOURS, Look, colours, panels
from jaxsim.plot.symbols import literal, settings, symbol
from jaxsim.results.points import Point, Points, occupied_rows
from jaxsim.results.summary import counted_replicas
from jaxsim.results.survival import survival as survival_of
from jaxsim.results.tables import heading
from jaxsim.theory.predictions import Prediction
from jaxsim.typeset import with_error

MAX_COMPONENTS, MAX_CURVES = 8, 64


def observables(
    result: xr.Dataset,
    path: PathLike | None = None,
    *,
    names: str | list[str] | None = None,
    x: str | None = None,
    **look: Unpack[Look],
) -> Figure:
    """A panel for each observable, or for those in `names`, with the errors of the means.

    A number is drawn against `x` or the swept parameter, beside its theory if there is one; over two parameters with
    many values, as a heat map; and without a sweep, as a histogram over the replicas. A vector is drawn along its
    first axis, or with `x` its first entries against that.
    """
    points = Points(result, names)
    known = [*points.axes, *(name for name, own in points.across.items() if own.axes)]
    if not known:
        raise ValueError("the result has no observable to draw")
    remarks = [own for name, own in points.theory(points[0].parameters).remarks.items() if name in known]
    with panels(
        len(known),
        heading(result),
        path,
        look,
        of=points.summary,
        about=None if "derived" in points.summary.attrs else [*points.axes],
        remarks=remarks,
    ) as (figure, every):
        for axes, name in zip(every, known, strict=True):
            draw_observable(axes, points, name, x)
    return figure


def survival(
    result: xr.Dataset, name: str | PathLike = "lifetime", path: PathLike | None = None, **look: Unpack[Look]
) -> Figure:
    """The curves of `jaxsim.survival` with their errors, from a result or from what that function has given."""
    if "." in str(name) and path is None and name not in getattr(result, "data_vars", ()):
        name, path = "lifetime", name
    points = Points(result if "survival_stderr" in result else survival_of(result, str(name)), "survival")
    step: Any = None if points.summary.attrs.get("chosen_times") else "post"
    marks: dict[str, Any] = {"drawstyle": "steps-post"} if step else {"marker": "o"}
    with panels(1, heading(result), path, look, of=points.summary) as (figure, (axes,)):
        for point, colour in zip(chosen := spread(points), colours(len(chosen)), strict=True):
            (times,), (share, error) = point.averages["survival"].axes.values(), point.averages["survival"][:2]
            axes.plot(times, share, color=colour, label=settings(result, point.swept) or None, **marks)
            axes.fill_between(times, share - error, share + error, step=step, color=colour, alpha=0.3, linewidth=0)
        axes.set(xlabel=symbol(result, "time"), ylabel=symbol(result, "survival"))
        if (shares := points.arrays["survival"])[shares > 0].min(initial=1) < 0.1:
            axes.set_yscale("log")
    return figure


def spread(points: Points, most: int = MAX_CURVES) -> list[Point]:
    """All of them, or so many from the first to the last."""
    return [points[place] for place in np.linspace(0, len(points) - 1, min(len(points), most)).round().astype(int)]


def draw_observable(axes: Axes, points: Points, name: str, x: str | None = None) -> None:
    own_axes = points.axes.get(name, {})
    few_names = [values.dtype.kind in "UO" and len(values) <= MAX_COMPONENTS for values in own_axes.values()]
    if x is not None and x not in own_axes and not points.swept:
        raise ValueError(f"x is {x!r}, but the result has no sweep")
    if name in points.across:
        draw_vectors(axes, points.summary, [Point({}, {}, {}, {name: points.across[name]})], name)
    elif x is None and maps.suits(points):
        maps.draw_map(axes, points, name)
    elif own_axes and (x in own_axes or (x is None and (len(points) == 1 or few_names != [True]))):
        draw_vectors(axes, points.summary, spread(points), name)
    elif own_axes:
        draw_entries(axes, points, name, x)
    elif len(points) > 1 or x is not None:
        _against_sweep(axes, points, name, x)
    else:
        _over_replicas(axes, points, name)
    curves.say_if_empty(axes, points, name)


def draw_vectors(axes: Axes, result: xr.Dataset, points: list[Point], name: str) -> None:
    lines = []
    for point in points:
        average = point.averages[name]
        (axis, x), *others = average.axes.items()
        rows = occupied_rows([average])
        for index in itertools.islice(np.ndindex(average.mean.shape[1:]), MAX_COMPONENTS):
            entry = {other: values.item(place) for (other, values), place in zip(others, index, strict=True)}
            column, label = (rows, *index), settings(result, point.swept | entry)
            resolved = None if average.resolved is None else average.resolved[column]
            lines.append((x[rows], average.mean[column], average.stderr[column], label, resolved))
    for (x, mean, error, label, resolved), colour in zip(lines, colours(len(lines)), strict=True):
        if named := x.dtype.kind in "UO":
            curves.name_ticks(axes, x)
        curves.draw(axes, np.arange(len(x)) if named else x, mean, error, colour, label, resolved, joined=not named)
    curves.label_axis(axes, symbol(result, axis), x)
    axes.set_ylabel(symbol(result, name))
    if axis.endswith("frequency") and np.any(result[name] > 0) and not np.any(result[name] < 0):
        axes.set_yscale("log")
    elif axis.endswith("lag") and x.dtype.kind == "i" and len(x) > 2 and x[0] == 0 and np.ptp(np.diff(x)):
        axes.set_xscale("symlog", linthresh=1, linscale=0.4)
        axes.set_xlim(left=-0.1)


def draw_entries(axes: Axes, points: Points, name: str, x: str | None) -> None:
    """A curve against the sweep for each of a vector's first entries, such as the gain of each population."""
    own_axes = points.axes[name]
    entries = itertools.islice(np.ndindex(*map(len, own_axes.values())), MAX_COMPONENTS)
    lines = list(itertools.product(curves.along_sweep(axes, points, x)[1], entries))
    for (curve, entry), colour in zip(lines, colours(len(lines)), strict=True):
        values = {axis: own.item(place) for (axis, own), place in zip(own_axes.items(), entry, strict=True)}
        parts = [
            literal(own) if isinstance(own, str) else settings(points.summary, {axis: own})
            for axis, own in values.items()
        ]
        if not np.isnan(points.arrays[name][curve.places, *entry]).all():
            label = ", ".join(filter(None, [*parts, curve.label]))
            curves.draw_along_sweep(axes, points, curve._replace(label=label, colour=colour), name, entry)


def _against_sweep(axes: Axes, points: Points, name: str, x: str | None) -> None:
    x, lines = curves.along_sweep(axes, points, x)
    for curve in lines:
        theory = points.theory(points[curve.places[0]].parameters)
        grid, values = _theory_along(axes, points, curve, name, x, theory)
        shade = "grey" if x == "alpha" else curve.colour  # In α, all sizes have one theory.
        if known := np.isfinite(values).sum() > len(values) / 4:
            axes.plot(grid, values, _dashes(theory), color=shade, alpha=1 if shade == "grey" else 0.7, zorder=1)
            axes.plot([], [], _dashes(theory), color="grey", label=_title(theory))
        if theory.applies and x in theory.transitions and curve.x[0] < theory.transitions[x] < curve.x[-1]:
            axes.axvline(theory.transitions[x], linestyle="-.", linewidth=0.6, color=shade, alpha=0.6)
            axes.plot([], [], "-.", linewidth=0.6, color="grey", label="phase transition")
        curves.draw_along_sweep(axes, points, curve, name, joined=not known or bool(np.isnan(values).any()))
    means = points.arrays[name]
    if np.isnan(means).any() and not np.isnan(means).all():
        axes.plot([], [], " ", label=f"{np.isnan(means).sum()} points have no value")
    if (means := means[np.isfinite(means)]).size > 2 and 0 < 20 * means.min() < means.max():
        axes.set_yscale("log")


def _theory_along(
    axes: Axes, points: Points, curve: curves.Curve, name: str, x: str, first: Prediction
) -> tuple[np.ndarray, np.ndarray]:
    """Between the points too, if `x` is all that changes along the curve. Where it ceases to apply, it is NaN."""
    if curve.x.dtype.kind not in "iuf" or not first.name:
        return curve.x, np.full(1, math.nan)
    changing = {key for key in points.swept if len(set(points.asked[key][curve.places].tolist())) > 1}
    follows = {x, "patterns"} if x == "alpha" else {x}
    if first.costly or not changing <= follows:
        rows = np.linspace(0, len(curve.x) - 1, min(len(curve.x), 200)).round().astype(int)
        grid, along = curve.x[rows], [points.theory(points[place].parameters) for place in curve.places[rows]]
    else:
        grid = (np.geomspace if axes.get_xscale() == "log" else np.linspace)(curve.x[0], curve.x[-1], 200)
        grid, parameters = (
            grid if curve.x.dtype.kind == "f" else np.unique(grid.round().astype(int)),
            points[curve.places[0]].parameters,
        )
        along = [points.theory(parameters, **{x: value}) for value in grid.tolist()]
    return grid, np.array(
        [own.values.get(name, math.nan) if own.applies >= first.applies else math.nan for own in along]
    )


def _dashes(theory: Prediction) -> str:
    return "--" if theory.applies else ":"


def _title(theory: Prediction) -> str:
    return theory.name if theory.applies else f"{theory.name} of a related model"


def _over_replicas(axes: Axes, points: Points, name: str) -> None:
    result, average, theory = points.result, points[0].averages[name], points.theory(points[0].parameters)
    if "replica" in result.dims and "replica" in result[name].dims:
        values = result[name].where(counted_replicas(result)).values.astype(float).ravel()
        values = values[np.isfinite(values)]
        if values.size:
            margin = 0 if np.ptp(values) > 1e-9 * np.abs(values).max() else 0.05 * (abs(values[0]) or 1)
            bins = 51 if margin else min(int(np.sqrt(values.size)) + 4, 50)  # Equal values get a thin, centred bar.
            axes.hist(values, bins, range=(values.min() - margin, values.max() + margin), alpha=0.7)
    if np.isfinite(average.mean):
        label = f"mean {with_error(float(average.mean), float(average.stderr))}"
        axes.axvline(float(average.mean), color=COLOURS[1], label=label)
    if np.isfinite(theory.values.get(name, np.nan)):
        axes.axvline(theory.values[name], color="grey", linestyle=_dashes(theory), label=_title(theory))
    axes.set(xlabel=symbol(result, name), ylabel="replicas")
    axes.margins(y=0.25)
    axes.locator_params(axis="x", nbins=5)
