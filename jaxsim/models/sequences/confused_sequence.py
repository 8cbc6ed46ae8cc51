"""The Confused Sequence Generator."""

import math
from collections.abc import Mapping
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.special import erf
from jaxtyping import Array, Bool, Float, Key

from jaxsim import checks
from jaxsim.core.model import Model
from jaxsim.models.sequences import perceptron
from jaxsim.models.sequences.perceptron import Rates
from jaxsim.observables.reductions import Mean, Observable


class PerceptronState(NamedTuple):
    """The last M outputs, newest first, and the weight of each lag."""

    window: Float[Array, " memory"]
    weights: Float[Array, " memory"]


class ConfusedSequenceGenerator(Model):
    """A perceptron that learns the opposite of its own continuous output, and feeds that back as input.

        s = -erf(β w·x),    w ← w + (η/M) s x,    x ← (s, x₁, ..., x_{M-1}),    β = γ/η

    The output is s. The window starts as fair ±1, and w on the sphere of radius 0.566 η.

    Args:
        memory: M, the length of the window.
        gamma: γ = βη, the amplification. It alone decides the dynamics; chaos lasts above about 5.8.
        eta: η, the learning rate. It sets the scale of the weights. With one for each lag, β is γ over their mean.
    """

    memory: int = eqx.field(static=True)
    gamma: float
    eta: Rates

    default_observables: ClassVar = ("mean_square", "weight_norm_squared")

    def __init__(self, memory: int = 20, gamma: float = 12.0, eta: Rates = 1.0) -> None:
        self.memory = checks.integer("memory", memory)
        self.gamma = checks.real("gamma", gamma, minimum=0)
        self.eta = perceptron.checked_rates(eta, self.memory)

    def init(self, key: Key[Array, ""]) -> PerceptronState:
        window_key, weight_key = jax.random.split(key)
        weights = perceptron.START_NORM * perceptron.random_weights(weight_key, self.eta, self.memory)
        return PerceptronState(jax.random.rademacher(window_key, (self.memory,), float), weights)

    def step(self, state: PerceptronState, key: Key[Array, ""]) -> tuple[PerceptronState, Float[Array, ""]]:
        x, w = state
        s = -erf(self.gamma / jnp.mean(self.eta) * jnp.sum(w * x))
        w = w + self.eta / self.memory * s * x
        return PerceptronState(perceptron.shifted(x, s), w), s

    def absorbed(self, state: PerceptronState) -> Bool[Array, ""]:
        return perceptron.is_dead(state.window)

    def observables(self) -> Mapping[str, Observable]:
        return {"weight_norm_squared": Mean(lambda state, s: jnp.sum(state.weights**2))}

    def default_dtype(self) -> str:
        return "float32"

    def default_burn_in(self) -> int:
        return max(1000, 20 * self.memory)

    def leading_exponents(self) -> int:
        return math.ceil(1.25 * self.memory) + 2
