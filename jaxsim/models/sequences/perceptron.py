"""What the perceptron generators share: the window, the learning rates and the start."""

from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Key, Shaped

from jaxsim import checks

Rates: TypeAlias = Float[ArrayLike, "*memory"]

START_NORM = 0.566
"""|w|/η at the start: the stationary norm of the Confused Bit Generator."""

DEAD = 1e-6
"""The mean square of the window below which a continuous sequence has died."""


def shifted(window: Shaped[Array, " memory"], newest: Shaped[Array, ""]) -> Shaped[Array, " memory"]:
    return jnp.concatenate([newest[None], window[:-1]])


def is_dead(window: Float[Array, " memory"]) -> Bool[Array, ""]:
    return jnp.mean(window**2) < DEAD


def for_each_lag(name: str, values: Float[ArrayLike, " memory"], memory: int) -> Float[ArrayLike, " memory"]:
    values = checks.real(name, values, vector=True)
    if np.shape(values) != (memory,):
        raise ValueError(f"{name} must have one value for each of the {memory} lags; its shape is {np.shape(values)}")
    return values


def checked_rates(eta: Rates, memory: int) -> Rates:
    """One learning rate, or one for each lag."""
    if np.ndim(eta) == 0:
        return checks.positive("eta", eta)
    eta = checks.real("eta", for_each_lag("eta", eta, memory), minimum=0, vector=True)
    if isinstance(eta, np.ndarray) and not eta.any():
        raise ValueError("eta must be above 0 for at least one lag")
    return eta


def random_weights(key: Key[Array, ""], rates: Rates, memory: int) -> Float[Array, " memory"]:
    """Weights whose norm is the mean rate. Their variances follow the rates, as in the stationary state."""
    mean = jnp.mean(rates)
    direction = jnp.sqrt(rates / mean) * jax.random.normal(key, (memory,))
    return mean * direction / jnp.linalg.norm(direction)
