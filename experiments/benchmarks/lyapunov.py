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
from experiments.benchmarks.timing import Way, compare, simulation

GAMMA, REPLICAS, BURN_IN, STEPS = 12.0, 256, 1000, 5000
LENGTH = BURN_IN + STEPS

TUNED = {20: {"k": 28, "renorm_every": 20}, 50: {"k": 62, "renorm_every": 50}}
"""For each M, about the fewest vectors and the longest interval with which lyapax gets the dimension right."""


def ours(memory: int = 20, replicas: int = REPLICAS) -> np.ndarray:
    model = js.models.ConfusedSequenceGenerator(memory, GAMMA)
    chaos = js.lyapunov_spectrum(model, replicas=replicas, steps=STEPS, burn_in=BURN_IN)
    return np.column_stack([chaos["exponents"][:, 0], chaos["kaplan_yorke"]])


def largest(model: js.Model) -> np.ndarray:
    return js.lyapunov_spectrum(model, replicas=64, steps=20_000, burn_in=20_000, exponents=1)["exponents"].values


def answer(exponents: np.ndarray) -> np.ndarray:
    exponents = np.nan_to_num(np.asarray(exponents), nan=-np.inf)
    return np.column_stack([exponents.max(1), js.kaplan_yorke_dimension(exponents)])


def jax_step(state: jax.Array) -> jax.Array:
    memory = len(state) // 2
    x, w = state[:memory], state[memory:]
    s = -erf(GAMMA * jnp.sum(w * x))
    return jnp.concatenate([s[None], x[:-1], w + s / memory * x])


@functools.partial(jax.jit, static_argnames=("k", "renorm_every"))
def with_lyapax(points: jax.Array, **tuning: int) -> jax.Array:
    def one(point: jax.Array) -> jax.Array:
        return lyapax.lyapunov_spectrum(jax_step, point, 1.0, STEPS, t_transient=float(BURN_IN), **tuning).exponents

    with warnings.catch_warnings(action="ignore"):  # It warns of float32, in which both sides run.
        return jax.vmap(one)(points)


@numba.njit
def numba_step(state: np.ndarray, parameters: np.ndarray) -> np.ndarray:
    memory = len(state) // 2
    x, w = state[:memory], state[memory:]
    s = -math.erf(parameters[0] * np.sum(w * x))
    return np.concatenate((np.array([s]), x[:-1], w + s / memory * x))


@numba.njit
def numba_jacobian(state: np.ndarray, parameters: np.ndarray, *_: object) -> np.ndarray:
    memory = len(state) // 2
    x, w = state[:memory], state[memory:]
    field = parameters[0] * np.sum(w * x)
    matrix = np.zeros((2 * memory, 2 * memory))
    matrix[0] = -2 * parameters[0] / math.sqrt(math.pi) * math.exp(-(field**2)) * np.concatenate((w, x))
    for lag in range(memory):
        matrix[memory + lag] = x[lag] / memory * matrix[0]
        matrix[memory + lag, lag] -= math.erf(field) / memory
        matrix[memory + lag, memory + lag] += 1
        if lag:
            matrix[lag, lag - 1] = 1
    return matrix


def with_pynamicalsys(points: np.ndarray, method: str) -> np.ndarray:
    system = DiscreteDynamicalSystem(
        mapping=numba_step, jacobian=numba_jacobian, system_dimension=points.shape[1], number_of_parameters=1
    )
    run = functools.partial(system.lyapunov, parameters=[GAMMA], method=method, transient_time=BURN_IN)
    return np.array([run(point.astype(float), LENGTH) for point in points])


def compare_at(memory: int, replicas: int, few: int) -> None:
    """The slow ways run a few replicas, which give their cost for a step."""
    points = np.hstack(starts(js.models.ConfusedSequenceGenerator(memory, GAMMA), replicas))
    tuning = ", ".join(f"{name}={value}" for name, value in TUNED[memory].items())
    compare(
        f"CSG, M = {memory}, {replicas} replicas: largest exponent and dimension",
        Way("jaxsim", functools.partial(ours, memory, replicas), replicas * LENGTH),
        Way("pynamicalsys, defaults", lambda: answer(with_pynamicalsys(points[:few], "QR")), few * LENGTH, 100),
        Way("pynamicalsys, QR_HH", lambda: answer(with_pynamicalsys(points[:few], "QR_HH")), few * LENGTH, 25),
        Way("lyapax, defaults", lambda: answer(with_lyapax(points[:few])), few * LENGTH),
        Way(f"lyapax, {tuning}", lambda: answer(with_lyapax(points, **TUNED[memory])), replicas * LENGTH, 1.25),
    )


def main() -> None:
    compare_at(20, REPLICAS, 8)
    compare_at(50, 64, 3)
    model = js.models.ConfusedSequenceGenerator(1000, GAMMA)
    orbit = simulation(model, "mean_square", 64, 20_000, 20_000)
    compare(
        "CSG, M = 1000, 64 replicas: largest exponent",
        Way("jaxsim", functools.partial(largest, model), orbit.work),
        Way("the orbit alone", orbit.run, orbit.work, 0.25),
        same_answer=False,
    )
