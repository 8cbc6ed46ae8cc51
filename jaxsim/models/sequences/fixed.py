"""Perceptrons with fixed weights that feed their output back: the Bit Generator and the Sequence Generator."""

from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.special import erf
from jaxtyping import Array, ArrayLike, Bool, Float, Int, Key, Real

from jaxsim import checks
from jaxsim.core.model import Model, Quenched
from jaxsim.models.sequences import perceptron

Weights = Float[ArrayLike, " memory"] | None


class FixedState(NamedTuple):
    """The last M outputs, newest first, and the weight of each lag."""

    window: Real[Array, " memory"]
    weights: Quenched


def _start(key: Key[Array, ""], memory: int, weights: Weights, dtype: type) -> FixedState:
    window_key, weight_key = jax.random.split(key)
    weights = perceptron.random_weights(weight_key, 1.0, memory) if weights is None else weights
    return FixedState(jax.random.rademacher(window_key, (memory,), dtype), Quenched(jnp.asarray(weights)))


class BitGenerator(Model):
    """A perceptron with fixed weights that continues its own series of bits.

        s = sign(w·x),    x ← (s, x₁, ..., x_{M-1}),    sign 0 = +1

    The output is s. The window starts as fair ±1.

    Args:
        memory: M, the length of the window.
        weights: w. By default each replica draws its own, uniformly on the unit sphere.
    """

    memory: int = eqx.field(static=True)
    weights: Weights

    default_observables: ClassVar = ("mean",)

    def __init__(self, memory: int = 20, weights: Weights = None) -> None:
        self.memory = checks.integer("memory", memory)
        self.weights = None if weights is None else perceptron.for_each_lag("weights", weights, self.memory)

    def init(self, key: Key[Array, ""]) -> FixedState:
        return _start(key, self.memory, self.weights, jnp.int32)

    def step(self, state: FixedState, key: Key[Array, ""]) -> tuple[FixedState, Int[Array, ""]]:
        x, w = state
        s = jnp.where(jnp.sum(w.value * x) >= 0, 1, -1).astype(x.dtype)
        return FixedState(perceptron.shifted(x, s), w), s

    def default_dtype(self) -> str:
        return "float32"

    def default_burn_in(self) -> int:
        return max(1000, 20 * self.memory)


class SequenceGenerator(Model):
    """A perceptron with fixed weights that continues its own series of real numbers.

        s = erf(β w·x),    x ← (s, x₁, ..., x_{M-1})

    The output is s. The window starts as fair ±1.

    Args:
        memory: M, the length of the window.
        beta: β, the amplification.
        weights: w. By default each replica draws its own, uniformly on the unit sphere.
    """

    memory: int = eqx.field(static=True)
    beta: float
    weights: Weights

    default_observables: ClassVar = ("mean_square",)

    def __init__(self, memory: int = 20, beta: float = 1.0, weights: Weights = None) -> None:
        self.memory, self.beta = checks.integer("memory", memory), checks.real("beta", beta, minimum=0)
        self.weights = None if weights is None else perceptron.for_each_lag("weights", weights, self.memory)

    def init(self, key: Key[Array, ""]) -> FixedState:
        return _start(key, self.memory, self.weights, float)

    def step(self, state: FixedState, key: Key[Array, ""]) -> tuple[FixedState, Float[Array, ""]]:
        x, w = state
        s = erf(self.beta * jnp.sum(w.value * x))
        return FixedState(perceptron.shifted(x, s), w), s

    def absorbed(self, state: FixedState) -> Bool[Array, ""]:
        return perceptron.is_dead(state.window)

    def default_dtype(self) -> str:
        return "float32"

    def default_burn_in(self) -> int:
        return max(1000, 100 * self.memory)
