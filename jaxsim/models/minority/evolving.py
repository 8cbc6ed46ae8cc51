"""Johnson's evolutionary players, who each have fixed odds and are replaced when they have lost too much."""

import itertools
from collections.abc import Mapping
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, Key

from jaxsim import checks
from jaxsim.memory import require_room
from jaxsim.models.minority.news import News, checked_patterns
from jaxsim.models.minority.population import MAX_SCORE, Population, Round, checked_players, other_room
from jaxsim.numerics import draws
from jaxsim.numerics.wide import Clock, Wide
from jaxsim.observables.reductions import Histogram, Mean, Observable

BINS = 50
LIFETIME_BINS = 10


class EvolvingState(NamedTuple):
    probabilities: Float[Array, "entries players"]
    """One row, or a row for each room."""
    scores: Int[Array, " players"]


class HistoryState(NamedTuple):
    """An `EvolvingState` with the history table."""

    probabilities: Float[Array, "entries players"]
    scores: Int[Array, " players"]
    table: Int[Array, " patterns"]
    """The room that won when each pattern last occurred."""


Evolving = EvolvingState | HistoryState


class EvolvingPlayers(Population):
    """Winners gain the prize and losers lose 1. A player whose score falls below the threshold starts anew at 0.

    A strategy is one of:

        follow: go to the last winning room with probability p, else to any other
        side:   go to room 1 with probability p, else to any other
        vector: go to room q with probability p_q

    With more than one pattern, "follow" is Johnson's original rule: all share a history table, and follow the room
    that won when the present pattern last occurred. The table starts at random. The observable `player_lifetime` is
    the mean number of rounds that a player lasts, and `lifetime_by_probability` is the same for each tenth of p.

    Args:
        players: N.
        threshold: d, at most 0.
        strategy: follow, side or vector. A fresh p is uniform; a fresh vector is Q uniform numbers over their sum.
        imitate: whether a new player copies a random other one, instead of drawing a fresh strategy.
        mutation: the standard deviation of the noise on each copied probability, which reflects at 0 and 1.
        prize: a winner's points; by default Q - 1, at which a fair share of wins keeps a score level.
        patterns: the entries of the history table; Q^M for the last M winners of a real history. With 1 there is no
            table, and the game has no such parameter to sweep or replace.
    """

    threshold: float
    strategy: str = eqx.field(static=True)
    imitate: bool = eqx.field(static=True)
    mutation: float
    prize: int | None = eqx.field(static=True)
    patterns: int = eqx.field(static=True)

    _unlisted: ClassVar = {"patterns": 1}

    def __init__(
        self,
        players: int,
        threshold: float = -10.0,
        strategy: str = "follow",
        imitate: bool = False,
        mutation: float = 0.005,
        prize: int | None = None,
        patterns: int = 1,
    ) -> None:
        self.players = checked_players(players)
        self.threshold = checks.real("threshold", threshold, -1e7, 0)
        self.strategy = checks.choice("strategy", strategy, ("follow", "side", "vector"))
        self.imitate, self.mutation = checks.switch("imitate", imitate), checks.real("mutation", mutation, 0, 1)
        self.prize = None if prize is None else checks.integer("prize", prize, 1, 10**6)
        self.patterns = checked_patterns(patterns)
        if self.patterns > 1 and self.strategy != "follow":
            raise ValueError(f'only strategy="follow" reads a history table, so patterns must be 1, not {patterns}')
        if self.imitate and self.players == 1:
            raise ValueError("players must be at least 2 for one to imitate another, not 1")

    def check(self, options: int) -> None:
        require_room(4 * self.patterns, f"a history table of {self.patterns} patterns", "patterns")

    def init(self, key: Key[Array, ""], options: int) -> Evolving:
        players = EvolvingState(self._fresh(key, options), jnp.zeros(self.players, jnp.int32))
        if self.patterns == 1:
            return players
        return HistoryState(*players, draws.below(draws.words(draws.fork(key, 0), (self.patterns,)), options))

    def choose(self, state: Evolving, news: News, key: Key[Array, ""]) -> Int[Array, " players"]:
        first, second = (draws.words(own, (self.players,)) for own in draws.forks(key, 2))
        u, p = draws.uniform(first), state.probabilities
        if self.strategy == "vector":
            return jnp.asarray(sum((u >= edge).astype(jnp.int8) for edge in itertools.accumulate(p[:-1])))
        favourite = news.last_winner if self.strategy == "follow" else jnp.int32(1)
        if isinstance(state, HistoryState):
            favourite = state.table[news.pattern(self.patterns)]
        rooms = jnp.where(u < p[0], favourite, other_room(favourite, draws.below(second, news.options - 1)))
        return rooms.astype(jnp.int8)

    def learn(self, state: Evolving, played: Round, key: Key[Array, ""]) -> Evolving:
        options = played.news.options
        points = jnp.where(played.choice == played.winner, jnp.int32(self.prize or options - 1), -1)
        scores = jnp.minimum(state.scores + points, MAX_SCORE)
        dead = scores < self.threshold
        heirs = self._copied(state.probabilities, key) if self.imitate else self._fresh(key, options)
        players = EvolvingState(jnp.where(dead[None], heirs, state.probabilities), jnp.where(dead, 0, scores))
        if isinstance(state, HistoryState):
            return HistoryState(*players, state.table.at[played.news.pattern(self.patterns)].set(played.winner))
        return players

    def patterns_read(self) -> int:
        return self.patterns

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
            "player_lifetime": Lifetime(1),
            "lifetime_by_probability": Lifetime(LIFETIME_BINS),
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


