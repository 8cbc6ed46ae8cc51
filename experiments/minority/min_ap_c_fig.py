"""How often the majority of perceptrons sides with their centre of mass.

The thesis's caption finds the agreement with the formula "not so good" for N = 21. Here that size lies on its curve
too. We use random patterns and relative vectors of exactly equal length, which may be the difference.
"""

import numpy as np

from experiments.claims import value
from experiments.minority._perceptrons import learning
from experiments.study import Study, measured
from jaxsim import theory


def run(study: Study) -> None:
    axes, grid = study.axes("Perceptrons, M = 100: agreement with the centre of mass"), np.geomspace(0.005, 2.5, 100)
    checks = []
    for players, colour in (21, "C0"), (51, "C1"):
        summary = learning(players, study.quick)
        (norm, norm_error), (agreement, error) = measured(summary, "center_norm"), measured(summary, "agreement")
        axes.errorbar(norm, agreement, error, norm_error, fmt="o", color=colour, label=f"N = {players}")
        axes.plot(grid, theory.perceptron_agreement(grid, players), "--", color=colour)
        predicted = theory.perceptron_agreement(summary["center_norm"].sel(eta=0.1), players)
        checks.append(
            value(f"that chance at N = {players}, η = 0.1", predicted, measured(summary, "agreement", eta=0.1))
        )
    axes.plot([], [], "--", color="grey", label="theory")
    axes.set(xlabel="$C$", ylabel="probability of agreement", xscale="log")
    axes.legend()
    study.claim(
        "3.4.2",
        "The majority sides with the centre of mass with the chance 1 − arctan(√((π − 2)/(2NC²)))/π.",
        *checks,
        approximation="The thesis derives it for large N and M.",
    )
