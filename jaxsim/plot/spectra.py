"""A figure of Lyapunov spectra."""

from typing import Unpack

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxsim.files import PathLike
from jaxsim.plot import curves, maps
from jaxsim.plot.ensembles import draw_entries, draw_observable, draw_vectors, spread
from jaxsim.plot.frame import COLOURS, Look, panels
from jaxsim.results.points import Point, Points
from jaxsim.results.tables import heading
from jaxsim.typeset import with_error


def spectrum(result: xr.Dataset, path: PathLike | None = None, *, x: str | None = None, **look: Unpack[Look]) -> Figure:
    """The exponents, with crosses for unresolved ones; the Kaplan-Yorke dimension; and any running estimates.

    Over two parameters with many values, the largest exponent and the dimension are heat maps.
    """
    points = Points(result)
    if not {"kaplan_yorke", "exponents"} <= points.axes.keys():
        raise ValueError("spectrum draws a result of lyapunov_spectrum; use plot.observables for this one")
    running, entries = "running" in points.axes, result.sizes.get("index", 0)
    with panels(2 + running, heading(result), path, look, of=points.summary) as (figure, (left, right, *rest)):
        mapped = x is None and maps.suits(points)
        if not mapped and entries and (len(points) > len(COLOURS) or (len(points) > 1 and entries <= 3)):
            draw_entries(left, points, "exponents", x)
            curves.say_if_empty(left, points, "exponents")
        else:
            draw_observable(left, points, "exponents", x)
        if not mapped:
            left.axhline(0, color="grey", linewidth=0.6, zorder=0)
        if len(points) > 1 or not entries:
            draw_observable(right, points, "kaplan_yorke", x)
        else:
            _partial_sums(right, points[0])
        if running:
            draw_vectors(rest[0], points.summary, spread(points), "running")
    return figure


def _partial_sums(axes: Axes, point: Point) -> None:
    """The sums of the leading exponents, which cross zero at the dimension."""
    exponents, dimension = point.averages["exponents"], point.averages["kaplan_yorke"]
    sums = np.cumsum([0, *exponents.mean[np.asarray(exponents.resolved)]])
    counts = np.arange(len(sums))
    axes.plot(counts, np.where(np.isfinite(sums), sums, np.nan), "o-")
    axes.axhline(0, color="grey", linewidth=0.6, zorder=0)
    if np.isfinite(dimension.mean):
        label = f"Kaplan-Yorke dimension {with_error(float(dimension.mean), float(dimension.stderr))}"
        axes.axvline(float(dimension.mean), color=COLOURS[1], linestyle="--", label=label)
    curves.label_axis(axes, "number of exponents", counts)
    axes.set_ylabel("sum of the resolved exponents")
