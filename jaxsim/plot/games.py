"""A figure of what two learners found, beside the game's equilibrium."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxsim.files import PathLike
from jaxsim.models.matrix.report import SIDES, labels_of, solution_of
from jaxsim.plot import curves
from jaxsim.plot.ensembles import draw_observable
from jaxsim.plot.frame import colours, literal, panels
from jaxsim.results.points import Point, points_of
from jaxsim.results.tables import heading

MAX_BARS = 25


def game(result: xr.Dataset, path: PathLike | None = None) -> Figure:
    """Each player's histogram beside the equilibrium, and a panel for each other observable.

    With more than 25 moves, the histogram is drawn against the equilibrium's probabilities.
    """
    points, solution = points_of(result), solution_of(result)
    names = list(points[0].averages)
    with panels(len(names), heading(result), path, of=result) as (figure, every):
        for axes, name in zip(every, names, strict=True):
            side, _, kind = name.partition("_")
            if side in SIDES and kind in ("histogram", "strategy"):
                optimum = getattr(solution, side)
                _beside_optimum(axes, points, name, optimum, labels_of(result, side, len(optimum)))
            else:
                draw_observable(axes, result, points, name)
            if name == "payoff":
                mark = axes.axhline if len(points) > 1 else axes.axvline
                mark(float(solution.value), color="grey", linestyle="--", label="value of the game")
    return figure


def _beside_optimum(axes: Axes, points: list[Point], name: str, optimum: np.ndarray, labels: list[str]) -> None:
    few, places = len(optimum) <= MAX_BARS, np.arange(len(optimum))
    if few:
        axes.bar(places, optimum, color="lightgrey", label="equilibrium")
        curves.name_ticks(axes, labels)
        axes.set_xlabel(literal(name.partition("_")[0] + " move"))
        axes.margins(y=0.3)
    else:
        axes.axline((0, 0), slope=1, color="grey", linestyle="--", label="equilibrium")
        axes.set_xlabel("probability in the equilibrium")
    shifts = np.linspace(-0.4, 0.4, len(points) + 2)[1:-1]
    for point, colour, shift in zip(points, colours(len(points)), shifts, strict=True):
        average, label = point.averages[name], literal(point.label() or "learned")
        x = places + shift if few else optimum
        axes.errorbar(x, average.mean, np.nan_to_num(average.stderr), fmt="o", color=colour, label=label)
    axes.set_ylabel(literal(name))
