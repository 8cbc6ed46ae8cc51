"""Figures of rare events."""

from typing import Unpack

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from jaxsim.files import PathLike
from jaxsim.plot import curves
from jaxsim.plot.ensembles import draw_observable
from jaxsim.plot.frame import Look, panels, require_variable
from jaxsim.results.points import Points
from jaxsim.results.tables import heading

GENERATING = "generating_function"


def large_deviations(result: xr.Dataset, path: PathLike | None = None, **look: Unpack[Look]) -> Figure:
    """The generating function against the tilt, and the rate function that is its Legendre transform.

    The rate function has a point for each two neighbouring tilts, at the slope between them. It needs three tilts.
    """
    require_variable(result, GENERATING, "large_deviations")
    points = Points(result)
    has_slopes = len(set(np.ravel(points.asked.get("tilt", [])))) > 2
    with panels(1 + has_slopes, heading(result), path, look, of=points.summary, about=[GENERATING]) as (figure, every):
        draw_observable(every[0], points, GENERATING, "tilt" if "tilt" in points.swept else None)
        every[0].set_yscale("linear")
        for curve in curves.along_sweep(every[0], points, "tilt")[1] if has_slopes else ():
            values, errors = (points.arrays[name][curve.places] for name in (GENERATING, f"{GENERATING}_stderr"))
            slopes, rates, rate_errors = _legendre(curve.x, values, errors)
            curves.draw(every[1], slopes, rates, rate_errors, curve.colour, curve.label)
            every[1].set(xlabel="finite-time mean", ylabel="rate function")
    return figure


def _legendre(tilts: np.ndarray, values: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the slope between each two tilts, and the transform there with its error.

    A chord lies above a convex function, by an eighth of its curvature times the square of the width. That is added.
    """
    widths, slopes = np.diff(tilts), np.diff(values) / np.diff(tilts)
    bends = np.diff(slopes) / (widths[1:] + widths[:-1]) * 2
    curvatures = np.ma.masked_invalid([np.append(bends, np.nan), np.append(np.nan, bends)]).mean(0).filled(np.nan)
    rates = slopes * tilts[:-1] - values[:-1] + curvatures * widths**2 / 8
    return slopes, rates, np.hypot(tilts[1:] * errors[:-1], tilts[:-1] * errors[1:]) / widths


def rare_passage(
    result: xr.Dataset, path: PathLike | None = None, *, x: str | None = None, **look: Unpack[Look]
) -> Figure:
    """The mean passage time against `x` or the swept parameter, on a logarithmic axis.

    A flow's is in its own time. Without a sweep, it is a histogram over the populations.
    """
    require_variable(result, "passage", "rare_passage")
    name = "passage_in_time" if "passage_in_time" in result else "passage"
    points = Points(result, [name])
    with panels(1, heading(result), path, look, of=points.summary, about=[name]) as (figure, (axes,)):
        draw_observable(axes, points, name, x)
        if len(points) > 1 and axes.lines and np.any(points.arrays[name] > 0):
            axes.set_yscale("log")
    return figure
