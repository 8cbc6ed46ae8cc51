"""A Confused Bit Generator whose whole series has the autocorrelation that its rates prescribe."""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Int, Key

from jaxsim.core.model import Quenched
from jaxsim.models.sequences.confused_bits import ConfusedBitGenerator, CounterState
from jaxsim.models.sequences.perceptron import Rates


class ShapedBitGenerator(ConfusedBitGenerator):
    """A Confused Bit Generator that starts with no weights and an empty window, and tosses coins to fill it.

    Its counters are then exactly the sums C_j of the series so far, and ⟨C_j²⟩ settles at about (π/8) Ση/η_j. After
    any other start, the bits before the series would add their own noise to each C_j. So run it without a burn-in.

    Args:
        memory: M, the length of the window.
        eta: the learning rate of each lag.
    """

    default_observables: ClassVar = ("merit_factor",)

    def __init__(self, memory: int = 20, eta: Rates = 1.0) -> None:
        super().__init__(memory, eta)

    def init(self, key: Key[Array, ""]) -> CounterState:
        empty = jnp.zeros(self.memory, jnp.int32)
        return CounterState(empty, empty, Quenched(jnp.zeros(self.memory)))

    def step(self, state: CounterState, key: Key[Array, ""]) -> tuple[CounterState, Int[Array, ""]]:
        flip_probability = jnp.where(state.window[-1] == 0, 0.5, 0.0)
        return ConfusedBitGenerator(self.memory, self.eta, flip_probability).step(state, key)  # type: ignore[arg-type]

    def default_burn_in(self) -> int:
        return 0