class Lives(NamedTuple):
    before: EvolvingState
    recent: Float[Array, "2 bins"]
    """The rounds lived, and the deaths."""
    total: Wide


class Lifetime(Observable):
    """L(p), the rounds lived by players with p in each of `bins` equal bins, over their deaths; NaN without a death.

    Players who are still alive count with their rounds, so long lives are not lost. For vectors, p is that of room 0.
    """

    bins: int = eqx.field(static=True)

    def start(self, state: Evolving, output: Round) -> Lives:
        sums = jnp.zeros((2, self.bins))
        return Lives(EvolvingState(state.probabilities, state.scores), sums, Wide.zeros_like(sums))

    def update(self, notes: Lives, state: Evolving, output: Round, clock: Clock) -> Lives:
        # A loser's score falls, unless he has been replaced.
        died = (output.choice != output.winner) & (state.scores >= notes.before.scores)
        place = jnp.minimum((notes.before.probabilities[0] * self.bins).astype(jnp.int32), self.bins - 1)
        inside = place[None] == jnp.arange(self.bins)[:, None]
        counts = jnp.stack([inside.sum(1), (inside & died[None]).sum(1)])
        return Lives(EvolvingState(state.probabilities, state.scores), notes.recent + counts, notes.total)

    def settle(self, notes: Lives) -> Lives:
        return Lives(notes.before, jnp.zeros_like(notes.recent), notes.total.plus(notes.recent))

    def finish(self, notes: Lives, state: Evolving, steps: Float[Array, ""]) -> Float[Array, "*bins"]:
        rounds, deaths = notes.total.value()
        lifetimes = jnp.where(deaths > 0, rounds / jnp.maximum(deaths, 1), jnp.nan)
        return lifetimes[0] if self.bins == 1 else lifetimes

    def axes(self) -> dict[str, list[float]]:
        return {} if self.bins == 1 else {"probability_bin": [(at + 0.5) / self.bins for at in range(self.bins)]}


def _normalised(p: Float[Array, "entries players"]) -> Float[Array, "entries players"]:
    return p if len(p) == 1 else p / jnp.asarray(sum(p))[None]
