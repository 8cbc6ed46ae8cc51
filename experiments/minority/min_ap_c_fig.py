"""How often the majority of perceptrons sides with their centre of mass."""

import numpy as np

from experiments.minority._perceptrons import learning
from experiments.study import Study, measured
from jaxsim import theory


def run(study: Study) -> None:
    axes, grid = study.axes("Perceptrons, M = 100: agreement with the centre of mass"), np.geomspace(0.005, 2.5, 100)
    for players, colour in (21, "C0"), (51, "C1"):
        summary = learning(players, study.quick)
        (norm, norm_error), (agreement, error) = measured(summary, "center_norm"), measured(summary, "agreement")
        axes.errorbar(norm, agreement, error, norm_error, fmt="o", color=colour, label=f"N = {players}")
        axes.plot(grid, theory.perceptron_agreement(grid, players), "--", color=colour)
        predicted = theory.perceptron_agreement(summary["center_norm"].sel(eta=0.1), players)
        study.value("N4", f"agreement at N = {players}, η = 0.1", predicted, measured(summary, "agreement", eta=0.1))
    axes.plot([], [], "--", color="grey", label="theory")
    axes.set(xlabel="$C$", ylabel="probability of agreement", xscale="log")
    axes.legend()
