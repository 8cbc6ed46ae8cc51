"""The matrix game of the command line, whose players are given by name and share their settings."""

from collections.abc import Sequence
from typing import Any, Self

import equinox as eqx
import numpy as np

from jaxsim import checks
from jaxsim.models.matrix.classic import EquilibriumStrategy, FictitiousPlay, FixedStrategy
from jaxsim.models.matrix.game import MatrixGame, Payoff, RandomPayoff
from jaxsim.models.matrix.networks import Network, PottsNetwork, ReducedLearner
from jaxsim.models.matrix.optimistic import OptimisticGradient
from jaxsim.models.matrix.patterns import EquilibriumMoves, GaussianPatterns, OpponentMoves, PatternSource
from jaxsim.models.matrix.player import Player


class LearningGame(MatrixGame):
    """Two learners in a game: on given payoffs, or on a fresh random zero-sum game for each replica.

    See `MatrixGame`. Settings that a player has no use for do nothing.

    Args:
        payoff: the matrix, or a pair of them; by default a random one.
        moves: K, the rows and columns of the random matrix; 20 by default.
        row: network, potts, reduced, fictitious, optimistic, nash, uniform, random, or fixed weights such as 3:1:0.
        column: likewise.
        memory: M, the length of a network's patterns.
        eta: the learning rate η of a network or a reduced learner.
        optimistic_eta: that of an optimistic player, which has another scale.
        rule: how a network learns: imp1, imp2 or hebb.
        decision: signed or absolute; by default signed for hebb, and else absolute.
        bias: the length y of the constant part of Gaussian patterns.
        shared: whether two networks see the same Gaussian patterns.
        history: what a Potts network sees: the opponent's real moves, or draws from his equilibrium.
    """

    settings: tuple[tuple[str, Any], ...] = eqx.field(static=True)
    reals: dict[str, float]

    def __init__(
        self,
        payoff: Payoff | None = None,
        *,
        moves: int | None = None,
        row: str = "network",
        column: str = "fictitious",
        memory: int = 100,
        eta: float = 1.0,
        optimistic_eta: float = 0.4,
        rule: str = "imp2",
        decision: str | None = None,
        bias: float = 0.0,
        shared: bool = False,
        history: str = "real",
        row_labels: Sequence[str] | None = None,
        column_labels: Sequence[str] | None = None,
    ) -> None:
        network, gaussian = Network(memory, eta, rule, decision), GaussianPatterns(bias, shared)
        if payoff is not None and moves is not None:
            raise ValueError("moves is the size of a random matrix; leave it out when a payoff is given")
        moves = checks.integer("moves", 20 if moves is None else moves)
        optimistic = OptimisticGradient(checks.positive("optimistic_eta", optimistic_eta))
        real = checks.choice("history", history, ("real", "equilibrium")) == "real"
        sources: dict[Any, PatternSource] = {
            "numbers": gaussian,
            "moves": OpponentMoves() if real else EquilibriumMoves(),
        }
        first, second = _player("row", row, network, optimistic), _player("column", column, network, optimistic)
        pair = sources.get(first.reads), sources.get(second.reads)
        matrix = RandomPayoff(moves) if payoff is None else payoff
        super().__init__(matrix, first, second, pair, row_labels=row_labels, column_labels=column_labels)
        given: dict[str, Any] = {"moves": moves} if payoff is None else {}
        given |= {"row": row, "column": column, "memory": network.memory, "rule": rule, "decision": decision}
        self.settings = (*given.items(), ("shared", gaussian.shared), ("history", history))
        self.reals = {"eta": network.eta, "optimistic_eta": optimistic.eta, "bias": gaussian.bias}

    def parameters(self) -> dict[str, Any]:
        matrix = {} if isinstance(self.payoff, RandomPayoff) else {"payoff": self.payoff}
        return matrix | dict(self.settings) | self.reals

    def _rebuild(self, parameters: dict[str, Any]) -> Self:
        return type(self)(**parameters, row_labels=self.labels[0], column_labels=self.labels[1])


def _player(side: str, name: str, network: Network, optimistic: Player) -> Player:
    if isinstance(name, str) and ":" in name:
        try:
            weights = [float(part) for part in name.split(":")]
            return FixedStrategy(np.array([weight / sum(map(abs, weights)) for weight in weights]))
        except (ValueError, ZeroDivisionError):
            raise ValueError(f"{side} must give weights of at least 0, such as 3:1:0, not {name!r}") from None
    players = {
        "network": network,
        "potts": PottsNetwork(network.memory, network.eta, network.rule, network.decision),
        "reduced": ReducedLearner(network.memory, network.eta),
        "fictitious": FictitiousPlay(),
        "optimistic": optimistic,
        "nash": EquilibriumStrategy(),
        "uniform": FixedStrategy("uniform"),
        "random": FixedStrategy("random"),
    }
    return players[checks.choice(f"{side} player", name, players)]
