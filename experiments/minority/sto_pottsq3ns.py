"""The centres of the three peaks of the stochastic game with three options.

The thesis fits each peak. We average the sorted occupations instead.
"""

import numpy as np

from experiments.claims import value
from experiments.study import Study, averages, measured
from jaxsim import models, theory


def run(study: Study) -> None:
    probabilities, grid = np.arange(1, 20) / 20, np.linspace(0, 1, 301)
    game, sweep = models.StochasticMinorityGame(4001, options=3), {"switch_probability": probabilities}
    summary = averages(game, replicas=study.size(32, 4), steps=2000, sweep=sweep, observe="sorted_occupations")

    axes = study.axes("Uninformed stochastic players, Q = 3, N = 4001")
    for rank in range(3):
        axes.errorbar(
            probabilities, *measured(summary, "sorted_occupations", rank=rank), fmt="o", label=f"$n_{rank + 1}$"
        )
    axes.plot(grid, theory.stochastic_peak_centers(grid), "k--", label=["theory", None, None])
    axes.set(xlabel="$p$", ylabel="share of the players")
    axes.legend()

    study.claim(
        "3.7.5",
        "With three rooms and a large p, the peaks lie where the rate equations put them.",
        *(
            value(
                f"n_{rank + 1} at p = {p}",
                theory.stochastic_peak_centers(p)[rank],
                measured(summary, "sorted_occupations", switch_probability=p, rank=rank),
            )
            for p in (0.3, 0.9)
            for rank in (0, 2)
        ),
        approximation="The thesis neglects the fluctuations.",
    )
