"""The thesis's learners: winner-takes-all networks, and the reduced learner that keeps only their norms."""

import abc
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int, Key

from jaxsim import checks
from jaxsim.core.model import Quenched, State
from jaxsim.memory import require_room
from jaxsim.models.matrix.player import Player, Seat, Turn
from jaxsim.numerics import draws
from jaxsim.numerics.draws import first_best
from jaxsim.observables.reductions import Final, Observable


class _WinnerTakesAll(Player):
    """Under Hebb's rule, all rows share a drift that would swamp their differences. An extra row holds it apart."""

    memory: int = eqx.field(static=True)
    eta: float
    rule: str = eqx.field(static=True)
    decision: str | None = eqx.field(static=True)

    def __init__(self, memory: int = 100, eta: float = 1.0, rule: str = "imp2", decision: str | None = None) -> None:
        self.memory, self.eta = checks.integer("memory", memory), checks.real("eta", eta, 0)
        self.rule = checks.choice("rule", rule, ("imp1", "imp2", "hebb"))
        self.decision = None if decision is None else checks.choice("decision", decision, ("signed", "absolute"))

    @abc.abstractmethod
    def weights(self, state: State) -> Float[Array, "moves ..."]:
        """w, with a row for each move."""

    @abc.abstractmethod
    def _fields(self, state: State, pattern: Array) -> Float[Array, " rows"]: ...

    def choose(self, state: State, pattern: Array, key: Key[Array, ""]) -> Int[Array, ""]:
        fields, hebb = self._fields(state, pattern), self.rule == "hebb"
        if self.decision == "signed" or (self.decision is None and hebb):
            return first_best(fields[:-1] if hebb else fields)
        return first_best(jnp.abs(self._whole(fields)))

    def observables(self, axis: Mapping[str, Any]) -> Mapping[str, Observable]:
        def rows(state: State) -> Float[Array, "moves entries"]:
            weights = self.weights(state)
            return weights.reshape(len(weights), -1)

        def angles(state: State, turn: Turn) -> Float[Array, "moves moves"]:
            units = rows(state) / jnp.linalg.norm(rows(state), axis=1, keepdims=True)
            return jnp.arccos(jnp.clip(units @ units.T, -1, 1)) * (1 - jnp.eye(len(units)))

        return {
            "norms": Final(lambda state, turn: jnp.linalg.norm(rows(state), axis=1), dims=axis),
            "angles": Final(angles, dims={**axis, **{f"other_{name}": labels for name, labels in axis.items()}}),
        }

    def _steps(self, state: State, turn: Turn) -> Float[Array, " rows"]:
        """(η/M) g for each row."""
        if self.rule == "hebb":
            return self.eta / self.memory * jnp.append(turn.payoffs - turn.earned, turn.earned)
        payoffs = turn.payoffs - turn.earned if self.rule == "imp2" else turn.payoffs
        return self.eta / self.memory * jnp.where(self._fields(state, turn.pattern) < 0, -payoffs, payoffs)

    def _with_drift(self, rows: Float[Array, "moves ..."]) -> Float[Array, "rows ..."]:
        return jnp.concatenate([rows, jnp.zeros_like(rows[:1])]) if self.rule == "hebb" else rows

    def _whole(self, rows: Float[Array, "rows ..."]) -> Float[Array, "moves ..."]:
        return rows[:-1] + rows[-1:] if self.rule == "hebb" else rows


class Network(_WinnerTakesAll):
    """A weight vector for each move l, with the field h_l = w_l·x on a pattern of M numbers.

    It plays the move i with the largest h or |h|. When the opponent has played j, w_l ← w_l + (η/M) g_l x, with

        imp1: g_l = sign(h_l) c_lj        imp2: g_l = sign(h_l) (c_lj - c_ij)        hebb: g_l = c_lj

    Args:
        memory: M.
        eta: the learning rate η. Only η times the payoffs, over the starting norm, matters.
        rule: imp1, imp2 or hebb.
        decision: signed or absolute; by default signed for hebb, and else absolute.
        start_norm: |w_l| at the start, or one for each move. Up to M rows start orthogonal.
    """

    start_norm: float | Float[ArrayLike, " moves"]

    reads: ClassVar = "numbers"

    def __init__(
        self,
        memory: int = 100,
        eta: float = 1.0,
        rule: str = "imp2",
        decision: str | None = None,
        start_norm: float | Float[ArrayLike, " moves"] = 1.0,
    ) -> None:
        super().__init__(memory, eta, rule, decision)
        self.start_norm = checks.real("start_norm", start_norm, 0, vector=True)

    def init(self, key: Key[Array, ""], seat: Seat) -> Float[Array, "rows memory"]:
        require_room(4 * seat.moves * self.memory, f"{seat.moves} rows of {self.memory} weights", "memory")
        if jnp.shape(self.start_norm) not in ((), (seat.moves,)):
            raise ValueError(
                f"start_norm must be one number or {seat.moves}, not of shape {jnp.shape(self.start_norm)}"
            )
        directions = _orthonormal(draws.normal(key, (seat.moves, self.memory)))
        return self._with_drift(jnp.reshape(self.start_norm, (-1, 1)) * directions)

    def learn(self, state: Float[Array, "rows memory"], turn: Turn, key: Key[Array, ""]) -> Float[Array, "rows memory"]:
        return state + jnp.outer(self._steps(state, turn), turn.pattern)

    def weights(self, state: Float[Array, "rows memory"]) -> Float[Array, "moves memory"]:
        return self._whole(state)

    def _fields(self, state: Float[Array, "rows memory"], pattern: Float[Array, " memory"]) -> Float[Array, " rows"]:
        return state @ pattern


