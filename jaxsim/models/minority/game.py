"""The rules of the Minority Game."""

import collections
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int, Key

from jaxsim import checks
from jaxsim.model import Model, State
from jaxsim.models.minority.measures import game_observables, population_observables
from jaxsim.models.minority.news import News, rounds_in
from jaxsim.models.minority.population import MAX_PLAYERS, Population, Round
from jaxsim.numerics import draws, steering
from jaxsim.observables.reductions import Observable
from jaxsim.parameters import arguments_of_parts, rebuilt_parts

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

    default_observables: ClassVar[tuple[str, ...]] = ("volatility", "gain")

    def __init__(
        self, populations: Sequence[Population] | Mapping[str, Population], options: int = 2, history: str = "random"
    ) -> None:
        named = _named(populations)
        self.names, self.populations = tuple(named), tuple(named.values())
        self.options = checks.integer("options", options, 2, MAX_OPTIONS)
        self.history = checks.choice("history", history, ("random", "real"))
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
        news = News(self.options, state.winners, rumour if self.history == "random" else None)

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

    def default_burn_in(self) -> int:
        return max(own.default_burn_in(self.options, self.total_players()) for own in self.playing().values())

    def parameters(self) -> dict[str, Any]:
        return {"options": self.options, "history": self.history} | arguments_of_parts(self._parts())

    def _rebuild(self, parameters: dict[str, Any]) -> Self:
        return type(self)(rebuilt_parts(self._parts(), parameters), parameters["options"], parameters["history"])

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


@steering.stored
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
