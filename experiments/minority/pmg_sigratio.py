"""What perceptrons gain over guessing, against the number of options.

The thesis draws the formula alone; the simulated points are our addition.
"""

import numpy as np

from experiments.claims import value
from experiments.study import Study, averages, measured
from jaxsim import models, theory


def run(study: Study) -> None:
    options, grid = study.size([2, 3, 4, 6, 10], [4]), np.arange(2, 21)
    # The theory needs M ≫ NQ. At N = 101, M = 400 and Q = 10, the volatility is a third above it.
    game, sizes = models.PerceptronMinorityGame(21, memory=8000, eta=0), {"replicas": study.size(32, 8), "steps": 2000}
    summary = averages(game, burn_in=0, sweep={"options": options}, observe="volatility", **sizes)

    axes = study.axes("Perceptrons at C = 0: the best volatility")
    axes.errorbar(options, *measured(summary, "volatility"), fmt="o", label="simulation, N = 21, M = 8000")
    axes.plot(grid, theory.perceptron_best_volatility(grid), "k.--", label="theory")
    axes.set(xlabel="$Q$", ylabel=r"$\sigma^2$ over that of guessing", xticks=grid[::2])
    axes.legend()

    study.claim(
        "3.7.2",
        "The best volatility, over that of guessers, rises from 1 − 2/π towards 1 as Q grows.",
        *(
            value(
                f"at Q = {count}",
                theory.perceptron_best_volatility(count),
                measured(summary, "volatility", options=count),
            )
            for count in options
        ),
        approximation="The thesis derives it for large N and M.",
    )
