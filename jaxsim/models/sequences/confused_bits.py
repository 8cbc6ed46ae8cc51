"""The Confused Bit Generator."""

import math
from collections.abc import Mapping
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, Key

from jaxsim import checks
from jaxsim.core.model import Model, Quenched
from jaxsim.models.sequences import perceptron
from jaxsim.models.sequences.perceptron import Rates
from jaxsim.numerics.keys import coin
from jaxsim.observables.reductions import Final, Mean, Observable
from jaxsim.observables.trace import Trace
from jaxsim.series.correlation import merit_factor


class CounterState(NamedTuple):
    """The last M outputs, newest first, and the weights as w_j = w⁰_j + (η_j/M) C_j."""

    window: Int[Array, " memory"]
    counters: Int[Array, " memory"]
    """C_j = Σ s x_j, the autocorrelation so far. It stays 0 at a lag that does not learn."""
    start: Quenched
    """w⁰, in units of the largest learning step, max(η)/M."""


class ConfusedBitGenerator(Model):
    """A perceptron that learns the opposite of its own binary output, and feeds that back as input.

        s = -sign(w·x),    w_j ← w_j + (η_j/M) s x_j,    x ← (s, x₁, ..., x_{M-1}),    sign 0 = +1

    The output is s. The window starts as fair ±1. The weights are kept as integer counters, so cycles are exact.

    Args:
        memory: M, the length of the window.
        eta: η, the learning rate, or one for each lag. A lag with rate 0 has weight 0.
        flip_probability: p_f, the chance that s is inverted before it is learned and shifted in.
        start_norm: |w| at the start, over the mean rate. The default is the stationary norm.
        frozen: weights that do not learn, by lag from 1, such as {10: 0.1}.
    """

    memory: int = eqx.field(static=True)
    eta: Rates
    flip_probability: float
    start_norm: float
    frozen: dict[int, float]
    noisy: bool = eqx.field(static=True)
    plain: bool = eqx.field(static=True)
    """Whether the weights stay so small, in equal steps, that floats hold them exactly."""

    default_observables: ClassVar[tuple[str, ...]] = ("weight_norm", "merit_factor")

    def __init__(
        self,
        memory: int = 20,
        eta: Rates = 1.0,
        flip_probability: float = 0.0,
        start_norm: float = perceptron.START_NORM,
        frozen: Mapping[int, float] | None = None,
    ) -> None:
        self.memory = checks.integer("memory", memory)
        self.eta = perceptron.checked_rates(eta, self.memory)
        self.flip_probability = checks.real("flip_probability", flip_probability, 0, 1)
        self.noisy = checks.is_random(self.flip_probability)
        self.start_norm = checks.real("start_norm", start_norm, minimum=0)
        if not isinstance(frozen, Mapping | None):
            raise TypeError(f"frozen must map lags to weights, such as {{10: 0.1}}, not be a {type(frozen).__name__}")
        self.frozen = {
            checks.integer("each lag in frozen", lag, 1, self.memory): checks.real("each weight in frozen", weight)
            for lag, weight in (frozen or {}).items()
        }
        calm = all(isinstance(value, float) for value in (self.flip_probability, self.start_norm))
        calm = calm and self.flip_probability == 0 and self.start_norm <= 2
        self.plain = calm and np.ndim(self.eta) == 0 and not self.frozen
        if self.frozen and not isinstance(self.eta, jax.Array) and not np.any(self.eta * self._unfrozen()):
            raise ValueError("frozen leaves no lag that learns; for fixed weights, use BitGenerator")

    def init(self, key: Key[Array, ""]) -> CounterState:
        window_key, weight_key = jax.random.split(key)
        start = self.memory * self.start_norm * perceptron.random_weights(weight_key, self._rates(), self.memory)
        start = _on_lattice(start, self.memory)
        for lag, weight in self.frozen.items():
            start = start.at[lag - 1].set(weight * self.memory / jnp.max(self.eta))
        window = jax.random.rademacher(window_key, (self.memory,), jnp.int32)
        return CounterState(window, jnp.zeros_like(window), Quenched(start))

    def step(self, state: CounterState, key: Key[Array, ""]) -> tuple[CounterState, Int[Array, ""]]:
        x, counters, start = state
        field = jnp.sum(self._in_steps(state) * x)
        s = _output(field, self.flip_probability, key if self.noisy else None).astype(x.dtype)
        counters = counters + (self._rates() > 0) * s * x
        return CounterState(perceptron.shifted(x, s), counters, start), s

    def weights(self, state: CounterState) -> Float[Array, " memory"]:
        """w itself."""
        return jnp.max(self.eta) / self.memory * self._in_steps(state)

    def observables(self) -> Mapping[str, Observable]:
        def square(state: CounterState, s: Int[Array, ""]) -> Float[Array, ""]:
            return (jnp.max(self.eta) / self.memory) ** 2 * jnp.sum(self._in_steps(state) ** 2)

        return {
            "weight_norm": Mean(lambda state, s: jnp.sqrt(square(state, s))),
            "weight_norm_squared": Mean(square),
            "merit_factor": Trace(lambda state, s: s.astype(float), then=merit_factor),
            "final_weights": Final(lambda state, s: self.weights(state), dims={"lag": range(1, self.memory + 1)}),
        }

    def diverged(self, state: CounterState) -> Bool[Array, ""]:
        """Noise above 1/2 lets the weights grow by up to a step a round, until the counters would overflow."""
        return jnp.abs(state.counters).max() > (2**22 if self.plain else 2**31) - 2**10

    def default_dtype(self) -> str:
        return "float32"

    def default_burn_in(self) -> int:
        """A weight relaxes in about M steps, and more slowly if its rate is small or the noise is near 1/2."""
        rates = np.atleast_1d(self.eta)
        slowness = rates.mean() / rates[rates > 0].min() / max(1 - 2 * self.flip_probability, 0.05) ** 2
        return max(1000, math.ceil(20 * self.memory * min(slowness, 1000)))

    def _in_steps(self, state: CounterState) -> Float[Array, " memory"]:
        return state.start.value + self._rates() * state.counters

    def _unfrozen(self) -> Float[np.ndarray, " memory"]:
        return np.array([lag + 1 not in self.frozen for lag in range(self.memory)], float)

    def _rates(self) -> Float[Array, " memory"] | int:
        """Over the largest one. Equal rates are exactly 1, so rounding decides no tie."""
        if np.ndim(self.eta) == 0 and not self.frozen:
            return 1
        largest = jnp.max(self.eta)
        return jnp.where(self.eta == largest, 1, self.eta / largest) * self._unfrozen()


def _output(field: Float[Array, ""], flip_probability: float | Array, key: Key[Array, ""] | None) -> Int[Array, ""]:
    flip = flip_probability == 1 if key is None else coin(key, flip_probability)
    return jnp.where((field >= 0) ^ flip, -1, 1)


def _on_lattice(start: Float[Array, " memory"], memory: int) -> Float[Array, " memory"]:
    """Round so finely that no statistic notices, yet coarsely enough for float32 to add the field up exactly.

    With equal rates, the bits then do not depend on the order of the sum, which varies with the batch and device.
    """
    spacing = 2.0 ** (math.ceil(math.log2(memory + 8)) - 19)
    return jnp.round(start / spacing) * spacing
