"""Learning as a dynamical system: two players' replicator equations with forgetting."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Key

from jaxsim import checks
from jaxsim.core.model import Model, Quenched
from jaxsim.dynamics.methods import checked_substeps, runge_kutta
from jaxsim.memory import require_room
from jaxsim.observables.reductions import Mean, Observable
from jaxsim.observables.trace import Trace

Odds = Float[Array, " moves-1"]
Payoffs = Float[ArrayLike, "rows columns"]


class Learners(NamedTuple):
    """Each player's ln(xᵢ/x₀) for i ≥ 1. Probabilities would underflow, and would add an exponent for their sum."""

    row: Odds
    column: Odds
    payoffs: Quenched
    """Of a random game: two independent matrices, which the coupling mixes."""


class Strategies(NamedTuple):
    row: Float[Array, " rows"]
    column: Float[Array, " columns"]


def _mixed(odds: Odds) -> Float[Array, " moves"]:
    return jax.nn.softmax(jnp.concatenate([jnp.zeros(1), odds]))


def _both_matrices(payoffs: Any) -> Float[np.ndarray, "2 rows columns"]:
    if isinstance(payoffs, tuple | list) and len(shapes := [*dict.fromkeys(map(np.shape, payoffs))]) > 1:
        raise ValueError(f"payoffs must be one matrix, or two of one shape; its parts have the shapes {shapes}")
    values = checks.real("payoffs", payoffs, vector=True)
    if (shape := np.shape(values))[:-2] not in ((), (2,)) or len(shape) < 2 or min(shape) < 2:
        raise ValueError(f"payoffs must be one matrix or two, of at least 2 × 2; got the shape {shape}")
    return values if len(shape) == 3 else np.array([1, -1])[:, None, None] * values


def _checked_strategies(strategies: Any, sizes: tuple[int, ...]) -> tuple[tuple[float, ...], ...]:
    if not np.iterable(strategies) or [np.shape(own) for own in strategies] != [(size,) for size in sizes]:
        raise ValueError(f"strategies must be two lists of probabilities, of the lengths {sizes[0]} and {sizes[1]}")
    both = [np.asarray(checks.real("strategies", own, 0, vector=True)) for own in strategies]
    if wrong := [own.sum() for own in both if abs(own.sum() - 1) > 1e-6]:
        raise ValueError(f"each of the strategies must add up to 1, not to {wrong[0]:.6g}")
    return tuple(tuple(own.tolist()) for own in both)


