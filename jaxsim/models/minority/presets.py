"""The Minority Games that have a name on the command line. Their populations' parameters need no prefix."""

from typing import Any, ClassVar, Self

from jaxsim.core.parameters import argument_names, arguments_of
from jaxsim.models.minority.evolving import EvolvingPlayers
from jaxsim.models.minority.game import MinorityGame
from jaxsim.models.minority.perceptrons import Perceptrons
from jaxsim.models.minority.population import Population, checked_players
from jaxsim.models.minority.stochastic import Guessers, StochasticPlayers
from jaxsim.models.minority.tables import TablePlayers


class _Preset(MinorityGame):
    def __init__(self, populations: list[Population], options: int, history: str = "random") -> None:
        super().__init__(populations, options, history)

    def parameters(self) -> dict[str, Any]:
        known = arguments_of(self.populations[0]) | arguments_of(self)
        return {name: known[name] for name in argument_names(self)}

    def _rebuild(self, parameters: dict[str, Any]) -> Self:
        return type(self)(**parameters)

    def _key(self, part: str, parameter: str) -> str:
        return parameter


class StandardMinorityGame(_Preset):
    """The standard Minority Game, in which each player follows the best of his random tables.

    See `TablePlayers`. The control parameter is α = P/N, which a sweep or `replace` can set as `alpha`.

    Args:
        players: N.
        options: Q, the number of rooms.
        patterns: P, the entries of a table; a power of Q if the history is real.
        tables: how many each player has.
        payoff: how tables score: sign or linear.
        history: random or real.
        opposite: whether a player's two tables never agree.
        start_gap: the standard deviation of the difference between two of a player's scores at the start.
    """

    default_observables: ClassVar = ("volatility", "information", "antipersistence", "frozen_fraction")

    def __init__(
        self,
        players: int = 201,
        *,
        options: int = 2,
        patterns: int = 128,
        tables: int = 2,
        payoff: str = "sign",
        history: str = "random",
        opposite: bool = False,
        start_gap: float = 0.0,
    ) -> None:
        super().__init__([TablePlayers(players, patterns, tables, payoff, opposite, start_gap)], options, history)


class PerceptronMinorityGame(_Preset):
    """The Minority Game of perceptrons that learn the winners by Hebb's rule.

    See `Perceptrons`.

    Args:
        players: N.
        options: Q, the number of rooms.
        memory: M, the inputs of a perceptron.
        eta: the learning rate η.
        history: random or real.
        start_overlap: the mean cosine between two players' weights at the start; by default -1/(N-1), the least.
    """

    default_observables: ClassVar = ("volatility", "center_norm_squared")

    def __init__(
        self,
        players: int = 51,
        *,
        options: int = 2,
        memory: int = 100,
        eta: float = 0.1,
        history: str = "random",
        start_overlap: float | None = None,
    ) -> None:
        super().__init__([Perceptrons(players, memory, eta, start_overlap)], options, history)


class EvolutionaryMinorityGame(_Preset):
    """Johnson's evolutionary Minority Game, in which players who lose too much are replaced.

    See `EvolvingPlayers`.

    Args:
        players: N.
        options: Q, the number of rooms.
        threshold: d; a player whose score falls below it is replaced.
        strategy: follow (p is the chance of the last winning room), side (of room 1) or vector (one for each room).
        imitate: whether a new player copies another, instead of drawing a fresh strategy.
        mutation: the standard deviation of the noise on each copied probability.
        prize: a winner's points; by default Q - 1.
    """

    default_observables: ClassVar = ("volatility", "antipersistence", "self_overlap")

    def __init__(
        self,
        players: int = 101,
        *,
        options: int = 2,
        threshold: float = -10.0,
        strategy: str = "follow",
        imitate: bool = False,
        mutation: float = 0.005,
        prize: int | None = None,
    ) -> None:
        super().__init__([EvolvingPlayers(players, threshold, strategy, imitate, mutation, prize)], options)


class StochasticMinorityGame(_Preset):
    """The stochastic Minority Game, in which winners stay and each loser moves with probability p.

    See `StochasticPlayers` and `Guessers`.

    Args:
        players: the stochastic players.
        options: Q, the number of rooms.
        switch_probability: p.
        guessers: further players, who pick a room at random.
        informed: whether a mover goes to the winning room, or to any other than his own.
        patterns: with more than 1, a player keeps a room for each history.
        history: random or real.
    """

    default_observables: ClassVar = ("volatility", "antipersistence", "gain")

    def __init__(
        self,
        players: int = 101,
        *,
        options: int = 2,
        switch_probability: float = 0.02,
        guessers: int = 0,
        informed: bool = False,
        patterns: int = 1,
        history: str = "random",
    ) -> None:
        stochastic = StochasticPlayers(players, switch_probability, informed, patterns)
        super().__init__([stochastic, Guessers(checked_players(guessers, "guessers"))], options, history)

    @property
    def guessers(self) -> int:
        """How many players pick a room at random."""
        return self.populations[1].players
