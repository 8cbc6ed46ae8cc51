"""The two peaks of the stochastic game at a fixed switching probability.

They narrow as N grows.
"""

import numpy as np

from experiments.claims import ROUGHLY, between, value
from experiments.study import Study, log_slope
from jaxsim import theory


def run(study: Study) -> None:
    axes, grid = study.axes("Stochastic game, p = 0.4"), np.linspace(-0.5, 0.5, 1000)
    for players, colour in (11, "C0"), (101, "C1"), (1001, "C2"):
        chain = theory.stochastic_chain(players, 0.4)
        axes.plot(
            chain.k / players, chain.probabilities * players, "o", markersize=3, color=colour, label=f"N = {players}"
        )
        axes.plot(grid, theory.stochastic_two_peaks(players, 0.4).density(grid), "--", color=colour)
    axes.plot([], [], "--", color="grey", label="two Gaussians")
    axes.set(xlabel=r"$\kappa = K/N$", ylabel="density, from the exact chain")
    axes.legend()

    sizes = np.array([101, 401, 1201])
    squares = np.array([theory.stochastic_chain(players, 2 / players**0.5).mean_square for players in sizes])
    study.claim(
        "3.6.2",
        "If p falls as 1/√N, then σ² grows as N.",
        value(
            "the power of N at p = 2/√N, N = 101 to 1201", 1, log_slope(np.log(sizes), squares, 0 * squares), ROUGHLY
        ),
        approximation="The thesis gives it as a scaling for large N, from numerical evidence.",
    )
    pi = theory.stochastic_chain(401, 2 / 401**0.5).probabilities
    study.claim(
        "3.6.2",
        "The distribution can have two peaks even then.",
        between("π at its centre over its peak, at p = 2/√N, N = 401", 0, 0.9, (pi[200] / pi.max(), 0)),
    )
