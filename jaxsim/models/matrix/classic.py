"""Players without a network: fictitious play, and fixed strategies."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, Key

from jaxsim import checks
from jaxsim.core.model import Quenched
from jaxsim.models.matrix.player import Lottery, Player, Seat, Turn
from jaxsim.numerics import draws
from jaxsim.numerics.draws import first_best


class FictitiousPlay(Player):
    """Plays the best reply to all of the opponent's earlier moves, and the first such on a tie.

    The state is what each move would have earned so far, less the best of that a round ago. So the rivals for the
    lead stay small however long the run. Those that only rounding parts from the leader are tied with it.
    """

    def init(self, key: Key[Array, ""], seat: Seat) -> Float[Array, " moves"]:
        return jnp.zeros(seat.moves)

    def choose(self, state: Float[Array, " moves"], pattern: None, key: Key[Array, ""]) -> Int[Array, ""]:
        return first_best(state)

    def learn(self, state: Float[Array, " moves"], turn: Turn, key: Key[Array, ""]) -> Float[Array, " moves"]:
        state = (state - state.max()) + (turn.payoffs - turn.earned)
        rounding = (1e-10 if state.dtype == jnp.float64 else 1e-6) * (turn.payoffs.max() - turn.payoffs.min())
        return jnp.where(state >= state.max() - rounding, state.max(), state)

    def strategy(self, state: Float[Array, " moves"]) -> Float[Array, " moves"]:
        return (jnp.arange(len(state)) == first_best(state)).astype(float)


class _Stationary(Player):
    def choose(self, state: Quenched, pattern: None, key: Key[Array, ""]) -> Int[Array, ""]:
        return state.value.draw(key)

    def strategy(self, state: Quenched) -> Float[Array, " moves"]:
        return state.value.probabilities


class FixedStrategy(_Stationary):
    """Draws each move from the same probabilities.

    Args:
        probabilities: one for each move; "uniform"; or "random", for a point of the simplex drawn for each replica.
    """

    probabilities: Float[ArrayLike, " moves"] | str

    def __init__(self, probabilities: Float[ArrayLike, " moves"] | str = "uniform") -> None:
        if isinstance(probabilities, str):
            self.probabilities = checks.choice("strategy", probabilities, ("uniform", "random"))
            return
        self.probabilities = values = checks.real("probabilities", probabilities, 0, 1, vector=True)
        if np.ndim(values) != 1 or (isinstance(values, np.ndarray) and abs(values.sum() - 1) > 1e-6):
            raise ValueError(f"probabilities must be a list that adds up to 1, not {probabilities}")

    def init(self, key: Key[Array, ""], seat: Seat) -> Quenched:
        if not isinstance(self.probabilities, str):
            weights = jnp.asarray(self.probabilities)
        elif self.probabilities == "random":
            weights = -jnp.log(draws.uniform(draws.words(key, (seat.moves,))))
        else:
            weights = jnp.ones(seat.moves)
        if len(weights) != seat.moves:
            raise ValueError(
                f"a fixed strategy has {len(weights)} probabilities, but its player has {seat.moves} moves"
            )
        return Quenched(Lottery.of(weights / weights.sum()))


class EquilibriumStrategy(_Stationary):
    """Draws each move from an exact optimal strategy of the game."""

    def init(self, key: Key[Array, ""], seat: Seat) -> Quenched:
        return Quenched(Lottery.of(seat.equilibrium()[0]))
