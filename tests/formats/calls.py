"""The calls whose results and half-finished checkpoints each release has stored, in a folder named by its commit.

Each checkpoint was interrupted with some tiles finished, one under way and, where there are enough, others not begun.
"""

import jax
import jax.numpy as jnp
import numpy as np

import jaxsim as js
from jaxsim import models


def _averages(model, **own):
    return lambda steps=300, **rest: js.simulate(model, steps=steps, replicas=5, burn_in=70, seed=3, **own, **rest)


CALLS = {
    "csg": _averages(models.ConfusedSequenceGenerator(5, 3.0), observe=["mean_square", "lifetime", "final_state"]),
    "cbg": _averages(models.ConfusedBitGenerator(6, flip_probability=0.1), observe=["trace", "weight_norm_squared"]),
    "table": _averages(models.DecisionTable(4), sweep={"memory": [3, 6], "flip_probability": [0.3, 0.7]}),
    "standard-mg": _averages(models.StandardMinorityGame(11, patterns=8)),
    "perceptron-mg": _averages(models.PerceptronMinorityGame(5, memory=4)),
    "evolutionary-mg": _averages(models.EvolutionaryMinorityGame(11)),
    "stochastic-mg": _averages(models.StochasticMinorityGame(301, switch_probability=0.4)),
    "matrix": _averages(
        models.MatrixGame([[2, -1], [-1, 1]], models.FictitiousPlay(), models.FixedStrategy([0.25, 0.75])),
        observe=["row_histogram", "payoff_trace"],
    ),
    "spectrum": lambda steps=300, **rest: js.lyapunov_spectrum(
        models.Henon(a=0.5), steps=steps, replicas=5, burn_in=51, running_every=100, **rest
    ),
    "piloted": lambda steps=4500, **rest: js.lyapunov_spectrum(
        js.Map(lambda x: _RATES * x, lambda key: 0 * _RATES), steps=steps, replicas=3, burn_in=100, exponents=2, **rest
    ),
    "covariant": lambda steps=100, **rest: js.covariant_vectors(
        models.Lozi(0.5, 0.2), steps=steps, replicas=3, burn_in=100, lead_out=100, **rest
    ),
    "cycles": lambda steps=10_000, **rest: js.find_cycles(
        models.ConfusedBitGenerator(8), steps=steps, replicas=40, **rest
    ),
}
_RATES = 0.9 ** np.arange(-1.0, 19)


def _forced(x, t, drive):
    return drive * jnp.cos(t) - x


SINCE_F8FBF40 = CALLS | {
    "sgen": _averages(models.SequenceGenerator(4, 0.5)),
    "bg": _averages(models.BitGenerator(5), observe=["mean", {"bins": js.Histogram(bins=2, range=(-2, 2))}]),
    "plain-cbg": _averages(models.ConfusedBitGenerator(6)),
    "learner": _averages(
        models.MatrixGame([[2, -1], [-1, 1]], models.Network(4, rule="hebb"), models.FixedStrategy([0.25, 0.75])),
        observe=["row_histogram", "payoff"],
    ),
    "flow": _averages(
        js.Flow(_forced, jax.random.normal, {"drive": 1.0}, dt=0.1, period=2 * np.pi),
        observe=["mean_square", "mean_square_autocorrelation_time", {"x": js.Trace(every=50)}],
        dtype="float64",
    ),
    "noisy": _averages(js.Flow(jnp.negative, jax.random.normal, dt=0.05, noise=lambda x: 0.5), repeats=2),
    "delay": _averages(js.DelayFlow(lambda x, past: 1 - past, jax.random.uniform, delay=0.5, dt=0.1)),
    "hamiltonian": _averages(models.HenonHeiles(energy=0.02), dtype="float64"),
    "audited": lambda steps=600, **rest: js.lyapunov_spectrum(
        js.Map(lambda x: _RATES * x, lambda key: 0 * _RATES), steps=steps, replicas=3, burn_in=100, interval=4, **rest
    ),
    "windows": lambda steps=300, **rest: js.finite_time_exponents(
        models.Henon(a=0.5), steps=steps, window=50, replicas=5, burn_in=100, **rest
    ),
    "alignment": lambda steps=300, **rest: js.alignment_index(
        models.StandardMap(0.1), steps=steps, replicas=5, dtype="float64", **rest
    ),
    "diagram": lambda steps=300, **rest: js.orbit_diagram(
        models.Logistic(), steps=steps, burn_in=100, sweep={"r": [2.8, 3.2, 3.5]}, **rest
    ),
    "attractors": lambda steps=300, **rest: js.find_attractors(
        js.Map(lambda x: jnp.tanh(2 * x), jax.random.normal), steps=steps, replicas=8, burn_in=100, **rest
    ),
}
