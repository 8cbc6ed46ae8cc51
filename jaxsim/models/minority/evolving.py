"""Johnson's evolutionary players, who each have fixed odds and are replaced when they have lost too much."""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, Key

from jaxsim import checks
from jaxsim.models.minority.news import News
from jaxsim.models.minority.population import MAX_SCORE, Population, Round, checked_players, other_room
from jaxsim.numerics import draws
from jaxsim.numerics.steering import stored_by_force
from jaxsim.observables.reductions import Histogram, Mean, Observable

BINS = 50


class EvolvingState(NamedTuple):
    probabilities: Float[Array, "entries players"]
    """One row, or a row for each room."""
    scores: Int[Array, " players"]


class EvolvingPlayers(Population):
    """Winners gain the prize and losers lose 1. A player whose score falls below the threshold starts anew at 0.

    A strategy is one of:

        follow: go to the last winning room with probability p, else to any other
        side:   go to room 1 with probability p, else to any other
        vector: go to room q with probability p_q

    Args:
        players: N.
        threshold: d, at most 0.
        strategy: follow, side or vector. A fresh p is uniform; a fresh vector is Q uniform numbers over their sum.
        imitate: whether a new player copies a random other one, instead of drawing a fresh strategy.
        mutation: the standard deviation of the noise on each copied probability, which reflects at 0 and 1.
        prize: a winner's points; by default Q - 1, at which a fair share of wins keeps a score level.
    """

    threshold: float
    strategy: str = eqx.field(static=True)
    imitate: bool = eqx.field(static=True)
    mutation: float
    prize: int | None = eqx.field(static=True)

    def __init__(
        self,
        players: int,
        threshold: float = -10.0,
        strategy: str = "follow",
        imitate: bool = False,
        mutation: float = 0.005,
        prize: int | None = None,
    ) -> None:
        self.players = checked_players(players)
        self.threshold = checks.real("threshold", threshold, -1e7, 0)
        self.strategy = checks.choice("strategy", strategy, ("follow", "side", "vector"))
        self.imitate, self.mutation = checks.switch("imitate", imitate), checks.real("mutation", mutation, 0, 1)
        self.prize = None if prize is None else checks.integer("prize", prize, 1, 10**6)
        if self.imitate and self.players == 1:
            raise ValueError("players must be at least 2 for one to imitate another, not 1")

    def init(self, key: Key[Array, ""], options: int) -> EvolvingState:
        return EvolvingState(self._fresh(key, options), jnp.zeros(self.players, jnp.int32))

    @stored_by_force
    def choose(self, state: EvolvingState, news: News, key: Key[Array, ""]) -> Int[Array, " players"]:
        first, second = (draws.words(own, (self.players,)) for own in draws.forks(key, 2))
        u, p = draws.uniform(first), state.probabilities
        if self.strategy == "vector":
            return jnp.asarray(sum((u >= edge).astype(jnp.int8) for edge in itertools.accumulate(p[:-1])))
        favourite = news.last_winner if self.strategy == "follow" else jnp.int32(1)
        rooms = jnp.where(u < p[0], favourite, other_room(favourite, draws.below(second, news.options - 1)))
        return rooms.astype(jnp.int8)

    def learn(self, state: EvolvingState, played: Round, key: Key[Array, ""]) -> EvolvingState:
        options = played.news.options
        points = jnp.where(played.choice == played.winner, jnp.int32(self.prize or options - 1), -1)
        scores = jnp.minimum(state.scores + points, MAX_SCORE)
        dead = scores < self.threshold
        heirs = self._copied(state.probabilities, key) if self.imitate else self._fresh(key, options)
        return EvolvingState(jnp.where(dead[None], heirs, state.probabilities), jnp.where(dead, 0, scores))

    def label(self) -> str:
        return "evolving"

    def observables(self, options: int) -> Mapping[str, Observable]:
        def self_overlaps(state: EvolvingState, played: Round) -> Float[Array, " players"]:
            p = state.probabilities
            return jnp.asarray(sum(p**2)) if self.strategy == "vector" else p[0] ** 2 + (1 - p[0]) ** 2 / (options - 1)

        def probabilities(state: EvolvingState, played: Round) -> Array:
            return state.probabilities

        def overlaps_in_range(state: EvolvingState, played: Round) -> Array:
            return jnp.minimum(self_overlaps(state, played), 1)

        return {
            "self_overlap": Mean(lambda state, played: self_overlaps(state, played).mean()),
            "self_overlap_histogram": Histogram(overlaps_in_range, bins=BINS, range=(0, 1), dims="overlap"),
            "probability_histogram": Histogram(probabilities, bins=BINS, range=(0, 1), dims="probability"),
        }

    def default_burn_in(self, options: int, total: int) -> int:
        """A convention: this game keeps ageing, so results compare only at equal burn-in and steps."""
        return 50_000

    def _fresh(self, key: Key[Array, ""], options: int) -> Float[Array, "entries players"]:
        entries = options if self.strategy == "vector" else 1
        return _normalised(draws.uniform(draws.words(key, (entries, self.players))))

    def _copied(self, p: Float[Array, "entries players"], key: Key[Array, ""]) -> Float[Array, "entries players"]:
        offsets = draws.below(draws.words(draws.fork(key, 0), (self.players,)), self.players - 1)
        parents = other_room(jnp.arange(self.players), offsets)
        copies = jnp.stack([row.at[parents].get(mode="promise_in_bounds") for row in p])
        copies += self.mutation * draws.normal(key, p.shape)
        return _normalised(jnp.abs(copies - 2 * jnp.round(copies / 2)))


def _normalised(p: Float[Array, "entries players"]) -> Float[Array, "entries players"]:
    return p if len(p) == 1 else p / jnp.asarray(sum(p))[None]
