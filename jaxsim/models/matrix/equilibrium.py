"""The exact solution of a zero-sum game, by linear programming."""

import functools
import os
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxsim import checks
from jaxsim.numerics.host import on_host
from jaxsim.payoffs import Bimatrix

_ZOOMS = 3


NOT_ZERO_SUM = "needs a zero-sum game; one with a payoff for each player has no value, and can have many equilibria"


class Equilibrium(NamedTuple):
    value: Float[np.ndarray, "*batch"]
    """ν, the row player's mean payoff."""
    row: Float[np.ndarray, "*batch rows"]
    column: Float[np.ndarray, "*batch columns"]
    duality_gap: Float[np.ndarray, "*batch"]
    """max(Cb) - min(Cᵀa) of these strategies, which bounds the error of the value."""


def equilibrium(payoff: Float[ArrayLike, "*batch rows columns"]) -> Equilibrium:
    """Optimal mixed strategies for the row player, who receives the payoff, and the column player, who pays it.

    HiGHS solves each game in float64. The value is unique; if the strategies are not, this is one pair of them.

    >>> value, row, column, gap = equilibrium([[3, -1], [-2, 1]])
    >>> round(7 * float(value), 9), (7 * row).round(9).tolist(), (7 * column).round(9).tolist()
    (1.0, [3.0, 4.0], [2.0, 5.0])
    """
    if isinstance(payoff, Bimatrix):
        raise ValueError(f"equilibrium {NOT_ZERO_SUM}")
    games = checked_payoff(payoff, batch=True)
    batch, shape = games.shape[:-2], games.shape[-2:]
    solved = [_solve(game.tobytes(), shape) for game in games.reshape(-1, *shape)]
    return Equilibrium(*(np.reshape(part, batch + np.shape(part[0]))[()] for part in zip(*solved, strict=True)))


def checked_payoff(payoff: Float[ArrayLike, "*batch rows columns"] | Sequence[Any], batch: bool = False) -> np.ndarray:
    """A matrix or a pair of them; or with `batch`, any number."""
    if isinstance(payoff, str | os.PathLike):
        raise TypeError(f"payoff must be a matrix; jaxsim.read_game({os.fspath(payoff)!r}) reads one from a file")
    try:
        shape = np.shape(payoff)
    except ValueError:
        raise ValueError("payoff must be a matrix, but its rows differ in length") from None
    if len(shape) < 2 or 0 in shape or (shape[:-2] not in ((), (2,)) and not batch):
        pair = "" if batch else ", or a pair of them"
        raise ValueError(f"payoff must be a matrix with at least one row and column{pair}, not of shape {shape}")
    exact = isinstance(payoff, list | tuple) and np.asarray(payoff).dtype == object  # Such as fractions.
    return checks.real("payoff", np.asarray(payoff, float) if exact else payoff, vector=True)


def pure_equilibria(payoffs: Float[np.ndarray, "2 rows columns"]) -> list[list[int]]:
    """The pairs of moves from which neither player gains by changing alone."""
    row, column = payoffs
    return np.argwhere((row == row.max(0)) & (column == column.max(1, keepdims=True))).tolist()


def traced_equilibrium(payoff: Float[Array, "rows columns"]) -> tuple[Float[Array, " rows"], Float[Array, " columns"]]:
    """Both strategies, from within compiled code. It calls the host, so it is for a start and not for a step."""
    if payoff.ndim > 2:
        raise ValueError(f"a player or pattern that draws from the equilibrium {NOT_ZERO_SUM}")
    both = on_host(_both_strategies, payoff, sum(payoff.shape))
    return both[: len(payoff)], both[len(payoff) :]


def _both_strategies(payoff: Float[np.ndarray, "*batch rows columns"]) -> Float[np.ndarray, "*batch moves"]:
    solution = equilibrium(payoff)
    return np.concatenate([solution.row, solution.column], -1)


