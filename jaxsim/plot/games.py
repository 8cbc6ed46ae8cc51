"""A figure of what two learners found, beside the game's equilibrium."""

from typing import Unpack

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxsim.files import PathLike
from jaxsim.models.matrix.report import SIDES, game_of, labels_of
from jaxsim.plot import curves, maps
from jaxsim.plot.ensembles import draw_observable, spread
from jaxsim.plot.frame import Look, colours, panels
from jaxsim.plot.symbols import literal, settings, symbol
from jaxsim.results.points import Points
from jaxsim.results.tables import heading

MAX_BARS = 25


def game(result: xr.Dataset, path: PathLike | None = None, *, x: str | None = None, **look: Unpack[Look]) -> Figure:
    """Each player's histogram beside the equilibrium of a zero-sum game, and a panel for each other observable.

    With more than 25 moves, the histogram is drawn against the equilibrium's probabilities.
    """
    points, (payoff, solution) = Points(result), game_of(result)
    names = list(points.axes)
    with panels(len(names), heading(result), path, look, of=points.summary) as (figure, every):
        for axes, name in zip(every, names, strict=True):
            side, _, kind = name.partition("_")
            moves = payoff.shape[-2 if side == "row" else -1]
            if side in SIDES and kind in ("histogram", "strategy") and (solution or moves <= MAX_BARS):
                _beside_optimum(axes, points, name, getattr(solution, side, None), labels_of(result, side, moves))
            else:
                draw_observable(axes, points, name, x)
            if solution and name == "payoff" and (x is not None or not maps.suits(points)):
                mark = axes.axhline if len(points) > 1 else axes.axvline
                mark(float(solution.value), color="grey", linestyle="--", label="value of the game")
    return figure


def _beside_optimum(axes: Axes, points: Points, name: str, optimum: np.ndarray | None, labels: list[str]) -> None:
    few, places = len(labels) <= MAX_BARS, np.arange(len(labels))
    if few:
        if optimum is not None:
            axes.bar(places, optimum, color="lightgrey", label="equilibrium")
        else:
            axes.set(xlim=(-0.5, len(labels) - 0.5), ylim=(-0.03, 1.2))
        curves.name_ticks(axes, labels)
        axes.set_xlabel(literal(name.partition("_")[0] + " move"))
        axes.margins(y=0.3)
    else:
        axes.axline((0, 0), slope=1, color="grey", linestyle="--", label="equilibrium")
        axes.set_xlabel("probability in the equilibrium")
    shifts = np.linspace(-0.4, 0.4, len(chosen := spread(points)) + 2)[1:-1]
    for point, colour, shift in zip(chosen, colours(len(chosen)), shifts, strict=True):
        average, label = point.averages[name], settings(points.summary, point.swept) or "learned"
        x = places + shift if few or optimum is None else optimum
        axes.errorbar(x, average.mean, np.nan_to_num(average.stderr), fmt="o", color=colour, label=label)
    axes.set_ylabel(symbol(points.summary, name))
