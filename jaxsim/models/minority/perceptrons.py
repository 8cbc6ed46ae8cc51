"""Perceptrons that learn the winners by Hebb's rule."""

from collections.abc import Mapping
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, Key, PyTree

from jaxsim import checks
from jaxsim.core.model import Quenched
from jaxsim.memory import require_room
from jaxsim.models.minority.news import News
from jaxsim.models.minority.population import Population, Round, checked_players, count_rooms
from jaxsim.numerics import draws
from jaxsim.numerics.hints import rounded_once
from jaxsim.observables.reductions import Mean, Observable


class PerceptronsState(NamedTuple):
    """The weights w_i = C + r_i. Kept apart, a small step of C is not lost against r."""

    relative: Quenched
    center: Float[Array, " memory"]


class Fields(NamedTuple):
    rooms: Int[Array, " players"]
    bias: Float[Array, " options"]
    """The field of the centre of mass for each room, less that for room 0."""


class Perceptrons(Population):
    """Each player goes to the room with his largest field, and all learn the winner S in the same way.

        h_iq = Σ_j w_ij [x_j = q],    w_ij ← w_ij + (η/M) (Q [x_j = S] - 1)

    x is the window of M winners. For two options, with x and S as ±1, this is σ = sign(w·x) and w ← w + (η/M) S x.
    Only the centre of mass C moves. The relative vectors r_i = w_i - C are random, of length 1, and add to zero.

    Args:
        players: N, at least 2.
        memory: M.
        eta: the learning rate η.
        start_overlap: the mean cosine R between two players' weights at the start. By default C = 0, so R = -1/(N-1).
    """

    memory: int = eqx.field(static=True)
    eta: float
    start_overlap: float | None

    def __init__(self, players: int, memory: int = 100, eta: float = 0.1, start_overlap: float | None = None) -> None:
        self.players, self.memory = checked_players(players), checks.integer("memory", memory)
        if self.players == 1:
            raise ValueError("players must be at least 2: one perceptron has no centre of mass to start from")
        self.eta = checks.real("eta", eta, 0)
        lowest = -1 / max(self.players - 1, 1)
        self.start_overlap = (
            None if start_overlap is None else checks.real("start_overlap", start_overlap, lowest, 0.999999)
        )
        what = f"{self.players} perceptrons of {self.memory} weights"
        require_room(4 * self.players * self.memory, what, "players or memory")

    def init(self, key: Key[Array, ""], options: int) -> PerceptronsState:
        relative_key, center_key = draws.forks(key, 2)
        relative = _balanced(draws.normal(relative_key, (self.memory, self.players)))
        center = jnp.zeros(self.memory)
        if self.start_overlap is not None:
            direction = draws.normal(center_key, (self.memory,))
            square = jnp.maximum(self.start_overlap + 1 / (self.players - 1), 0) / (1 - self.start_overlap)
            center = direction * jnp.sqrt(square / jnp.sum(direction**2))
        return PerceptronsState(Quenched(relative.T), center)

    def choose(self, state: PerceptronsState, news: News, key: Key[Array, ""]) -> Fields:
        x = news.window(self.memory)
        # Only differences between fields matter, so room 0 has the field 0.
        inputs = [(x == room).astype(float) - (x == 0) for room in range(1, news.options)]
        bias = [own @ state.center for own in inputs]
        fields = [state.relative.value @ own + shift for own, shift in zip(inputs, bias, strict=True)]
        return Fields(draws.best([jnp.zeros(self.players), *fields], key), jnp.stack([jnp.zeros(()), *bias]))

    def learn(self, state: PerceptronsState, played: Round, key: Key[Array, ""]) -> PerceptronsState:
        hebb = played.news.options * (played.news.window(self.memory) == played.winner) - 1
        return state._replace(center=state.center + self.eta / self.memory * hebb)

    def count(self, choice: Fields, options: int) -> Int[Array, " options"]:
        return count_rooms(choice.rooms, options)

    def rounds_read(self) -> int:
        return self.memory

    def observables(self, options: int) -> Mapping[str, Observable]:
        return {
            "center_norm_squared": Mean(lambda state, played: jnp.sum(state.center**2)),
            "center_norm": Mean(lambda state, played: jnp.sum(state.center**2), then=jnp.sqrt),
            "agreement": Mean(lambda state, played: self._agreement(state, played)),
        }

    def _agreement(self, state: PerceptronsState, played: Round) -> Float[Array, ""]:
        """Return the chance that the fullest room is the one that the centre of mass prefers, with fair ties."""
        bias = rounded_once(played.choice.bias)
        # The centre moves in whole steps of η/M, so fields that differ by far less are equal but for rounding.
        preferred = bias >= bias.max() - 1e-3 * self.eta / self.memory
        fullest = played.occupations == played.occupations.max()
        return jnp.sum(fullest & preferred, dtype=float) / (fullest.sum() * preferred.sum())

    def default_burn_in(self, options: int, total: int) -> int:
        """Ten relaxation times of C², or 50 M for a large η. A large C first shrinks by 0.8 η/M a step."""
        if not self.eta:
            return max(1000, 50 * self.memory)
        relaxation = total**0.5 / self.players
        descent = (
            0
            if self.start_overlap is None
            else (max(self.start_overlap, 0) / (1 - self.start_overlap)) ** 0.5 * max(relaxation, 1)
        )
        time = min(self.memory / self.eta, 1e30)
        return int(max(1000, 50 * self.memory, 5 * relaxation * time) + 2.5 * descent * time)


def _balanced(vectors: Float[Array, "memory players"]) -> Float[Array, "memory players"]:
    """Centre and normalise in turn, until both hold. With one input they cannot, and only the mean square is 1."""

    def centred(vectors: Array) -> Array:
        return vectors - vectors.mean(1, keepdims=True)

    def norms(vectors: Array) -> Array:
        return jnp.sqrt(jnp.sum(vectors**2, 0, keepdims=True))

    def unbalanced(carry: PyTree) -> Array:
        turns, vectors = carry
        return (turns < 1000) & (jnp.abs(norms(vectors) - 1).max() > 1e-5)

    vectors = centred(vectors)
    if len(vectors) == 1:
        return vectors / vectors.std()
    return lax.while_loop(unbalanced, lambda old: (old[0] + 1, centred(old[1] / norms(old[1]))), (0, vectors))[1]
