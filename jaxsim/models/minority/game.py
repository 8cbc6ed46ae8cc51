"""The rules of the Minority Game."""

import collections
import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Int, Key, UInt32

from jaxsim import checks
from jaxsim.core.model import Model, State
from jaxsim.core.parameters import arguments_of_parts, rebuilt_parts
from jaxsim.models.minority.measures import game_observables, population_observables
from jaxsim.models.minority.news import News, rounds_in
from jaxsim.models.minority.population import MAX_PLAYERS, Population, Round
from jaxsim.models.minority.tables import WithTables
from jaxsim.numerics import draws
from jaxsim.observables.reductions import Observable

MAX_OPTIONS = 127


class GameState(NamedTuple):
    populations: dict[str, State]
    winners: Int[Array, " memory"]
    """From the last one backwards."""
    foul: Bool[Array, ""]
    """Whether a player has chosen a room that does not exist."""


class MinorityGame(Model):
    """Players choose among Q rooms, and those in the emptiest one win.

    A fair draw decides among rooms that tie, as two rooms can with an even number of players. The output is a `Round`.
    A population's parameters are the game's too, with its name as a prefix, as in `sweep={"tables_patterns": ...}`.
    If all tables have P patterns, `alpha` = P/N can be swept or replaced too, and sets the nearest possible P.

    Args:
        populations: a list of them, or a dict that names them.
        options: Q, the number of rooms.
        history: what players with a memory are told: the real winners, or random ones drawn afresh each round.

    >>> import jaxsim as js
    >>> game = MinorityGame([js.models.TablePlayers(51, patterns=32), js.models.Guessers(50)])
    >>> js.simulate(game, replicas=2, steps=10, burn_in=0, observe="gain")["population"].values.tolist()
    ['tables', 'guessers']
    """

    populations: tuple[Population, ...]
    names: tuple[str, ...] = eqx.field(static=True)
    options: int = eqx.field(static=True)
    history: str = eqx.field(static=True)
    _used_patterns: UInt32[ArrayLike, ""] | None = eqx.field(repr=False)
    """If the tables have room for more."""

    default_observables: ClassVar[tuple[str, ...]] = ("volatility", "gain")

    def __init__(
        self, populations: Sequence[Population] | Mapping[str, Population], options: int = 2, history: str = "random"
    ) -> None:
        named = _named(populations)
        self.names, self.populations = tuple(named), tuple(named.values())
        self.options = checks.integer("options", options, 2, MAX_OPTIONS)
        self.history, self._used_patterns = checks.choice("history", history, ("random", "real")), None
        checks.integer("the total number of players", self.total_players(), 1, MAX_PLAYERS)
        for population in self.playing().values():
            population.check(self.options)
        self._memory()

    def init(self, key: Key[Array, ""]) -> GameState:
        history_key, *keys = draws.forks(key, 1 + len(self.playing()))
        states = {
            name: population.init(own_key, self.options)
            for (name, population), own_key in zip(self.playing().items(), keys, strict=True)
        }
        winners = draws.below(draws.words(history_key, (self._memory(),)), self.options)
        return GameState(states, winners, jnp.array(False))

    def step(self, state: GameState, key: Key[Array, ""]) -> tuple[GameState, Round]:
        playing, own = self.playing(), state.populations
        keys = iter(draws.forks(key, 2 + 2 * len(playing)))
        rumour = jax.random.key_data(next(keys))[:2]
        news = News(self.options, state.winners, rumour if self.history == "random" else None, self._used_patterns)

        choice = {name: players.choose(own[name], news, next(keys)) for name, players in playing.items()}
        counts = {name: players.count(choice[name], self.options) for name, players in playing.items()}
        occupations = jnp.asarray(sum(counts.values()), jnp.int32)
        winner = _emptiest(occupations, next(keys))
        played = Round(news, winner, occupations, counts, choice)
        own = {name: players.learn(own[name], played.of(name), next(keys)) for name, players in playing.items()}

        winners = jnp.concatenate([played.winner[None], state.winners[:-1]])
        return GameState(own, winners, state.foul | self._is_foul(counts)), played

    def playing(self) -> dict[str, Population]:
        """The populations that have players, by name."""
        return {name: own for name, own in self._parts().items() if own.players}

    def total_players(self) -> int:
        """N, over all populations."""
        return sum(population.players for population in self.populations)

    def diverged(self, state: GameState) -> Bool[Array, ""]:
        return state.foul

    def observables(self) -> Mapping[str, Observable]:
        return population_observables(self.playing(), self.options) | game_observables(self.playing(), self.options)

    def default_dtype(self) -> str:
        return "float32"

    def default_burn_in(self) -> int:
        return max(own.default_burn_in(self.options, self.total_players()) for own in self.playing().values())

    def parameters(self) -> dict[str, Any]:
        unlisted = self._unlisted()
        listed = {
            name: value
            for name, value in arguments_of_parts(self._parts()).items()
            if name not in unlisted or value != unlisted[name]
        }
        return {"options": self.options, "history": self.history} | listed

    def _rebuild(self, parameters: dict[str, Any]) -> Self:
        parts = rebuilt_parts(self._parts(), self._unlisted() | parameters)
        return type(self)(parts, parameters["options"], parameters["history"])

    def _unlisted(self) -> dict[str, Any]:
        return {f"{part}_{name}": value for part, own in self._parts().items() for name, value in own._unlisted.items()}

    def _derived(self) -> dict[str, float]:
        sizes = {own.patterns for own in self._with_tables().values()}
        return {"alpha": min(sizes) / self.total_players()} if len(sizes) == 1 else {}

    def _solved(self, parameters: Mapping[str, Any], name: str, value: float) -> dict[str, Any]:
        counts = (self._key(part, "players") for part in self.names)
        wanted = checks.positive(name, value) * sum(checks.integer(key, parameters[key], 0) for key in counts)
        if parameters["history"] == "real":
            options = checks.integer("options", parameters["options"], 2)
            wanted = options ** max(round(math.log(max(wanted, 1), options)), 0)
        return {self._key(part, "patterns"): max(round(wanted), 1) for part in self._with_tables()}

    def _size_as_data(self) -> int:
        """A row of a table is drawn from its own index, so further rows change no other."""
        readers = {name for name, own in self._parts().items() if own.patterns_read() > 1}
        plain = self.history == "random" and self._derived() and readers <= self._with_tables().keys()
        return max(own.patterns for own in self._with_tables().values()) if plain else 0

    def _with_room(self, size: int) -> Self:
        roomy = self._rebuild(self.parameters() | {self._key(part, "patterns"): size for part in self._with_tables()})
        object.__setattr__(roomy, "_used_patterns", np.array(self._size_as_data(), np.uint32))
        return roomy

    def _with_tables(self) -> dict[str, WithTables]:
        return {name: own for name, own in self._parts().items() if isinstance(own, WithTables)}

    def _key(self, part: str, parameter: str) -> str:
        return f"{part}_{parameter}"

    def _parts(self) -> dict[str, Population]:
        return dict(zip(self.names, self.populations, strict=True))

    def _memory(self) -> int:
        """How many real winners are kept."""
        if self.history == "random":
            return 1
        playing = self.playing().values()
        return max(1, *(max(own.rounds_read(), rounds_in(own.patterns_read(), self.options)) for own in playing))

    def _is_foul(self, counts: dict[str, Int[Array, " options"]]) -> Bool[Array, ""]:
        missing = [counts[name].sum() != own.players for name, own in self.playing().items() if not own.may_sit_out]
        return jnp.any(jnp.array(missing))


def _emptiest(occupations: Int[Array, " options"], key: Key[Array, ""]) -> Int[Array, ""]:
    return draws.best(list(-occupations), key)


def _named(populations: Sequence[Population] | Mapping[str, Population]) -> dict[str, Population]:
    """A list's populations get their labels as names, and numbers where they share one."""
    members = list(populations.values()) if isinstance(populations, Mapping) else populations
    if not isinstance(members, list | tuple) or not all(isinstance(member, Population) for member in members):
        raise TypeError(f"populations must be a list or dict of them, such as [Guessers(101)], not {populations!r}")
    labels = [member.label() for member in members]
    shared = {label for label, count in collections.Counter(labels).items() if count > 1}
    numbered = [f"{own}_{labels[: at + 1].count(own)}" if own in shared else own for at, own in enumerate(labels)]
    names = list(populations) if isinstance(populations, Mapping) else numbered
    if not all(isinstance(name, str) and name for name in names) or len(set(names)) < len(names):
        raise ValueError(f"the populations need distinct texts as names, not {names}")
    return dict(zip(names, members, strict=True))
