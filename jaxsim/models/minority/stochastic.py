"""Players who act by chance: those of Reents and Metzler, who may move when they lose, and plain guessers."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, Key

from jaxsim import checks
from jaxsim.memory import require_room
from jaxsim.models.minority.news import News, checked_patterns
from jaxsim.models.minority.population import Population, Round, checked_players, count_rooms, other_room
from jaxsim.numerics import draws
from jaxsim.numerics.binomial import binomial, scatter
from jaxsim.numerics.wide import MAX_STEPS


class StochasticPlayers(Population):
    """Winners stay, and each loser moves with probability p. They start in random rooms.

    Players who share one p are alike, so only their occupations are kept, and a step takes the same time for any N.

    Args:
        players: N.
        switch_probability: p; or an array with one for each player.
        informed: whether a mover goes to the winning room, or to any other than his own. Alike for two options.
        patterns: with more than 1, a player keeps a room for each history, and a loss changes that one alone.
    """

    switch_probability: float | Float[ArrayLike, " players"]
    informed: bool = eqx.field(static=True)
    patterns: int = eqx.field(static=True)
    alike: bool = eqx.field(static=True)

    def __init__(
        self,
        players: int,
        switch_probability: float | Float[ArrayLike, " players"] = 0.02,
        informed: bool = False,
        patterns: int = 1,
    ) -> None:
        self.players, self.patterns = checked_players(players), checked_patterns(patterns)
        self.switch_probability = checks.real("switch_probability", switch_probability, 0, 1, vector=True)
        self.informed = checks.switch("informed", informed)
        shape = np.shape(self.switch_probability)
        if shape not in ((), (self.players,)):
            raise ValueError(f"switch_probability must be one number or {self.players} of them, not of shape {shape}")
        self.alike = not shape

    def check(self, options: int) -> None:
        size = 4 * self.patterns * (options if self.alike else self.players)
        require_room(size, f"the rooms of {self.players} players for {self.patterns} patterns", "patterns")

    def init(self, key: Key[Array, ""], options: int) -> Int[Array, "patterns entries"]:
        """For each pattern, the occupations of players who are alike, or else each one's room."""
        if self.alike:
            return scatter(key, jnp.full(self.patterns, self.players), options).T
        return draws.below(draws.words(key, (self.patterns, self.players)), options)

    def choose(self, state: Int[Array, "patterns entries"], news: News, key: Key[Array, ""]) -> Int[Array, " entries"]:
        return state[0] if self.patterns == 1 else state[news.pattern(self.patterns)]

    def learn(self, state: Array, played: Round, key: Key[Array, ""]) -> Int[Array, "patterns entries"]:
        moved = (self._move_crowds if self.alike else self._move_each)(played, key).astype(jnp.int32)
        return moved[None] if self.patterns == 1 else state.at[played.news.pattern(self.patterns)].set(moved)

    def count(self, choice: Int[Array, " entries"], options: int) -> Int[Array, " options"]:
        return choice if self.alike else count_rooms(choice, options)

    def label(self) -> str:
        return "stochastic"

    def patterns_read(self) -> int:
        return self.patterns

    def default_burn_in(self, options: int, total: int) -> int:
        """The random start is √N players from balance, and about pN/Q of them move in a step, for each pattern."""
        movers = float(np.mean(self.switch_probability)) * self.players / options
        return int(min(self.patterns * (1000 + (5 * (2 + total**0.5) / movers if movers else 0)), MAX_STEPS))

    def _move_each(self, played: Round, key: Key[Array, ""]) -> Int[Array, " players"]:
        rooms = played.choice
        first, second = (draws.words(own, (self.players,)) for own in draws.forks(key, 2))
        moves = (rooms != played.winner) & (draws.uniform(first) < self.switch_probability)
        goals = played.winner if self.informed else other_room(rooms, draws.below(second, played.news.options - 1))
        return jnp.where(moves, goals, rooms)

    def _move_crowds(self, played: Round, key: Key[Array, ""]) -> Int[Array, " options"]:
        options = played.news.options
        won = jnp.arange(options) == played.winner
        if options == 2:
            movers = binomial(key, draws.pick(1 - played.winner, list(played.counts)), self.switch_probability)
            return played.counts + jnp.where(won, movers, -movers)
        leaving = binomial(key, jnp.where(won, 0, played.counts), self.switch_probability)
        if self.informed:
            return played.counts - leaving + won * leaving.sum()
        # Row k holds those who go k + 1 rooms further round.
        onward = scatter(draws.fork(key, 1), leaving, options - 1)
        return played.counts - leaving + jax.vmap(jnp.roll)(onward, jnp.arange(1, options)).sum(0)


class Guessers(Population):
    """Players who pick a room at random each round. Only their counts are drawn, in the same time for any N."""

    def choose(self, state: tuple[()], news: News, key: Key[Array, ""]) -> Int[Array, " options"]:
        return scatter(key, self.players, news.options)

    def count(self, choice: Int[Array, " options"], options: int) -> Int[Array, " options"]:
        return choice
