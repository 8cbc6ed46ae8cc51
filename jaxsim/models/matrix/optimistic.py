"""A player who climbs the gradient of his expected payoff, with optax's optimistic steps."""

from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int, Key, PyTree

from jaxsim import checks
from jaxsim.core.model import Quenched
from jaxsim.models.matrix.player import Lottery, Player, Seat, Turn
from jaxsim.numerics import draws


class OptimisticState(NamedTuple):
    strategy: Float[Array, " moves"]
    optimizer: PyTree
    size: Quenched
    """A bound on how fast the gradient changes with the opponent's strategy."""


class OptimisticGradient(Player):
    """Draws each move from a mixed strategy a, which starts at random and follows optax's optimistic gradient.

        a ← the point of the simplex nearest to a + (η/L) (2 g - g_before)

    The gradient g is each move's payoff against the opponent's mixed strategy. Where that is not known, as for a
    network, it is the payoff against his move, whose noise does not die out. L is the Frobenius norm of the payoffs
    less their row and column means. In a zero-sum game, two such players with one η below 1/2 converge to an
    equilibrium, in their last strategies and not only on average. In other games they can circle for ever.

    Args:
        eta: the learning rate η.
    """

    eta: float
    sees_strategy: ClassVar = True

    def __init__(self, eta: float = 0.4) -> None:
        self.eta = checks.positive("eta", eta)

    def init(self, key: Key[Array, ""], seat: Seat) -> OptimisticState:
        weights, payoff = -jnp.log(draws.uniform(draws.words(key, (seat.moves,)))), seat.payoff
        centred = payoff - payoff.mean(0, keepdims=True)
        largest = jnp.where(centred.any(), abs(centred).max(), 1)
        coupling = (centred - centred.mean(1, keepdims=True)) / largest
        size = largest * jnp.maximum(jnp.linalg.norm(coupling), 0.01)
        return OptimisticState(weights / weights.sum(), self._optimizer().init(weights), Quenched(size))

    def choose(self, state: OptimisticState, pattern: None, key: Key[Array, ""]) -> Int[Array, ""]:
        return Lottery.of(state.strategy).draw(key)

    def learn(self, state: OptimisticState, turn: Turn, key: Key[Array, ""]) -> OptimisticState:
        gains = turn.payoffs if turn.expected is None else turn.expected
        change, optimizer = self._optimizer().update((gains.mean() - gains) / state.size.value, state.optimizer)
        return OptimisticState(_optax().projections.projection_simplex(state.strategy + change), optimizer, state.size)

    def strategy(self, state: OptimisticState) -> Float[Array, " moves"]:
        return state.strategy

    def _optimizer(self) -> Any:
        return _optax().optimistic_gradient_descent(self.eta)


def _optax() -> Any:
    import optax  # It is slow to import, and no other model needs it.

    return optax
