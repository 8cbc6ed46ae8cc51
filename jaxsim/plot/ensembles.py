"""A figure of any result's observables."""

import itertools
import math

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxsim.files import PathLike
from jaxsim.plot import curves
from jaxsim.plot.frame import COLOURS, colours, literal, panels
from jaxsim.results.points import Point, describe, occupied_rows, points_of
from jaxsim.results.summary import counted_replicas
from jaxsim.results.tables import heading
from jaxsim.theory.predictions import predict
from jaxsim.typeset import with_error

MAX_COMPONENTS = 8


def observables(result: xr.Dataset, path: PathLike | None = None, *, names: list[str] | None = None) -> Figure:
    """A panel for each observable, or for those in `names`, with the errors of the means.

    A number is drawn against the swept parameter, beside its theory if there is one; without a sweep, as a
    histogram over the replicas. A vector is drawn along its first axis.
    """
    points = points_of(result, names)
    known = points[0].averages
    if not known:
        raise ValueError("the result has no observable to draw")
    remarks = [
        own for name, own in predict(result.attrs["model"], points[0].parameters).remarks.items() if name in known
    ]
    with panels(len(known), heading(result), path, of=result, remarks=remarks) as (figure, every):
        for axes, name in zip(every, known, strict=True):
            draw_observable(axes, result, points, name)
    return figure


def draw_observable(axes: Axes, result: xr.Dataset, points: list[Point], name: str) -> None:
    own_axes = points[0].averages[name].axes
    few_names = [values.dtype.kind in "UO" and len(values) <= MAX_COMPONENTS for values in own_axes.values()]
    if len(points) > 1 and few_names == [True]:
        _parts_against_sweep(axes, points, name)
    elif own_axes:
        draw_vectors(axes, points, name)
    elif len(points) > 1:
        _against_sweep(axes, points, name, result.attrs["model"])
    else:
        _over_replicas(axes, result, points[0], name)
    curves.say_if_empty(axes, points, name)


def draw_vectors(axes: Axes, points: list[Point], name: str) -> None:
    lines = []
    for point in points:
        average = point.averages[name]
        (axis, x), *others = average.axes.items()
        rows = occupied_rows([average])
        for index in itertools.islice(np.ndindex(average.mean.shape[1:]), MAX_COMPONENTS):
            entry = {other: values[place].item() for (other, values), place in zip(others, index, strict=True)}
            column = (rows, *index)
            resolved = None if average.resolved is None else average.resolved[column]
            lines.append(
                (x[rows], average.mean[column], average.stderr[column], describe(point.swept | entry), resolved)
            )
    for (x, mean, error, label, resolved), colour in zip(lines, colours(len(lines)), strict=True):
        if named := x.dtype.kind in "UO":
            curves.name_ticks(axes, x)
        curves.draw(axes, np.arange(len(x)) if named else x, mean, error, colour, label, resolved, joined=not named)
    curves.label_axis(axes, axis, x)
    axes.set_ylabel(literal(name))


def _parts_against_sweep(axes: Axes, points: list[Point], name: str) -> None:
    """A vector whose entries have names, such as a gain for each population, gives a curve for each name."""
    (parts,) = points[0].averages[name].axes.values()
    lines = list(itertools.product(curves.along_sweep(axes, points)[1], enumerate(parts)))
    for (curve, (index, part)), colour in zip(lines, colours(len(lines)), strict=True):
        averages = [point.averages[name] for point in curve.points]
        mean, error = np.array([(average.mean[index], average.stderr[index]) for average in averages]).T
        if not np.isnan(mean).all():
            curves.draw(axes, curve.x, mean, error, colour, ", ".join(filter(None, [str(part), curve.label])))
    axes.set_ylabel(literal(name))


def _against_sweep(axes: Axes, points: list[Point], name: str, model: str) -> None:
    parameter, lines = curves.along_sweep(axes, points)
    for curve in lines:
        parameters, x = curve.points[0].parameters, curve.x
        theory = predict(model, parameters)
        values = [math.nan]
        if name in theory.values and x.dtype.kind in "iuf":
            spaced = np.geomspace if axes.get_xscale() == "log" else np.linspace
            grid = spaced(x[0], x[-1], 200)
            grid = x if theory.costly else grid if x.dtype.kind == "f" else np.unique(grid.round().astype(int))
            along = [predict(model, parameters | {parameter: value}) for value in grid.tolist()]
            values = [own.values.get(name, math.nan) for own in along]
        if known := np.isfinite(values).sum() > len(values) / 4:
            axes.plot(grid, values, "--", color=curve.colour, alpha=0.6, zorder=1)
            axes.plot([], [], "--", color="grey", label=theory.name)
        if parameter in theory.transitions and x[0] < theory.transitions[parameter] < x[-1]:
            axes.axvline(theory.transitions[parameter], linestyle=":", color=curve.colour, alpha=0.6)
            axes.plot([], [], ":", color="grey", label="phase transition")
        curves.draw_along_sweep(axes, curve, name, joined=not known or bool(np.isnan(values).any()))
    means = np.array([point.averages[name].mean for point in points])
    if np.isnan(means).any() and not np.isnan(means).all():
        axes.plot([], [], " ", label=f"{np.isnan(means).sum()} points have no value")
    if (means := means[np.isfinite(means)]).size > 2 and 0 < 20 * means.min() < means.max():
        axes.set_yscale("log")


def _over_replicas(axes: Axes, result: xr.Dataset, point: Point, name: str) -> None:
    average, theory = point.averages[name], predict(result.attrs["model"], point.parameters)
    if "replica" in result.dims:
        values = result[name].where(counted_replicas(result)).values.astype(float).ravel()
        values = values[np.isfinite(values)]
        if values.size:
            margin = 0 if np.ptp(values) > 1e-9 * np.abs(values).max() else 0.05 * (abs(values[0]) or 1)
            bins = min(int(np.sqrt(values.size)) + 4, 50)
            axes.hist(values, bins, range=(values.min() - margin, values.max() + margin), alpha=0.7)
    if np.isfinite(average.mean):
        label = f"mean {with_error(float(average.mean), float(average.stderr))}"
        axes.axvline(float(average.mean), color=COLOURS[1], label=label)
    if np.isfinite(theory.values.get(name, np.nan)):
        axes.axvline(theory.values[name], color="grey", linestyle="--", label=theory.name)
    axes.set(xlabel=literal(name), ylabel="replicas")
    axes.margins(y=0.25)
    axes.locator_params(axis="x", nbins=5)
