"""Sound, stationary runs with exact answers, over many seeds: their doubts, and whether two errors cover the truth."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import random

import jaxsim as js
from jaxsim.models import Henon, Logistic, Lorenz, SkewTent


class Case(NamedTuple):
    call: Callable[..., xr.Dataset]
    variable: str
    truth: float
    """Of the variable's first entry."""


def autoregression(x: jax.Array, key: jax.Array, a: float) -> jax.Array:
    return a * x + jnp.sqrt(1 - a**2) * random.normal(key)


def telegraph(on: jax.Array, key: jax.Array) -> jax.Array:
    return jnp.where(random.uniform(key) < jnp.where(on == 1, 0.06, 0.02), 1 - on, on)


def iterated_functions(x: jax.Array, key: jax.Array) -> jax.Array:
    return jnp.where(random.bernoulli(key), x / 2, (x + 3) / 4)


def hopf(point: jax.Array) -> jax.Array:
    """A limit cycle along which the speed varies."""
    x, y = point
    return (1 - x**2 - y**2) * point + (1.2 + x) * jnp.array([-y, x])


def near(*start: float) -> Callable[[jax.Array], jax.Array]:
    return lambda key: jnp.array(start) + 0.05 * random.normal(key, (len(start),))


NOISE = js.Map(autoregression, random.normal, {"a": 0.9})
SWITCH = js.Map(telegraph, lambda key: random.bernoulli(key, 0.25).astype(int))
DECAY = js.Map(lambda dead, key: dead | random.bernoulli(key, 0.002), lambda key: False, absorbed=lambda dead: dead)
MEANS = partial(js.simulate, steps=2000, replicas=64)
SPECTRA = partial(js.lyapunov_spectrum, steps=2000, replicas=64)
VARIANCE = js.Mean(lambda state, x: (x, x**2), then=lambda means: means[1] - means[0] ** 2)

CASES = {
    "AR(1)": Case(partial(MEANS, NOISE), "mean_square", 1),
    "AR(1), 8 replicas": Case(partial(MEANS, NOISE, replicas=8), "mean", 0),
    "AR(1), 50 points": Case(partial(MEANS, NOISE, sweep={"a": np.linspace(0, 0.9, 50)}), "mean_square", 1),
    "AR(1), variance": Case(partial(MEANS, NOISE, steps=20_000, observe={"variance": VARIANCE}), "variance", 1),
    "AR(1), 200 bins": Case(
        partial(MEANS, NOISE, observe={"bins": js.Histogram(bins=200, range=(0, 5))}),
        "bins",
        math.erf(0.025 / 2**0.5) / 2,
    ),
    "Telegraph": Case(partial(MEANS, SWITCH), "mean", 0.25),
    "Censored decay": Case(partial(MEANS, DECAY, steps=500, replicas=256, observe="lifetime"), "lifetime", 500),
    "Logistic, mean": Case(partial(MEANS, Logistic(4.0), dtype="float64"), "mean_square", 3 / 8),
    "Skew tent": Case(partial(SPECTRA, SkewTent(0.3), dtype="float64"), "exponents", -math.log(0.3**0.3 * 0.7**0.7)),
    "Gauss map": Case(
        partial(SPECTRA, js.Map(lambda x: 1 / x % 1, random.uniform), dtype="float64"),
        "exponents",
        math.pi**2 / math.log(64),
    ),
    "Iterated functions": Case(
        partial(SPECTRA, js.Map(iterated_functions, random.uniform)), "exponents", -1.5 * math.log(2)
    ),
    "Hénon": Case(partial(SPECTRA, Henon()), "exponents", 0.41922),
    "Lorenz, mean of x": Case(partial(MEANS, Lorenz(), steps=10_000), "mean", 0),
    "Lorenz": Case(partial(SPECTRA, Lorenz(), steps=10_000), "exponents", 0.9056),
    "Limit cycle": Case(partial(SPECTRA, js.Flow(hopf, near(1, 0), dt=0.05), steps=4000), "exponents", 0),
}
"""Hénon's and Lorenz's exponents are not exact, but Sprott's values have errors far below those of these runs."""


def rows(seeds: int) -> Iterator[dict[str, Any]]:
    for name, (call, variable, truth) in CASES.items():
        doubted = covered = 0
        for seed in range(seeds):
            summary = js.summarize(call(seed=seed, progress=False))
            value, error = (summary[own].values.flat[0] for own in (variable, f"{variable}_stderr"))
            doubted, covered = doubted + (len(js.doubts(summary)) > 0), covered + (abs(value - truth) <= 2 * error)
        yield {"run": name, "calls": seeds, "with a doubt": doubted, "covered": int(covered)}
