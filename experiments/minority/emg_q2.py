"""The strategies that survive in the evolutionary game."""

import numpy as np

from experiments.minority._evolution import draw_density, evolve, final
from experiments.study import Study, average
from jaxsim import models


def end_density(p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return average(5 * (np.abs(p - 0.5) > 0.4).mean((-1, -2)))


def run(study: Study) -> None:
    p = evolve(study, models.EvolutionaryMinorityGame(1001), [final("probabilities")])["probabilities"].values
    axes = study.axes("Evolutionary game, N = 1001, d = −10")
    draw_density(axes, p, fmt="o-")
    axes.set(xlabel="$p$", ylabel="density", ylim=(0, None))

    study.between("E1", "density of p in the outer tenths", 1.5, np.inf, end_density(p))
    small = evolve(study, models.EvolutionaryMinorityGame(), [final("probabilities")], sweep={"threshold": [-10, -40]})
    for threshold, own in small["probabilities"].groupby("threshold"):
        (mean, error), (reference, its_error) = end_density(own.values[0]), end_density(p)
        quantity = f"the same at N = 101, d = {threshold:g}, beside N = 1001, d = −10"
        study.value("E2", quantity, reference, (mean, np.hypot(error, its_error)))
