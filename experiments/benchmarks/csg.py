"""The Confused Sequence Generator's mean square, beside plain JAX and a compiled loop."""

import math

import jax
import jax.numpy as jnp
import numba
import numpy as np
from jax.scipy.special import erf

import jaxsim as js
from experiments.benchmarks.timing import Way, compare, simulation

MEMORY, GAMMA, REPLICAS, BURN_IN, STEPS = 50, 12.0, 4096, 1000, 10_000
MODEL = js.models.ConfusedSequenceGenerator(MEMORY, GAMMA)


def starts(model: js.Model, replicas: int) -> js.models.PerceptronState:
    return jax.tree.map(np.asarray, jax.vmap(model.init)(jax.random.split(jax.random.key(1), replicas)))


@jax.jit
@jax.vmap
def plain_jax(x: jax.Array, w: jax.Array) -> jax.Array:
    def step(carry: tuple, _: None) -> tuple:
        x, w, total = carry
        s = -erf(GAMMA * jnp.sum(w * x))
        return (jnp.concatenate([s[None], x[:-1]]), w + s / MEMORY * x, total + s * s), None

    (x, w, _), _ = jax.lax.scan(step, (x, w, 0.0), length=BURN_IN)
    return jax.lax.scan(step, (x, w, 0.0), length=STEPS)[0][2] / STEPS


@numba.njit(fastmath=True)
def compiled_loop(windows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """One replica after another, in float32, with the window as a view of the series so that nothing is shifted."""
    replicas, memory = windows.shape
    series, result = np.empty(BURN_IN + STEPS + memory, np.float32), np.zeros(replicas)
    for replica in range(replicas):
        series[-memory:], w = windows[replica], weights[replica].copy()
        for now in range(BURN_IN + STEPS, 0, -1):
            x, field = series[now : now + memory], np.float32(0)
            for lag in range(memory):
                field += w[lag] * x[lag]
            s = np.float32(-math.erf(np.float32(GAMMA) * field))
            change = s / np.float32(memory)
            for lag in range(memory):
                w[lag] += change * x[lag]
            series[now - 1] = s
        result[replica] = np.mean(series[:STEPS] ** 2)
    return result


def main() -> None:
    state, work = starts(MODEL, REPLICAS), REPLICAS * (BURN_IN + STEPS)
    compare(
        f"CSG, M = {MEMORY}, {REPLICAS} replicas: mean square",
        simulation(MODEL, "mean_square", REPLICAS, STEPS, BURN_IN),
        Way("vmap(scan)", lambda: plain_jax(*state), work, 3),
        Way("Numba loop", lambda: compiled_loop(*state), work, 5),
    )
