"""The contract between the Minority Game and a group of players."""

import abc
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int, Key, PyTree

from jaxsim import checks
from jaxsim.core.model import State
from jaxsim.models.minority.news import News
from jaxsim.numerics.binomial import MAX_TRIALS

MAX_PLAYERS = MAX_TRIALS
MAX_SCORE = 2**30
"""Scores stop here instead of overflowing."""


class Round(NamedTuple):
    """What happened in a round: the game's output. A population is shown its own `choice` and `counts` alone."""

    news: News
    winner: Int[Array, ""]
    occupations: Int[Array, " options"]
    counts: PyTree
    """The occupations of each population, by name."""
    choice: PyTree
    """What `choose` returned for each population, by name."""

    @property
    def excess(self) -> Int[Array, " options"]:
        """Q N_q - ΣN: how far each room is above its share, times Q."""
        return len(self.occupations) * self.occupations - self.occupations.sum(dtype=jnp.int32)

    @property
    def attendance(self) -> Int[Array, ""]:
        """The excess of room 1. With two options, rooms 0 and 1 are the actions -1 and +1, and this is A = Σσ."""
        return self.excess[1]

    def of(self, name: str) -> "Round":
        """The round as this population sees it."""
        return self._replace(counts=self.counts[name], choice=self.choice[name])


class Population(eqx.Module):
    """A group of players. Subclass it and write `choose`, and `init` and `learn` if they remember anything.

    All three are pure. As in a `Model`, fields that hold floats are real parameters, and ints are sizes.
    """

    players: int = eqx.field(static=True)

    may_sit_out: ClassVar[bool] = False
    """Whether a choice that is no room means sitting out. If not, it marks the replica as diverged."""

    _unlisted: ClassVar[Mapping[str, Any]] = {}
    """Arguments that are no parameters of the game while they have these values. A checkpoint lists the parameters, so
    one that is older than such an argument still resumes."""

    def __check_init__(self) -> None:
        if type(self.players) is not int or not 0 <= self.players <= MAX_PLAYERS:
            object.__setattr__(self, "players", checked_players(self.players))

    def init(self, key: Key[Array, ""], options: int) -> State:
        """Draw the population's starting state."""
        return ()

    @abc.abstractmethod
    def choose(self, state: State, news: News, key: Key[Array, ""]) -> PyTree:
        """The room of each player, from 0 to Q - 1; or anything else that the population's `count` understands."""

    def learn(self, state: State, played: Round, key: Key[Array, ""]) -> State:
        """The state after a round."""
        return state

    def count(self, choice: PyTree, options: int) -> Int[Array, " options"]:
        """How many of the players are in each room."""
        rooms = jnp.asarray(choice)
        if rooms.shape != (self.players,) or rooms.dtype.kind not in "biu":
            raise ValueError(
                f"{type(self).__name__}.choose must return {self.players} integers, a room for each player, "
                f"not {rooms.dtype} of shape {rooms.shape}"
            )
        return count_rooms(rooms, options)

    def label(self) -> str:
        """Its name in a game that is given a list of populations."""
        return type(self).__name__.lower()

    def check(self, options: int) -> None:
        """Raise a ValueError if it cannot play with so many options."""

    def patterns_read(self) -> int:
        """The most patterns that it passes to `News.pattern`."""
        return 1

    def rounds_read(self) -> int:
        """The longest memory that it passes to `News.window`."""
        return 0

    def observables(self, options: int) -> Mapping[str, Any]:
        """Its own observables by name. They see its state, and the round as it does."""
        return {}

    def default_burn_in(self, options: int, total: int) -> int:
        """The steps that it needs to settle, among `total` players."""
        return 0


def checked_players(players: int, name: str = "players") -> int:
    return checks.integer(name, players, 0, MAX_PLAYERS)


def count_rooms(rooms: Int[Array, " players"], options: int) -> Int[Array, " options"]:
    """All sums are one reduction, which XLA fuses with the choice of rooms. It would split a single sum in two."""
    present = [(rooms == room).astype(jnp.int32) for room in range(options)]
    if options == 2 and len(rooms) < 2**15:  # The two counts are the halves of one number.
        both = jnp.sum(present[0] + (present[1] << 16), dtype=jnp.int32)
        return jnp.stack([both & 0xFFFF, both >> 16])
    return jnp.stack(lax.reduce(present, [jnp.int32(0)] * options, lambda a, b: list(map(lax.add, a, b)), (0,)))


def other_room(room: Int[Array, "*shape"], offset: Int[Array, "*shape"]) -> Int[Array, "*shape"]:
    """The rooms other than `room`, numbered by `offset` from 0 to Q - 2."""
    return offset + (offset >= room)
