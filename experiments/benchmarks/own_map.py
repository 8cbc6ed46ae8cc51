"""A user's own Hénon map: its orbit beside his `vmap(scan)`, and its spectrum beside lyapax."""

import warnings

import jax
import jax.numpy as jnp
import lyapax
import numpy as np

import jaxsim as js
from experiments.benchmarks.timing import LEVEL, Way, compare, simulation

REPLICAS, BURN_IN, STEPS = 65_536, 1000, 10_000


def henon(point: jax.Array, a: float = 1.4, b: float = 0.3) -> jax.Array:
    x, y = point
    return jnp.stack([1 - a * x**2 + y, b * x])


def init(key: jax.Array) -> jax.Array:
    return 0.1 * jax.random.uniform(key, (2,))


MODEL = js.Map(henon, init, {"a": 1.4, "b": 0.3})


@jax.jit
@jax.vmap
def plain_jax(key: jax.Array) -> jax.Array:
    def step(carry: tuple, _: None) -> tuple:
        point = henon(carry[0])
        return (point, carry[1] + point), None

    (point, _), _ = jax.lax.scan(step, (init(key), jnp.zeros(2)), length=BURN_IN)
    return jax.lax.scan(step, (point, jnp.zeros(2)), length=STEPS)[0][1] / STEPS


def spectrum() -> np.ndarray:
    return js.lyapunov_spectrum(MODEL, replicas=REPLICAS, steps=1000, burn_in=BURN_IN, dtype="float32")[
        "exponents"
    ].values


@jax.jit
@jax.vmap
def with_lyapax(key: jax.Array) -> jax.Array:
    with warnings.catch_warnings(action="ignore"):  # It warns of float32, in which both sides run.
        return lyapax.lyapunov_spectrum(henon, init(key), 1.0, 1000, t_transient=float(BURN_IN)).exponents


def main() -> None:
    keys, ours = jax.random.split(jax.random.key(1), REPLICAS), simulation(MODEL, "mean", REPLICAS, STEPS, BURN_IN)
    compare(
        f"A user's Hénon map, {REPLICAS} replicas: mean",
        ours,
        Way("vmap(scan)", lambda: plain_jax(keys), ours.work, LEVEL),
    )
    compare(
        "The same: both exponents",
        Way("jaxsim", spectrum, REPLICAS * 2000),
        Way("lyapax, 4096 replicas", lambda: with_lyapax(keys[:4096]), 4096 * 2000, 3),
    )
