"""A figure of Lyapunov spectra."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxsim.files import PathLike
from jaxsim.plot import curves
from jaxsim.plot.ensembles import MAX_COMPONENTS, draw_vectors
from jaxsim.plot.frame import COLOURS, panels
from jaxsim.results.points import Point, points_of
from jaxsim.results.tables import heading
from jaxsim.typeset import with_error

EXPONENT = r"Lyapunov exponent $\lambda_i$"


def spectrum(result: xr.Dataset, path: PathLike | None = None) -> Figure:
    """The exponents, with crosses for unresolved ones; the Kaplan-Yorke dimension; and any running estimates."""
    points = points_of(result)
    if "kaplan_yorke" not in result:
        raise ValueError("spectrum draws a result of lyapunov_spectrum; use plot.observables for this one")
    running = "running" in points[0].averages
    with panels(2 + running, heading(result), path, of=result) as (figure, (left, right, *rest)):
        if len(points) > len(COLOURS) or (len(points) > 1 and result.sizes["index"] <= 3):
            _exponents_against_sweep(left, points)
        else:
            draw_vectors(left, points, "exponents")
            left.set_xlabel("index $i$")
        left.set_ylabel(EXPONENT)
        left.axhline(0, color="grey", linewidth=0.6, zorder=0)
        curves.say_if_empty(left, points, "exponents")
        if len(points) > 1:
            for curve in curves.along_sweep(right, points)[1]:
                curves.draw_along_sweep(right, curve, "kaplan_yorke")
            right.set_ylabel("Kaplan-Yorke dimension")
            curves.say_if_empty(right, points, "kaplan_yorke")
        else:
            _partial_sums(right, points[0])
        if running:
            draw_vectors(rest[0], points, "running")
            rest[0].set(xlabel="measured steps", ylabel="running estimate")
    return figure


def _exponents_against_sweep(axes: Axes, points: list[Point]) -> None:
    _, lines = curves.along_sweep(axes, points)
    for curve in lines:
        averages = [point.averages["exponents"] for point in curve.points]
        for index in range(min(MAX_COMPONENTS, *(own.mean.size for own in averages))):
            mean, error = np.array([(own.mean[index], own.stderr[index]) for own in averages]).T
            resolved = np.array([np.asarray(own.resolved)[index] for own in averages])
            label = curve.label or f"i = {index + 1}"
            curves.draw(
                axes, curve.x, mean, error, COLOURS[index] if len(lines) == 1 else curve.colour, label, resolved
            )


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