def _solve(data: bytes, shape: tuple[int, ...]) -> Equilibrium:
    return (_remembered if len(data) < 2**16 else _remembered_large)(data, shape)


def _by_zooming(data: bytes, shape: tuple[int, ...]) -> Equilibrium:
    """HiGHS's tolerances are absolute. So the payoffs are scaled, and scaled again if small ones decide the game."""
    payoff = np.frombuffer(data).reshape(shape)
    unit = 2.0 ** (np.frexp(np.abs(payoff).max())[1] - 1)
    offset = np.sort(payoff, None)[payoff.size // 2] / unit
    game = payoff / unit - offset
    rows, columns = [np.eye(1, shape[0], game.min(1).argmax())[0]], [np.eye(1, shape[1], game.max(0).argmin())[0]]
    center, scale = 0.0, np.ptp(game)
    for zoom in range(_ZOOMS + 1):
        # Each strategy bounds the value on its own, so the best of each can be kept.
        row, column = max(rows, key=lambda a: (a @ game).min()), min(columns, key=lambda b: (game @ b).max())
        low, high = (row @ game).min(), (game @ column).max()
        if zoom == _ZOOMS or high - low <= 1e-12 * (row @ np.abs(game) @ column):
            break
        if zoom:
            center, scale = (low + high) / 2, (high - low) * 1e3 ** (zoom - 1)
        for a, b in _by_highs(np.clip((game - center) / scale, -1e12, 1e12)):
            rows += _normalised(a) + _normalised(_equalising(game.T, b, a))
            columns += _normalised(b) + _normalised(_equalising(game, a, b))
    value = np.clip(row @ game @ column, min(low, high), high)
    value = value + offset
    value *= abs(value) > 1e-15 * (row @ np.abs(payoff / unit) @ column)  # A fair game's is 0, and not its rounding.
    return Equilibrium(value * unit + 0.0, row, column, np.maximum(high - low, 0) * unit)


_remembered, _remembered_large = functools.lru_cache(1024)(_by_zooming), functools.lru_cache(2)(_by_zooming)


def _by_highs(game: Float[np.ndarray, "rows columns"]) -> list[tuple[np.ndarray, np.ndarray]]:
    """Maximise ν subject to Cᵀa ≥ ν and Σa = 1. The dual solution is b. The list is empty if the solver fails."""
    from scipy.optimize import linprog

    rows, columns = game.shape
    result = linprog(
        np.append(np.zeros(rows), -1),
        A_ub=np.column_stack([-game.T, np.ones(columns)]),
        b_ub=np.zeros(columns),
        A_eq=[np.append(np.ones(rows), 0)],
        b_eq=[1],
        bounds=[(0, None)] * rows + [(None, None)],
        method="highs-ipm" if min(rows, columns) > 100 else "highs-ds",
    )
    return [(result.x[:-1], -result.ineqlin.marginals)] if result.success else []


def _equalising(game: Float[np.ndarray, "rows columns"], row: np.ndarray, column: np.ndarray) -> np.ndarray:
    """The strategy on the support of `column` that makes those of `row` pay alike, to full precision."""
    block, strategy = game[np.ix_(row > 0, column > 0)], np.zeros_like(column)
    equations = np.vstack([block[1:] - block[:1], np.ones(block.shape[1])])
    sizes = np.abs(equations).max(1, keepdims=True)
    equations, right = equations / np.where(sizes > 0, sizes, 1), np.eye(1, len(equations), len(equations) - 1)[0]
    try:
        strategy[column > 0] = np.linalg.solve(equations, right)
    except np.linalg.LinAlgError:
        strategy[column > 0] = np.linalg.lstsq(equations, right)[0]
    return strategy


def _normalised(weights: np.ndarray) -> list[np.ndarray]:
    weights = np.where(weights > 0, weights, 0.0)
    return [weights / weights.sum()] if 0 < weights.sum() < np.inf else []
