"""The CSG's largest exponent and Kaplan-Yorke dimension, beside pynamicalsys and lyapax."""

import functools
import math
import warnings

import jax
import jax.numpy as jnp
import lyapax
import numba
import numpy as np
from jax.scipy.special import erf
from pynamicalsys import DiscreteDynamicalSystem

import jaxsim as js
from experiments.benchmarks.csg import starts
from experiments.benchmarks.timing import Way, compare

MEMORY, GAMMA, REPLICAS, BURN_IN, STEPS = 20, 12.0, 256, 1000, 5000
MODEL = js.models.ConfusedSequenceGenerator(MEMORY, GAMMA)


def ours() -> np.ndarray:
    chaos = js.lyapunov_spectrum(MODEL, replicas=REPLICAS, steps=STEPS, burn_in=BURN_IN)
    return np.column_stack([chaos["exponents"][:, 0], chaos["kaplan_yorke"]])


def answer(exponents: np.ndarray) -> np.ndarray:
    exponents = np.nan_to_num(np.asarray(exponents), nan=-np.inf)
    return np.column_stack([exponents.max(1), js.kaplan_yorke_dimension(exponents)])


def jax_step(state: jax.Array) -> jax.Array:
    x, w = state[:MEMORY], state[MEMORY:]
    s = -erf(GAMMA * jnp.sum(w * x))
    return jnp.concatenate([s[None], x[:-1], w + s / MEMORY * x])


@functools.partial(jax.jit, static_argnames=("k", "renorm_every"))
def with_lyapax(points: jax.Array, **tuning: int) -> jax.Array:
    def one(point: jax.Array) -> jax.Array:
        return lyapax.lyapunov_spectrum(jax_step, point, 1.0, STEPS, t_transient=float(BURN_IN), **tuning).exponents

    with warnings.catch_warnings(action="ignore"):  # It warns of float32, in which both sides run.
        return jax.vmap(one)(points)


@numba.njit
def numba_step(state: np.ndarray, parameters: np.ndarray) -> np.ndarray:
    x, w = state[:MEMORY], state[MEMORY:]
    s = -math.erf(parameters[0] * np.sum(w * x))
    return np.concatenate((np.array([s]), x[:-1], w + s / MEMORY * x))


@numba.njit
def numba_jacobian(state: np.ndarray, parameters: np.ndarray, *_: object) -> np.ndarray:
    x, w = state[:MEMORY], state[MEMORY:]
    field = parameters[0] * np.sum(w * x)
    matrix = np.zeros((2 * MEMORY, 2 * MEMORY))
    matrix[0] = -2 * parameters[0] / math.sqrt(math.pi) * math.exp(-(field**2)) * np.concatenate((w, x))
    for lag in range(MEMORY):
        matrix[MEMORY + lag] = x[lag] / MEMORY * matrix[0]
        matrix[MEMORY + lag, lag] -= math.erf(field) / MEMORY
        matrix[MEMORY + lag, MEMORY + lag] += 1
        if lag:
            matrix[lag, lag - 1] = 1
    return matrix


def with_pynamicalsys(points: np.ndarray, method: str) -> np.ndarray:
    system = DiscreteDynamicalSystem(
        mapping=numba_step, jacobian=numba_jacobian, system_dimension=2 * MEMORY, number_of_parameters=1
    )
    run = functools.partial(system.lyapunov, parameters=[GAMMA], method=method, transient_time=BURN_IN)
    return np.array([run(point.astype(float), BURN_IN + STEPS) for point in points])


def main() -> None:
    points, length = np.hstack(starts(MODEL, REPLICAS)), BURN_IN + STEPS
    # pynamicalsys takes one orbit at a time, so a few give its cost for a step.
    few = points[:12]
    compare(
        f"CSG, M = {MEMORY}, {REPLICAS} replicas: largest exponent and dimension",
        Way("jaxsim", ours, REPLICAS * length),
        Way("pynamicalsys, defaults", lambda: answer(with_pynamicalsys(few, "QR")), len(few) * length, 15),
        Way("pynamicalsys, QR_HH", lambda: answer(with_pynamicalsys(few, "QR_HH")), len(few) * length, 15),
        Way("lyapax, defaults", lambda: answer(with_lyapax(points)), REPLICAS * length, 10),
        Way(
            "lyapax, k=28, renorm_every=20",
            lambda: answer(with_lyapax(points, k=28, renorm_every=20)),
            REPLICAS * length,
            1 / 1.25,
        ),
    )
