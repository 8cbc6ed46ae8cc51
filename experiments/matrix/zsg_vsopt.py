"""A network against the equilibrium strategy.

Of our games, we draw the one with the median weight outside the support. In the thesis's one game, only the move
whose payoff is nearest to the value keeps an appreciable probability there. In ours, about two such moves usually do.
"""

from collections.abc import Callable

import numpy as np

from experiments.claims import Check, between, note
from experiments.matrix._games import with_matrices
from experiments.study import Study, average
from jaxsim import models, theory


def run(study: Study) -> None:
    observe = ["row_strategy", "row_norms", "row_angles"]
    runs = with_matrices(models.LearningGame(column="nash"), observe, replicas=study.size(64, 16), steps=10_000)
    means, strategy = runs["matrix"].dot(runs["column_optimum"], "column_move"), runs["row_strategy"]
    inside = runs["row_optimum"] > 0
    outside = strategy.where(~inside).sum("row_move")
    shown = np.argsort(outside.values)[len(outside) // 2]

    axes = study.axes("A network against the equilibrium: K = 20, M = 100, 10,000 steps, one game")
    for chosen, label in (inside[shown], "in the support"), (~inside[shown], "outside it"):
        axes.plot(means[shown, chosen], strategy[shown, chosen], "o", label=label)
    axes.axvline(runs["value"][shown].item(), color="grey", linestyle="--", label="value of the game")
    axes.set(xlabel=r"mean payoff $\lambda_i$", ylabel="probability $a_i$", ylim=(0, None))
    axes.legend()

    study.claim(
        "4.4.4",
        "Against the equilibrium strategy, the network strongly suppresses the moves outside the support.",
        between("their weight after 10,000 rounds, from about 1/2 at first", 0, 0.25, average(outside)),
        beside=[
            note(
                "how many of them keep a probability above 0.02", average(((strategy > 0.02) & ~inside).sum("row_move"))
            )
        ],
    )

    def error(name: str, integral: Callable[[np.ndarray], np.ndarray]) -> Check:
        errors = np.abs(strategy.values - [integral(norms) for norms in runs["row_norms"].values])
        return between(f"the largest error of the integral for the {name} decision", 0, 0.01, average(errors.max(1)))

    study.claim(
        "4.4.4",
        "At M = 100, the integral for orthogonal weights gives the strategy to 1%. The thesis cites that for the "
        "signed decision, and means that for the absolute one, which it uses.",
        error("signed", theory.outputs_signed),
        meant=[error("absolute", theory.outputs_absolute)],
    )
    cosines = np.cos(runs["row_angles"].values[:, *np.triu_indices(20, 1)])
    study.claim(
        "4.4.4",
        "The weights stay nearly orthogonal.",
        between("the rms cosine between them, at M = 100", 0, 0.2, average(np.sqrt(np.mean(cosines**2, 1)))),
    )
