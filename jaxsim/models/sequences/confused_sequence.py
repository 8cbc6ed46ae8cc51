"""The Confused Sequence Generator."""

import math
from collections.abc import Mapping
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.special import erf
from jaxtyping import Array, Bool, Float, Int, Key, PyTree

from jaxsim import checks
from jaxsim.engine.observables import Mean, Observable
from jaxsim.model import Model, Tile
from jaxsim.models.sequences import tape

START_NORM = 0.566
"""|w|/η at the start: the stationary norm of the Confused Bit Generator."""

DEAD = 1e-6
"""The mean square of the window below which the sequence has died."""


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
        eta: η, the learning rate. It sets the scale of the weights.
    """

    memory: int = eqx.field(static=True)
    gamma: float
    eta: float

    default_observables: ClassVar = ("mean_square", "weight_norm_squared")

    def __init__(self, memory: int = 20, gamma: float = 12.0, eta: float = 1.0) -> None:
        self.memory = checks.integer("memory", memory)
        self.gamma = checks.real("gamma", gamma, minimum=0)
        self.eta = checks.positive("eta", eta)

    def init(self, key: Key[Array, ""]) -> PerceptronState:
        window_key, weight_key = jax.random.split(key)
        direction = jax.random.normal(weight_key, (self.memory,))
        weights = START_NORM * self.eta * direction / jnp.linalg.norm(direction)
        return PerceptronState(jax.random.rademacher(window_key, (self.memory,), float), weights)

    def step(self, state: PerceptronState, key: Key[Array, ""]) -> tuple[PerceptronState, Float[Array, ""]]:
        x, w = state
        s = -erf(self.gamma / self.eta * jnp.sum(w * x))
        w = w + self.eta / self.memory * s * x
        x = jnp.concatenate([s[None], x[:-1]])
        return PerceptronState(x, w), s

    def absorbed(self, state: PerceptronState) -> Bool[Array, ""]:
        return jnp.mean(state.window**2) < DEAD

    def observables(self) -> Mapping[str, Observable]:
        return {"weight_norm_squared": Mean(lambda state, s: jnp.sum(state.weights**2))}

    def default_burn_in(self) -> int:
        return max(1000, 20 * self.memory)

    def leading_exponents(self) -> int:
        return math.ceil(1.25 * self.memory) + 2

    def tile(self) -> Tile:
        return _Taped(jnp.asarray(self.gamma / self.eta), jnp.asarray(self.eta / self.memory))


class _Taped(Tile):
    beta: Float[Array, " lanes"]
    rate: Float[Array, " lanes"]

    def pack(self, states: PerceptronState) -> PyTree:
        return tape.tape_of(states.window), states.weights.T

    def step(self, packed: PyTree, taken: Int[Array, ""], keys: Key[Array, " lanes"]) -> tuple[PyTree, Array]:
        outputs, w = packed
        outputs = tape.write(outputs, taken, -erf(self.beta * tape.sum_rows(w * tape.read(outputs, taken, len(w)))))
        # Reading s and x from the new tape lets XLA write it in place, and compute erf once.
        s, x = tape.read(outputs, taken + 1, 1), tape.read(outputs, taken, len(w))
        return (outputs, w + self.rate[None] * s * x), s[0]

    def unpack(self, packed: PyTree, taken: Int[Array, ""]) -> PerceptronState:
        outputs, w = packed
        return PerceptronState(tape.read(outputs, taken, len(w)).T, w.T)
