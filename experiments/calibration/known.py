"""Systems with known answers, written as a student would write them, for calls with no options.

Each is awkward in one way: it relaxes slowly, starts far away, has a coarse step, multiplicative noise or a force.
The answers are exact, but for those of chaotic Lorenz orbits and of van der Pol's cycle, which are numerical.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import xarray as xr
from jax import random
from scipy import integrate, special

import jaxsim as js


class Known(NamedTuple):
    call: Callable[..., xr.Dataset]
    variable: str
    truth: float
    entry: int = 0
    size: float = 0
    """The size of the quantity, by which an answer of zero is judged."""


def mean(model: js.Model, truth: float, entry: int = 0, size: float = 0, name: str = "mean") -> Known:
    return Known(partial(js.simulate, model, observe=name), name, truth, entry, size)


def mean_square(model: js.Model, truth: float, entry: int = 0) -> Known:
    return mean(model, truth, entry, name="mean_square")


def observed(model: js.Model, observable: Any, truth: float) -> Known:
    return Known(partial(js.simulate, model, observe={"it": observable}), "it", truth)


def exponent(model: js.Model, truth: float, entry: int = 0, size: float = 0) -> Known:
    return Known(partial(js.lyapunov_spectrum, model), "exponents", truth, entry, size)


def near(*start: float, spread: float = 0.1) -> Callable[[jax.Array], jax.Array]:
    return lambda key: jnp.array(start) + spread * random.normal(key, (len(start),))


def lorenz(point: jax.Array, rho: float = 28.0) -> jax.Array:
    x, y, z = point
    return jnp.array([10 * (y - x), x * (rho - z) - y, x * y - 8 / 3 * z])


def van_der_pol(point: jax.Array) -> jax.Array:
    x, v = point
    return jnp.array([v, 20 * (1 - x**2) * v - x])


def hopf(point: jax.Array) -> jax.Array:
    x, y = point
    return (1 - x**2 - y**2) * point + 3 * jnp.array([-y, x])


def spring(point: jax.Array) -> jax.Array:
    return jnp.array([point[1], -point[0]])


def on_the_circle(key: jax.Array) -> jax.Array:
    angle = random.uniform(key, maxval=2 * jnp.pi)
    return jnp.array([jnp.cos(angle), jnp.sin(angle)])


def kepler(q: jax.Array, p: jax.Array) -> jax.Array:
    return p @ p / 2 - 1 / jnp.linalg.norm(q)


def at_the_far_end(key: jax.Array) -> tuple[jax.Array, jax.Array]:
    return jnp.array([1.9, 0]), jnp.array([0, (0.1 / 1.9) ** 0.5])


def resonator(point: jax.Array, t: jax.Array) -> jax.Array:
    x, v = point
    return jnp.array([v, jnp.cos(1.1 * t) - x - 0.02 * v])


def pulses(x: jax.Array, t: jax.Array) -> jax.Array:
    return 50 * jnp.exp(-jnp.pi * ((t % 10 - 5.03) / 0.02) ** 2) - 0.05 * x


def two_states(on: jax.Array, key: jax.Array) -> jax.Array:
    return jnp.where(random.uniform(key) < jnp.where(on == 1, 3e-4, 1e-4), 1 - on, on)


def autoregression(a: float, start: Callable[[jax.Array], Any]) -> js.Map:
    return js.Map(lambda x, key: a * x + math.sqrt(1 - a**2) * random.normal(key), start)


def noisy(field: Callable[..., Any], noise: Callable[..., Any], start: float, dt: float, **keywords: Any) -> js.Flow:
    return js.Flow(field, lambda key: start, dt=dt, noise=noise, **keywords)


def root(x: jax.Array) -> jax.Array:
    return jnp.sqrt(jnp.maximum(x, 0))


def boltzmann_square(energy: Callable[[float], float]) -> float:
    weight, squares = (integrate.quad(lambda x, n=n: x**n * math.exp(-energy(x)), -9, 9)[0] for n in (0, 2))
    return squares / weight


def escape_time(level: float) -> float:
    """The mean time in which dx = -x dt + dW goes from 0 to the level."""
    return math.sqrt(math.pi) * integrate.quad(lambda y: special.erfcx(-y), 0, level)[0]


VARIANCE = js.Mean(lambda x, _: jnp.array([x, x * x]), then=lambda means: means[1] - means[0] ** 2)

SYSTEMS = {
    "Slow decay": mean(js.Map(lambda x: 0.9995 * x + 0.001, random.uniform), 2),
    "Slow flow": mean(js.Flow(lambda x: 0.01 * (3 - x), random.uniform, dt=0.01), 3),
    "Slow noise, from afar": mean_square(autoregression(0.999, lambda key: 20.0), 1),
    "Slow noise, variance": observed(autoregression(0.998, random.normal), VARIANCE, 1),
    "Slow switch": mean(js.Map(two_states, lambda key: 1), 0.25),
    "Autocorrelation time": mean(autoregression(0.98, random.normal), 49.5, name="mean_autocorrelation_time"),
    "Logistic growth from a seed": mean(js.Flow(lambda x: 0.1 * x * (1 - x), lambda key: 1e-6, dt=0.01), 1),
    "Logistic map, mean": mean(js.Map(lambda x: 4 * x * (1 - x), random.uniform), 0.5),
    "Logistic map near a doubling": mean(js.Map(lambda x: 2.999 * x * (1 - x), random.uniform), 1 - 1 / 2.999),
    "Saturated neuron": exponent(js.Map(lambda x: jnp.tanh(25 * x), near(1)), math.log(25 / math.cosh(25) ** 2)),
    "Lorenz, from the origin": mean(js.Flow(lorenz, near(0, 0, 0), dt=0.01), 23.55, 2),
    "Lorenz, from afar": mean(js.Flow(lorenz, near(300, 300, 300), dt=0.01), 23.55, 2),
    "Lorenz, coarse": mean(js.Flow(lorenz, near(1, 1, 20), dt=0.1), 23.55, 2),
    "Lorenz, very coarse": exponent(js.Flow(lorenz, near(1, 1, 20), dt=0.25), 0.9056),
    "Lorenz, slightly coarse": exponent(js.Flow(lorenz, near(1, 1, 20), dt=0.04), -14.5723, 2),
    "Lorenz, transient chaos": exponent(js.Flow(lorenz, near(1, 1, 20), {"rho": 23.0}, dt=0.01), -0.0539533),
    "Van der Pol, stiff": exponent(js.Flow(van_der_pol, near(2, 0), dt=0.025), -34.4488, 1),
    "Limit cycle, coarse": mean_square(js.Flow(hopf, near(1, 0), dt=0.4), 0.5),
    "Fast decay, coarse": exponent(js.Flow(lambda x: 1 - 20 * x, random.uniform, dt=0.1), -20),
    "Spring, coarse": mean_square(js.Flow(spring, on_the_circle, dt=0.4), 0.5),
    "Spring, slightly coarse": mean_square(js.Flow(spring, on_the_circle, dt=0.22), 0.5),
    "Ornstein-Uhlenbeck, coarse": mean_square(noisy(lambda x: -x, lambda x: 1.0, 0.0, 1.0), 0.5),
    "Double well": mean_square(
        noisy(lambda x: x - x**3, lambda x: 1.0, 1.0, 0.1), boltzmann_square(lambda x: x**4 / 2 - x**2)
    ),
    "Noisy growth, Itô": mean(noisy(lambda x: x * (1 - x), lambda x: 0.8 * x, 0.5, 0.1), 1 - 0.32),
    "Noisy growth, Stratonovich": mean(
        noisy(lambda x: x * (1 - x), lambda x: 0.8 * x, 0.5, 0.1, calculus="stratonovich"), 1
    ),
    "Root noise": mean(noisy(lambda x: 0.2 - x, root, 0.2, 0.03), 0.2),
    "Root noise, milder": mean(noisy(lambda x: 0.4 - x, root, 0.4, 0.05), 0.4),
    "Wright-Fisher": mean_square(noisy(lambda x: 0.5 - x, lambda x: root(x * (1 - x)), 0.5, 0.02), 1 / 3),
    "Exit from an interval": observed(
        noisy(lambda x: 0 * x, lambda x: 1.0, 0.0, 0.01), js.FirstPassage(lambda x: abs(x) > 1), 100
    ),
    "Escape from a well": observed(
        noisy(lambda x: -x, lambda x: 1.0, 0.0, 0.05), js.FirstPassage(lambda x: x > 1.5), escape_time(1.5) / 0.05
    ),
    "Passage under a drift": observed(
        noisy(lambda x: 5 + 0 * x, lambda x: 1.0, 0.0, 0.01), js.FirstPassage(lambda x: x > 1), 20
    ),
    "Power law": mean(js.Flow(lambda x: -3 * (x - 1) ** 3, near(2), dt=0.01), 1),
    "Slow growth, exponent": exponent(
        js.Flow(lambda x: 0.001 * x * (1 - x), near(0.015, spread=0.001), dt=0.01), -0.001
    ),
    "Stiff start": mean(js.Flow(lambda x: 8 - x**3, near(30), dt=0.05), 2),
    "Eccentric planet": mean(js.HamiltonianFlow(kepler, at_the_far_end, dt=0.05), -0.5, name="energy"),
    "Slow force": mean(
        js.Flow(lambda x, t: jnp.sin(t / 10) - x, random.normal, dt=0.01, period=20 * math.pi), 0, size=1
    ),
    "Force with no period": mean_square(js.Flow(lambda x, t: jnp.sin(t / 5) - x, random.normal, dt=0.01), 0.5 / 1.04),
    "Resonance": mean_square(
        js.Flow(resonator, near(0, 0), dt=0.05, period=2 * math.pi / 1.1), 0.5 / (0.21**2 + 0.022**2)
    ),
    "Short pulses": mean(js.Flow(pulses, random.uniform, dt=0.1, period=10.0), 2),
    "Delay, coarse": exponent(js.DelayFlow(lambda x, past: -0.3 * past, near(1), delay=1.0, dt=0.25), -0.489402),
}
