"""The observables of a matrix game."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from jaxsim.core.model import State
from jaxsim.models.matrix.player import Seat, Turn
from jaxsim.models.matrix.side import Side
from jaxsim.numerics.wide import MAX_STEPS, Clock
from jaxsim.observables.composed import Part, Running
from jaxsim.observables.reductions import Final, Mean, Observable
from jaxsim.observables.selection import as_observable
from jaxsim.observables.trace import Trace

PER_DECADE = 10
Matrix = Callable[[State], Float[Array, "*players rows columns"]]


class Play(NamedTuple):
    """A round, as each player sees it: the game's output."""

    row: Turn
    column: Turn


_so_far = functools.partial(Mean, stationary=False)
"""Players go on learning, so an average over their rounds is meant to drift."""


class _Choice(Mean):
    """A histogram in a game that can have several equilibria, between which the replicas may be split."""

    def _drifts(self) -> bool:
        return True


def game_observables(
    sides: Sequence[Side], shape: Sequence[int], labels: Sequence[Any], matrix: Matrix, zero_sum: bool
) -> dict[str, Observable]:
    """Each also comes as `NAME_trace`, its running value at log-spaced times."""

    def payoff(state: State, play: Play) -> Array:
        return play.row.earned

    named: dict[str, Observable] = {"payoff": _so_far(payoff)}
    if zero_sum:
        named["duality_gap"] = Gap(matrix)
    else:
        named |= {"column_payoff": _so_far(lambda state, play: play.column.earned), "nash_gap": Gap(matrix)}
    for name, side, moves, own_labels in zip(Play._fields, sides, shape, labels, strict=True):
        own = _side_observables(name, side, moves, {f"{name}_move": own_labels}, matrix, zero_sum)
        named |= {f"{name}_{title}": item for title, item in own.items() if zero_sum or type(item) is not Overlap}
    traces = {
        f"{name}_trace": Running(item, per_decade=PER_DECADE)
        for name, item in named.items()
        if item.for_run(MAX_STEPS - 1) is item
    }
    general = {
        "mean": _so_far(payoff),
        "mean_square": _so_far(lambda *seen: payoff(*seen) ** 2),
        "trace": Trace(payoff),
    }
    return named | traces | general


def _side_observables(
    name: str, side: Side, moves: int, axis: dict[str, Any], matrix: Matrix, zero_sum: bool
) -> dict[str, Observable]:
    def state_of(state: State) -> State:
        return getattr(state, name).player

    def turn_of(play: Play) -> Turn:
        return getattr(play, name)

    def optimum(state: State) -> Float[Array, " moves"]:
        return Seat(matrix(state), name == "row").equilibrium()[0]

    histogram = (_so_far if zero_sum else _Choice)(lambda state, play: _marked(turn_of(play)), dims=axis)
    strategy = Final(lambda state, play: side.strategy(getattr(state, name), moves), dims=axis)
    own = side.player.observables(axis)
    return {title: Part(as_observable(title, item), state_of, turn_of) for title, item in own.items()} | {
        "histogram": histogram,
        "strategy": strategy,
        "regret": _so_far(lambda state, play: turn_of(play).payoffs - turn_of(play).earned, then=jnp.max),
        "overlap": Overlap(strategy, optimum),
        "histogram_overlap": Overlap(histogram, optimum),
    }


def _marked(turn: Turn) -> Array:
    return turn.move == jnp.arange(len(turn.payoffs))


class Gap(Mean):
    """What best replies to the two histograms would gain, which is max(Cb) - min(Cᵀa) if the game is zero-sum.

    It is 0 at an equilibrium alone.
    """

    matrix: Matrix = lambda state: state

    def __init__(self, matrix: Matrix) -> None:
        super().__init__(lambda state, play: (_marked(play.row), _marked(play.column)), stationary=False)
        self.matrix = matrix

    def finish(self, notes: PyTree, state: State, steps: Float[Array, ""]) -> Float[Array, ""]:
        (row, column), matrix = super().finish(notes, state, steps), self.matrix(state)
        # An offset would cost digits.
        first, second = (own - row @ own @ column for own in (matrix if matrix.ndim > 2 else (matrix, -matrix)))
        return jnp.maximum((first @ column).max() + (row @ second).max(), 0)


class Overlap(Observable):
    """R, the cosine between another observable and the optimal strategy, which is solved for once, at the start."""

    inner: Observable
    optimum: Callable[[State], Float[Array, " moves"]]

    def start(self, state: State, output: Play) -> PyTree:
        return self.inner.start(state, output), self.optimum(state)

    def update(self, notes: PyTree, state: State, output: Play, clock: Clock) -> PyTree:
        return self.inner.update(notes[0], state, output, clock), notes[1]

    def settle(self, notes: PyTree) -> PyTree:
        return self.inner.settle(notes[0]), notes[1]

    def restart(self, notes: PyTree, state: State, output: Play) -> PyTree:
        return self.inner.restart(notes[0], state, output), notes[1]

    def finish(self, notes: PyTree, state: State, steps: Float[Array, ""]) -> Float[Array, ""]:
        strategy, optimum = self.inner.finish(notes[0], state, steps), notes[1]
        return strategy @ optimum / (jnp.linalg.norm(strategy) * jnp.linalg.norm(optimum))
