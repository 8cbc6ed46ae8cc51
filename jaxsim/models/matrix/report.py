"""The result of a matrix game beside its exact solution, as tables for a person."""

import itertools
from collections.abc import Iterable

import numpy as np
import xarray as xr

from jaxsim.models.matrix.equilibrium import Equilibrium, equilibrium
from jaxsim.results.markup import as_text
from jaxsim.results.points import Average, Point, Points, fixed_parameters, show
from jaxsim.results.tables import MAX_ROWS, heading, parts_of
from jaxsim.typeset import align, printable, with_error

SIDES = ("row", "column")
SMALL = 8


def solution_of(result: xr.Dataset) -> Equilibrium:
    payoff = fixed_parameters(result).get("payoff")
    if not isinstance(payoff, list):
        raise ValueError("the result is not that of a matrix game with one given payoff matrix")
    return equilibrium(np.array(payoff))


def labels_of(result: xr.Dataset, side: str, count: int) -> list[str]:
    axis = f"{side}_move"
    return list(map(show, result[axis].values.tolist() if axis in result.coords else range(count)))


def game_table(result: xr.Dataset, names: Iterable[str] | None = None) -> str:
    """The matrix if it is small, each side's moves beside the equilibrium, and the other observables."""
    points, solution = Points(result, names), solution_of(result)
    shown = list(itertools.islice(points, MAX_ROWS))
    labels = {side: labels_of(result, side, len(getattr(solution, side))) for side in SIDES}
    parts = [
        heading(result),
        _matrix(fixed_parameters(result)["payoff"], labels),
        f"The value of the game is {solution.value:.10g}.",
    ]
    for point in shown:
        parts += [_moves(point, side, labels[side], getattr(solution, side)) for side in SIDES]
    return as_text([*parts, *parts_of(list(map(_without_moves, shown)), points)])


def _without_moves(point: Point) -> Point:
    kept = {name: own for name, own in point.averages.items() if not any(_is_by_move(own, side) for side in SIDES)}
    return point._replace(averages=kept)


def _is_by_move(average: Average, side: str) -> bool:
    return list(average.axes) == [f"{side}_move"]


def _matrix(payoff: list[list[float]], labels: dict[str, list[str]]) -> str:
    if max(len(payoff), len(payoff[0])) > SMALL:
        return ""
    return align(
        [["", *labels["column"]], *([label, *map(show, row)] for label, row in zip(labels["row"], payoff, strict=True))]
    )


def _moves(point: Point, side: str, labels: list[str], optimum: np.ndarray) -> str:
    """If there are too many moves, those that weigh most in the equilibrium or the histogram."""
    columns = {name: average for name, average in point.averages.items() if _is_by_move(average, side)}
    weight = optimum + (np.nan_to_num(columns[f"{side}_histogram"].mean) if f"{side}_histogram" in columns else 0)
    rows = [[side, "equilibrium", *map(printable, columns)]]
    for move in np.sort(np.argsort(-weight, kind="stable")[:MAX_ROWS]):
        cells = [with_error(float(average.mean[move]), float(average.stderr[move])) for average in columns.values()]
        rows.append([labels[move], f"{optimum[move]:.6g}", *cells])
    more = (
        f"\n... and {len(labels) - MAX_ROWS} rarer moves, which --json and --out keep" if len(labels) > MAX_ROWS else ""
    )
    return (f"{point.label()}\n" if point.swept and side == "row" else "") + align(rows) + more
