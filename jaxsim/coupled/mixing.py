"""Follows the states of a tempered model along its ladder, and tests whether they mix."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxsim.core.model import State
from jaxsim.diagnostics.halves import is_significant
from jaxsim.numerics.wide import Clock, Wide
from jaxsim.observables.reductions import Observable
from jaxsim.results.doubt import NOT_CONVERGED, SETTINGS, WITHHELD, Doubt

OF_THE_LADDER = ("acceptance", "round_trips")
"""These variables describe the ladder, and are right even if it does not mix."""

STUCK = 0.05
"""The share of the replicas in which no state may have made a round trip."""

RARE = 0.05
"""A pair with a lower acceptance holds the states up."""

IMBALANCE, CHANCE = 0.02, 1e-5
"""Exchanges may bring a rung this share of the energy that they move. More must be as unlikely as the second."""


class Mixing(NamedTuple):
    """Sums over the measured steps. A state is `rising` if the first rung is the end at which it last was."""

    trips: Float[Any, "..."]
    rising: Float[Any, "... rungs"]
    falling: Float[Any, "... rungs"]
    heat: Float[Any, "... rungs"]
    turnover: Float[Any, "... rungs"]
    """The sizes of the heats."""


class Walks(NamedTuple):
    ends: Int[Array, " rungs"]
    """For the state at each rung: 1 if it rises, -1 if it falls on a round trip, and else 0."""
    recent: Mixing
    total: Mixing


class RoundTrips(Observable):
    """How often a state has gone from the first rung to the last and back, on average over the states."""

    rungs: int = eqx.field(static=True)

    def _is_stationary(self) -> bool:
        return True

    def start(self, state: State, output: Any) -> Walks:
        zeros = Mixing(jnp.zeros(()), *[jnp.zeros(self.rungs)] * 4)
        return Walks(jnp.zeros(self.rungs, jnp.int32).at[0].set(1), zeros, Mixing(*map(Wide.zeros_like, zeros)))

    def update(self, notes: Walks, state: State, output: Any, clock: Clock) -> Walks:
        places = jnp.arange(self.rungs)
        ends = notes.ends[places + output.shift]
        is_back = ends[0] < 0
        ends = jnp.where(places == 0, 1, jnp.where(places == self.rungs - 1, -abs(ends), ends))
        new = Mixing(is_back, ends > 0, ends < 0, output.heat, abs(output.heat))
        return Walks(ends, jax.tree.map(jnp.add, notes.recent, new), notes.total)

    def settle(self, notes: Walks) -> Walks:
        total = Mixing(*map(Wide.plus, notes.total, notes.recent))  # type: ignore[arg-type]
        return Walks(notes.ends, jax.tree.map(jnp.zeros_like, notes.recent), total)

    def restart(self, notes: Walks, state: State, output: Any) -> Walks:
        return self.start(state, output)._replace(ends=notes.ends)

    def finish(self, notes: Walks, state: State, steps: Float[Array, ""]) -> Float[Array, ""]:
        return notes.total.trips.value() / self.rungs

    def _gauge(self, notes: Walks, state: State) -> PyTree:
        return Mixing(*map(Wide.value, notes.total))  # type: ignore[arg-type]


def doubts_of_ladders(
    mixing: Mixing, acceptance: Float[np.ndarray, "lanes ..."], pairs: list[str], kept: Bool[np.ndarray, "points lanes"]
) -> Iterator[tuple[int, Doubt, bool]]:
    """Yield each point whose ladder gives no number, with the doubt, and whether a longer run could mend that."""
    for point, lanes in enumerate(np.arange(kept.size).reshape(kept.shape)):
        if not len(lanes := lanes[kept[point]]):
            continue
        trips = np.ravel(mixing.trips[lanes]) / (len(pairs) + 1)
        sums = {name: np.reshape(it[lanes], (len(trips), -1)) for name, it in mixing._asdict().items()}
        chances = acceptance[lanes].reshape(len(trips), -1).mean(0)
        if trips.mean() < 1 or np.mean(trips == 0) > STUCK:
            advice = (
                f"The ladder does not mix: a state has made {trips.mean():.2g} round trips, and in "
                f"{np.mean(trips == 0):.0%} of the replicas none has made any. {_bottleneck(sums, chances, pairs)}"
            )
            yield point, Doubt(NOT_CONVERGED, advice, errors=WITHHELD), bool(trips.any() or chances.min() > 1e-4)
        elif (share := _imbalance(sums["heat"], sums["turnover"])) > IMBALANCE:
            advice = (
                f"The exchanges keep bringing some rungs {share:.0%} more energy than they take, or less. So the "
                "model's step does not leave exp(-beta · energy) unchanged. Check the factor and the sign of both."
            )
            yield point, Doubt(SETTINGS, advice, errors=WITHHELD), False


def _bottleneck(sums: Mapping[str, np.ndarray], chances: Float[np.ndarray, " pairs"], pairs: list[str]) -> str:
    if chances.min() < RARE:
        return f"It is too coarse from {pairs[chances.argmin()]}, where {chances.min():.2g} of the exchanges succeed."
    rising, falling = sums["rising"].sum(0), sums["falling"].sum(0)
    worst = np.diff(rising / np.maximum(rising + falling, 1)).argmin()
    return f"The states pass most slowly from {pairs[worst]}. Add rungs there, or raise steps."


def _imbalance(heat: Float[np.ndarray, "replicas rungs"], turnover: Float[np.ndarray, "replicas rungs"]) -> float:
    """Return the largest share of its turnover that a rung gains or loses beyond doubt. In equilibrium none does."""
    moved = np.maximum(turnover.mean(0), 1e-300)
    with np.errstate(all="ignore"):
        return float(np.max(np.where(is_significant(heat.T, CHANCE), abs(heat.mean(0)) / moved, 0)))
