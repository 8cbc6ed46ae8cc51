"""Claims made in passing: the overlaps of random perceptrons, perceptrons with one input, and stochastic tables."""

import numpy as np

import jaxsim as js
from experiments.claims import value
from experiments.study import Study, average, averages, log_slope, measured
from jaxsim import models, theory

PLAYERS = 51


def overlap_variance(memory: int) -> tuple[np.ndarray, np.ndarray]:
    observe = {"r": js.Final(lambda state, played: state.populations["perceptrons"].relative.value)}
    game = models.PerceptronMinorityGame(PLAYERS, memory=memory)
    r = js.simulate(game, replicas=64, steps=1, burn_in=0, observe=observe)["r"].values
    overlaps = (r @ r.swapaxes(1, 2))[:, *np.triu_indices(PLAYERS, 1)]
    return average(np.mean((overlaps + 1 / (PLAYERS - 1)) ** 2, 1))


def run(study: Study) -> None:
    sizes = {"replicas": study.size(512, 16), "observe": "mean_square"}
    tables = averages(
        models.StochasticMinorityGame(101, options=2, switch_probability=0.05, patterns=8, history="real"), **sizes
    )
    plain = theory.stochastic_chain(101, 0.05).mean_square
    study.claim(
        "3.6.5",
        "A memory does not change the stochastic players' loss.",
        value(
            "σ² with a memory of 3, at N = 101, p = 0.05", plain, measured(tables, "mean_square"), source="without one"
        ),
    )
    if study.quick:
        return
    single = averages(models.PerceptronMinorityGame(PLAYERS, memory=1, eta=1e-4), burn_in=50_000, **sizes)
    study.claim(
        "3.6.5",
        "Perceptrons with one input reach σ² = 1 if they learn slowly.",
        value("σ² at N = 51, η = 0.0001", 1, measured(single, "mean_square")),
    )
    memories = [50, 400]
    power = log_slope(np.log(memories), *np.transpose([overlap_variance(memory) for memory in memories]))
    study.claim(
        "3.4.1",
        "The variance of the overlaps r_i·r_j is of order 1/M.",
        value("the power of M, from 50 to 400", -1, power),
    )
