"""A network against the equilibrium strategy."""

import numpy as np

from experiments.matrix._games import with_matrices
from experiments.study import Study, average
from jaxsim import models, theory


def run(study: Study) -> None:
    observe = ["row_strategy", "row_norms", "row_angles"]
    runs = with_matrices(models.LearningGame(column="nash"), observe, replicas=study.size(64, 16), steps=10_000)
    means, strategy = runs["matrix"].dot(runs["column_optimum"], "column_move"), runs["row_strategy"]
    inside = runs["row_optimum"] > 0

    axes = study.axes("A network against the equilibrium: K = 20, M = 100, 10,000 steps, one game")
    for chosen, label in (inside[0], "in the support"), (~inside[0], "outside it"):
        axes.plot(means[0, chosen], strategy[0, chosen], "o", label=label)
    axes.axvline(runs["value"][0].item(), color="grey", linestyle="--", label="value of the game")
    axes.set(xlabel=r"mean payoff $\lambda_i$", ylabel="probability $a_i$", ylim=(0, None))
    axes.legend()

    outside = average(strategy.where(~inside).sum("row_move"))
    study.between("vs-nash", "weight outside the support after 10,000 steps; 1/2 at first", 0, 0.25, outside)
    for name, integral in ("absolute", theory.outputs_absolute), ("signed", theory.outputs_signed):
        errors = np.abs(strategy.values - [integral(norms) for norms in runs["row_norms"].values])
        study.between(
            "orth", f"largest error in a of the integral for the {name} decision", 0, 0.01, average(errors.max(1))
        )
    cosines = np.cos(runs["row_angles"].values[:, *np.triu_indices(20, 1)])
    study.between(
        "angles",
        "rms cosine between the weights, said to scatter about 0",
        0,
        0.2,
        average(np.sqrt(np.mean(cosines**2, 1))),
    )
