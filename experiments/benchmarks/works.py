"""The works by which speed is judged: the thesis's models, some classics, and models written as a user would."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import xarray as xr

import jaxsim as js
from jaxsim import models


@dataclasses.dataclass(frozen=True)
class Work:
    """A call of `simulate`; of `lyapunov_spectrum` if it has `vectors`; or of `large_deviations` if it has a tilt."""

    model: Callable[[], js.Model]
    replicas: int
    keywords: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    vectors: int | None = None
    interval: int = 16
    """The steps between two orthonormalisations in the plain loop."""
    dtype: str = "float32"

    def run(self, steps: int, **keywords: Any) -> xr.Dataset:
        driver, burn_in = (js.simulate, 0) if self.vectors is None else (js.lyapunov_spectrum, 1024)
        driver = js.large_deviations if "tilt" in self.keywords else driver
        usual = {"replicas": self.replicas, "dtype": self.dtype, "burn_in": burn_in, "progress": False}
        return driver(self.model(), steps=steps, **usual | dict(self.keywords) | keywords)


def _generator(x_and_w: Any, gamma: float) -> Any:
    x, w = x_and_w
    s = -jax.scipy.special.erf(gamma * w @ x)
    return jnp.concatenate([s[None], x[:-1]]), w + s / len(x) * x


def plain_csg(memory: int) -> js.Model:
    """Return the Confused Sequence Generator as a user's `Map`."""
    built_in = models.ConfusedSequenceGenerator(memory)
    return js.Map(_generator, lambda key: tuple(built_in.init(key)), {"gamma": 12.0})


def _heat_bath(spins: Any, key: Any, T: float) -> Any:
    luck, squares = jax.random.uniform(key, spins.shape), jnp.indices(spins.shape).sum(0) % 2
    for colour in range(2):
        neighbours = sum(jnp.roll(spins, shift, axis) for shift in (1, -1) for axis in (0, 1))
        drawn = jnp.where(luck < jax.nn.sigmoid(2 * neighbours / T), 1, -1)
        spins = jnp.where(squares == colour, drawn, spins)
    return spins


def ising(side: int) -> js.Model:
    """Return the Ising model on a square lattice, whose step is a sweep over both colours of a chessboard."""
    return js.Map(_heat_bath, lambda key: jnp.ones((side, side), int), {"T": 2.6})


def ising_energy(spins: Any) -> Any:
    return -jnp.sum(spins * (jnp.roll(spins, 1, 0) + jnp.roll(spins, 1, 1)))


def tempered_ising(side: int, rungs: int) -> js.Model:
    return js.Tempering(ising(side), ising_energy, {"T": [2.0 + 0.1 * rung for rung in range(rungs)]})


def _diffusion(x: Any, coupling: float) -> Any:
    mapped = 1 - 1.9 * x**2
    return (1 - coupling) * mapped + coupling / 2 * (jnp.roll(mapped, 1) + jnp.roll(mapped, -1))


def lattice(sites: int) -> js.Model:
    """Return a ring of coupled quadratic maps."""
    return js.Map(_diffusion, lambda key: jax.random.uniform(key, (sites,)), {"coupling": 0.3})


def network(units: int, flow: bool = False) -> js.Model:
    """Return a random network of rates, dx/dt = -x + g J tanh(x), as a flow or by Euler's method."""

    def init(key: Any) -> Any:
        x, couplings = map(jax.random.normal, jax.random.split(key), [(units,), (units, units)])
        return x, js.Quenched(couplings / units**0.5)

    def field(state: Any, gain: float) -> Any:
        x, couplings = state
        return gain * couplings.value @ jnp.tanh(x) - x, couplings

    def step(state: Any, gain: float) -> Any:
        x, couplings = state
        return 0.9 * x + 0.1 * gain * (couplings.value @ jnp.tanh(x)), couplings

    return js.Flow(field, init, {"gain": 4.0}, dt=0.1) if flow else js.Map(step, init, {"gain": 4.0})


def _well(x: Any) -> Any:
    return x - x**3


def _strength(x: Any) -> Any:
    return 0.7 + 0 * x


def _square(state: Any, output: Any) -> Any:
    return jnp.mean(jax.tree.leaves(state)[0] ** 2)


CSG, SQUARE, ALL = models.ConfusedSequenceGenerator, {"observe": {"square": _square}}, {"exponents": "all"}
CSG_OBSERVABLES = {"square": lambda state, _: state[0][0] ** 2, "norm": lambda state, _: jnp.sum(state[1] ** 2)}
CLONING = {"quantity": "exponent", "tilt": 1.0, "population": 1024, "noise": 1e-4, "check": False}
"""Its tests would run other populations too."""

WORKS = {
    "csg-50": Work(lambda: CSG(50), 2**18),
    "csg-50-plain": Work(lambda: plain_csg(50), 2**18, {"observe": CSG_OBSERVABLES}),
    "csg-50-few": Work(lambda: CSG(50), 4096),
    "csg-1000": Work(lambda: CSG(1000), 8192),
    "csg-20-spectrum": Work(lambda: CSG(20), 8192, vectors=27),
    "csg-50-spectrum": Work(lambda: CSG(50), 2048, vectors=65),
    "cbg-50": Work(lambda: models.ConfusedBitGenerator(50), 2**18, {"observe": "weight_norm"}),
    "table-12": Work(lambda: models.DecisionTable(12, observer_memory=11), 2**16),
    "standard-mg": Work(lambda: models.StandardMinorityGame(301, patterns=128), 2**14),
    "perceptron-mg": Work(lambda: models.PerceptronMinorityGame(51), 8192),
    "evolutionary-mg": Work(lambda: models.EvolutionaryMinorityGame(1001), 8192),
    "stochastic-mg": Work(lambda: models.StochasticMinorityGame(1001), 2**18),
    "random-game": Work(models.LearningGame, 4096),
    "lorenz": Work(models.Lorenz, 2**18),
    "lorenz-spectrum": Work(models.Lorenz, 2**18, vectors=3),
    "henon-spectrum": Work(models.Henon, 2**18, vectors=2, dtype="float64"),
    "lorenz-96-spectrum": Work(models.Lorenz96, 2048, ALL, vectors=40),
    "double-well": Work(lambda: js.Flow(_well, jax.random.normal, dt=0.01, noise=_strength), 2**18, SQUARE),
    "ising-64": Work(lambda: ising(64), 4096, {"observe": {"m2": lambda spins, _: spins.mean() ** 2}}),
    "tempered-ising-16": Work(lambda: tempered_ising(16, 8), 4096, {"observe": "energy", "check": False}),
    "cloned-henon": Work(models.Henon, 512, CLONING),
    "lattice-1024": Work(lambda: lattice(1024), 8192, SQUARE),
    "lattice-64-spectrum": Work(lambda: lattice(64), 1024, ALL, vectors=64, interval=1),
    "network-128": Work(lambda: network(128), 2048, SQUARE),
    "network-64-spectrum": Work(lambda: network(64, flow=True), 1024, ALL, vectors=64),
}
