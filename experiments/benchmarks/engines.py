"""Generated kernels beside scan, through the drivers with their default observables and tests."""

import functools
import statistics
from collections.abc import Callable

import jax
import jax.numpy as jnp

import jaxsim as js
from experiments.benchmarks.timing import ROUNDS, timed
from jaxsim import models


def csg(state: tuple[jax.Array, jax.Array], gamma: float) -> tuple[jax.Array, jax.Array]:
    x, w = state
    s = -jax.scipy.special.erf(gamma * jnp.sum(w * x))
    return jnp.concatenate([s[None], x[:-1]]), w + s / len(x) * x


def lorenz(point: jax.Array, rho: float) -> jax.Array:
    x, y, z = point
    return jnp.array([10 * (y - x), x * (rho - z) - y, x * y - 8 / 3 * z])


MAP = js.Map(csg, lambda key: (jax.random.normal(key, (50,)), jnp.full(50, 0.05)), {"gamma": 12.0})
FLOW = js.Flow(lorenz, lambda key: 10 + jax.random.normal(key, (3,)), {"rho": 28.0}, dt=0.01)
STOCHASTIC = models.StochasticMinorityGame(1001, switch_probability=0.4)

WORK: dict[str, tuple[Callable, js.Model, int, int]] = {
    "A user's CSG as a Map, M = 50": (js.simulate, MAP, 512, 10_000),
    "Built-in CSG, M = 50": (js.simulate, models.ConfusedSequenceGenerator(50), 4096, 20_000),
    "A user's flow of three variables": (js.simulate, FLOW, 4096, 30_000),
    "Its spectrum": (js.lyapunov_spectrum, FLOW, 512, 30_000),
    "Hénon's spectrum": (js.lyapunov_spectrum, models.Henon(), 2048, 30_000),
    "CSG spectrum, M = 20": (js.lyapunov_spectrum, models.ConfusedSequenceGenerator(20), 160, 10_000),
    "Table and observer, M = 12": (js.simulate, models.DecisionTable(12), 4096, 40_000),
    "CBG with its merit factor, M = 50": (js.simulate, models.ConfusedBitGenerator(50), 2048, 10_000),
    "Standard Minority Game, N = 301": (js.simulate, models.StandardMinorityGame(301, patterns=128), 128, 20_000),
    "Perceptrons, N = 51, M = 100": (js.simulate, models.PerceptronMinorityGame(), 128, 10_000),
    "Stochastic players, N = 1001, p = 0.4": (js.simulate, STOCHASTIC, 2048, 5_000),
}
BURN_IN = 1024


def main() -> None:
    print(f"\n{'':36}{'kernel, ns':>11}{'scan, ns':>10}{'ratio':>7}")
    for title, (driver, model, replicas, steps) in WORK.items():
        call = functools.partial(driver, model, replicas=replicas, steps=steps, burn_in=BURN_IN)
        runs = [lambda engine=engine, call=call: call(engine=engine)["status"] == "ok" for engine in ("kernel", "scan")]
        rounds = [[timed(run)[0] for run in runs] for _ in range(1 + ROUNDS)][1:]
        kernel, scan = (
            1e9 * statistics.median(own) / replicas / (BURN_IN + steps) for own in zip(*rounds, strict=True)
        )
        print(f"{title:36}{kernel:11.1f}{scan:10.1f}{statistics.median(b / a for a, b in rounds):7.1f}", flush=True)