class PottsState(NamedTuple):
    """w[l, q, n] = table[n, q, l] - shift[l]. So a step writes one entry for each n and l, and not all Q."""

    table: Float[Array, "memory symbols rows"]
    shift: Float[Array, " rows"]
    start_sums: Quenched


class PottsNetwork(_WinnerTakesAll):
    """The network for a window s of the opponent's last M moves, out of Q. Its weights start as N(0, 1/M).

        x^q_n = Q [s_n = q] - 1,    h_l = Σ_q w_l^q·x^q,    w_l^q ← w_l^q + (η/M) g_l x^q

    The arguments and g are those of `Network`. Since |x|² is M Q (Q - 1), the same η learns faster here.
    """

    reads: ClassVar = "moves"

    def __init__(self, memory: int = 100, eta: float = 1.0, rule: str = "imp2", decision: str | None = None) -> None:
        super().__init__(memory, eta, rule, decision)

    def init(self, key: Key[Array, ""], seat: Seat) -> PottsState:
        shape = seat.moves, seat.replies, self.memory
        require_room(4 * shape[0] * shape[1] * shape[2], f"a Potts network of shape {shape}", "memory")
        table = self._with_drift(draws.normal(key, shape) / self.memory**0.5).T
        return PottsState(table, jnp.zeros(table.shape[-1]), Quenched(table.sum((0, 1))))

    def learn(self, state: PottsState, turn: Turn, key: Key[Array, ""]) -> PottsState:
        steps, symbols = self._steps(state, turn), state.table.shape[1]
        entries = state.table.at[jnp.arange(self.memory), turn.pattern]
        table = entries.add(symbols * steps[None], mode="promise_in_bounds", unique_indices=True)
        return state._replace(table=table, shift=state.shift + steps)

    def weights(self, state: PottsState) -> Float[Array, "moves symbols memory"]:
        return self._whole(state.table.T - state.shift[:, None, None])

    def _fields(self, state: PottsState, pattern: Int[Array, " memory"]) -> Float[Array, " rows"]:
        # Learning never changes the sum of a row's weights, since the x^q add up to zero.
        present = state.table.at[jnp.arange(self.memory), pattern].get(mode="promise_in_bounds") - state.shift[None]
        return state.table.shape[1] * present.sum(0) - state.start_sums.value


class ReducedLearner(Player):
    """The network without its vectors: it draws h_l = w_l N(0, 1), plays the largest |h|, and learns the norms.

        w_l² ← w_l² + (2η |h_l| d_l + η² d_l²)/M,    d_l = c_lj - c_ij

    Its mean drift is that of a network with the rule imp2. The norms start at 1, and are kept above zero.

    Args:
        memory: M, here only a time scale.
        eta: the learning rate η.
    """

    memory: int = eqx.field(static=True)
    eta: float

    def __init__(self, memory: int = 100, eta: float = 1.0) -> None:
        self.memory, self.eta = checks.integer("memory", memory), checks.real("eta", eta, 0)

    def init(self, key: Key[Array, ""], seat: Seat) -> Float[Array, " moves"]:
        return jnp.ones(seat.moves)

    def choose(self, state: Float[Array, " moves"], pattern: None, key: Key[Array, ""]) -> Int[Array, ""]:
        return first_best(self._sizes(state, key))

    def learn(self, state: Float[Array, " moves"], turn: Turn, key: Key[Array, ""]) -> Float[Array, " moves"]:
        step = self.eta * (turn.payoffs - turn.earned)
        squares = state + step * (2 * self._sizes(state, key) + step) / self.memory
        return jnp.maximum(squares, jnp.finfo(state.dtype).tiny)

    def observables(self, axis: Mapping[str, Any]) -> Mapping[str, Observable]:
        return {"norms": Final(lambda state, turn: jnp.sqrt(state), dims=axis)}

    def _sizes(self, state: Float[Array, " moves"], key: Key[Array, ""]) -> Float[Array, " moves"]:
        return jnp.sqrt(state) * jnp.abs(draws.normal(key, state.shape))


def _orthonormal(rows: Float[Array, "moves memory"]) -> Float[Array, "moves memory"]:
    """Gram-Schmidt, twice over. With more rows than entries, they are only normalised."""

    def straighten(index: Int[Array, ""], done: Array) -> Array:
        row = rows[index]
        for _ in range(2):
            row -= done @ row @ done
        return done.at[index].set(row / jnp.linalg.norm(row))

    if len(rows) > rows.shape[1]:
        return rows / jnp.linalg.norm(rows, axis=1, keepdims=True)
    return lax.fori_loop(0, len(rows), straighten, jnp.zeros_like(rows))
