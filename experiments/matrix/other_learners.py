"""Claims about the rule imp1, fictitious play, the reduced learner and the learning rate."""

import numpy as np

import jaxsim as js
from experiments.claims import between
from experiments.study import Study, average, averages, measured
from jaxsim import models


def run(study: Study) -> None:
    payoff = np.array([[2, 0], [1, -1], [0, -2]])
    game = models.MatrixGame(payoff, models.Network(rule="imp1"), models.FixedStrategy())
    norms = js.simulate(game, replicas=32, steps=100_000, observe="row_norms_trace")["row_norms_trace"]
    powers = np.log10(norms.sel(time=100_000) / norms.sel(time=10_000))
    laws = {"λ = 1": (0.95, 1.05), "λ = 0": (0.45, 0.55), "λ = −1": (-0.05, 0.05)}
    study.claim(
        "4.4.2",
        "Under the first rule, a norm grows linearly, as √α, or not at all, as the move's mean payoff λ is "
        "positive, zero or negative.",
        *(
            between(f"the power of α at {name}", *own, average(powers[:, move]))
            for move, (name, own) in enumerate(laws.items())
        ),
    )

    sizes, name = {"replicas": study.size(32, 8), "steps": 100_000}, "row_histogram_overlap"
    pair = averages(models.LearningGame(row="fictitious"), observe=name, **sizes)
    study.claim(
        "4.4.4",
        "The histograms of two fictitious players converge to the equilibrium.",
        between("R after 100,000 rounds", 0.99, 1, measured(pair, name)),
    )
    if study.quick:
        return

    def late_overlap(player: str, memory: int = 100, etas: tuple[float, ...] = (0.1,)) -> np.ndarray:
        """R over (η, replica, time), from α = 500 to 1000."""
        game = models.LearningGame(row=player, column=player, memory=memory)
        observe = {"R": js.Running("row_overlap", every=25 * memory)}
        runs = js.simulate(
            game, replicas=16, burn_in=500 * memory, steps=500 * memory, sweep={"eta": etas}, observe=observe
        )
        return runs["R"].values

    fast, usual, slow = late_overlap("network", etas=(1, 0.1, 0.01))
    calmer = average(late_overlap("network", 300)[0].std(1) / late_overlap("network", 30)[0].std(1))
    study.claim(
        "4.4.4",
        "Two networks fluctuate less about the equilibrium as M grows.",
        between("the fluctuation of R at M = 300 over that at M = 30", 0, 0.8, calmer),
    )
    study.claim(
        "4.4.4",
        "Two networks fluctuate less about the equilibrium as η falls.",
        between("the fluctuation of R at η = 0.01 over that at η = 1", 0, 0.8, average(slow.std(1) / fast.std(1))),
        discussion="This is the least certain of the discrepancies, since the thesis gives no η and no starting "
        "weights. The rule is unchanged if η and the weights are scaled together, so η matters only "
        "against the starting norm, and that is forgotten as the weights grow. We start from norms of 1, "
        "and take the standard deviation of R from α = 500 to 1000, at K = 20 and M = 100. A smaller η "
        "may well be calmer at earlier times, or from longer weights.",
    )
    ratio = average(late_overlap("reduced")[0].mean(1) / usual.mean(1))
    study.claim(
        "4.4.4",
        "A learner that keeps only the norms can stand in for the network.",
        between("R of two such learners over that of two networks", 0.95, 1.05, ratio),
    )