class Replicator(Model):
    """Two players who learn by replicator equations, and forget (Sato and Crutchfield; Galla and Farmer).

        x'ᵢ/xᵢ = (Ay)ᵢ - x·Ay - α (ln xᵢ - Σ xₖ ln xₖ),    y'ⱼ/yⱼ = (xB)ⱼ - xB·y - α (ln yⱼ - Σ yₖ ln yₖ)

    The output is the pair of strategies (x, y), which start uniformly on their simplices. Exponents are those of
    the logarithms of the odds. Without forgetting they add up to 0, and a move that dies out adds one of 0, so the
    Kaplan-Yorke dimension is always the whole space's. Players who have then settled on one move each are absorbed.

    Args:
        moves: N, for each player of a random game. Each replica draws normal payoffs of variance N.
        forgetting: α.
        coupling: Γ, the correlation of the two random payoffs for a pair of moves; -1 is a zero-sum game.
        payoffs: a given pair of matrices (A, B) instead, each with a row for each of the first player's moves. One
            matrix C is the zero-sum game (C, -C).
        dt: the time between observations.
        strategies: the probabilities (x, y) from which all replicas start instead. A move with the probability 0 keeps
            it, and has no exponent.
    """

    moves: int = eqx.field(static=True)
    forgetting: float
    coupling: float
    payoffs: Float[np.ndarray, "2 rows columns"] | None
    dt: float
    substeps: int | None = eqx.field(static=True)
    strategies: tuple[tuple[float, ...], ...] | None = eqx.field(static=True)

    default_observables: ClassVar = ("payoff", "entropy")

    def __init__(
        self,
        moves: int = 10,
        forgetting: float = 0.05,
        coupling: float = -0.5,
        payoffs: Payoffs | tuple[Payoffs, Payoffs] | None = None,
        dt: float = 0.05,
        *,
        substeps: int | None = None,
        strategies: Sequence[Sequence[float]] | None = None,
    ) -> None:
        self.substeps = checked_substeps(substeps)
        self.moves, self.forgetting = checks.integer("moves", moves, 2), checks.real("forgetting", forgetting, 0)
        self.coupling, self.dt = checks.real("coupling", coupling, -1, 1), checks.positive("dt", dt)
        require_room(8 * self.moves**2, f"a game of {self.moves} moves", "moves")
        self.payoffs = None if payoffs is None else _both_matrices(payoffs)
        self.strategies = None if strategies is None else _checked_strategies(strategies, self._sizes())

    def init(self, key: Key[Array, ""]) -> Learners:
        game_key, *keys = jax.random.split(key, 3)
        sizes = self._sizes()
        row, column = (
            jnp.log(jax.random.exponential(own, (size,)) + 1e-7) for own, size in zip(keys, sizes, strict=True)
        )
        if self.strategies is not None:
            row, column = (jnp.log(jnp.array([share for share in own if share])) for own in self.strategies)
        drawn = ()
        if self.payoffs is None:
            drawn = tuple(self.moves**0.5 * jax.random.normal(game_key, (2, *sizes)))  # type: ignore[assignment]
        return Learners(row[1:] - row[0], column[1:] - column[0], Quenched(drawn))

    def step(self, state: Learners, key: Key[Array, ""]) -> tuple[Learners, Strategies]:
        a, b = self._game(state)

        def velocity(odds: tuple[Odds, Odds]) -> tuple[Odds, ...]:
            x, y = self._played(*odds)
            gains = a @ y, x @ b
            if self.strategies is not None:
                gains = gains[0][np.flatnonzero(self.strategies[0])], gains[1][np.flatnonzero(self.strategies[1])]
            return tuple(gain[1:] - gain[0] - self.forgetting * own for gain, own in zip(gains, odds, strict=True))

        row, column = runge_kutta(velocity, (state.row, state.column), self.dt, self.substeps)
        return state._replace(row=row, column=column), self._played(row, column)

    def observables(self) -> Mapping[str, Observable]:
        def payoff(state: Learners, played: Strategies) -> Float[Array, " 2"]:
            return jnp.stack([played.row @ own @ played.column for own in self._game(state)])

        def entropy(state: Learners, played: Strategies) -> Float[Array, " 2"]:
            return jnp.stack([jax.scipy.special.entr(own).sum() for own in played])

        players = {"player": ("row", "column")}
        return {
            "payoff": Mean(payoff, dims=players),
            "entropy": Mean(entropy, dims=players),
            "strategies": Trace(),
        }

    def absorbed(self, state: Learners) -> Bool[Array, ""]:
        """Without forgetting, on a pair of moves that are each the one best reply to the other."""
        (a, b), (x, y) = self._game(state), self._played(state.row, state.column)
        row, column = x.argmax(), y.argmax()
        strict = (jnp.sum(a[:, column] >= a[row, column]) == 1) & (jnp.sum(b[row] >= b[row, column]) == 1)
        return (self.forgetting == 0) & strict & (jnp.minimum(x.max(), y.max()) > 1 - 1e-6)

    def parameters(self) -> dict[str, Any]:
        unused: tuple[str, ...] = ("moves", "coupling") if self.payoffs is not None else ()
        unused += ("strategies",) if self.strategies is None else ()
        return {name: own for name, own in super().parameters().items() if name not in unused}

    def time_step(self) -> float:
        return self.dt

    def default_burn_in(self) -> int:
        return math.ceil((min(20 / self.forgetting, 5000) if self.forgetting else 0) / self.dt)

    def _sizes(self) -> tuple[int, ...]:
        return (self.moves,) * 2 if self.payoffs is None else self.payoffs.shape[1:]

    def _played(self, row: Odds, column: Odds) -> Strategies:
        """Return the probabilities of all moves. The odds are those of the moves that began with some."""
        mixed = _mixed(row), _mixed(column)
        if self.strategies is None:
            return Strategies(*mixed)
        pairs = zip(self.strategies, mixed, strict=True)
        return Strategies(*(jnp.zeros(len(given)).at[np.flatnonzero(given)].set(own) for given, own in pairs))

    def _game(self, state: Learners) -> tuple[Array, Array]:
        if self.payoffs is not None:
            return jnp.asarray(self.payoffs[0]), jnp.asarray(self.payoffs[1])
        first, other = state.payoffs.value
        return first, self.coupling * first + jnp.sqrt(1 - self.coupling**2) * other
