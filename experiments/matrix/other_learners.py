"""Claims about the rule imp1, fictitious play, the reduced learner and the learning rate."""

import numpy as np

import jaxsim as js
from experiments.study import Study, average, averages, measured
from jaxsim import models


def run(study: Study) -> None:
    payoff = np.array([[2, 0], [1, -1], [0, -2]])
    game = models.MatrixGame(payoff, models.Network(rule="imp1"), models.FixedStrategy())
    norms = js.simulate(game, replicas=32, steps=100_000, observe="row_norms_trace")["row_norms_trace"]
    powers = np.log10(norms.sel(time=100_000) / norms.sel(time=10_000))
    for move, (mean, power) in enumerate([(1, "1.0"), (0, "0.5"), (-1, "0.0")]):
        study.value("imp1", f"the power of α in the norm at λ = {mean}", power, average(powers[:, move]))

    sizes, name = {"replicas": study.size(32, 8), "steps": 100_000}, "row_histogram_overlap"
    pair = averages(models.LearningGame(row="fictitious"), observe=name, **sizes)
    study.between("fp-pair", "R of the histogram of two fictitious players", 0.99, 1, measured(pair, name))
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
    study.between("pair-M", "fluctuation of R at M = 300 over that at M = 30", 0, 0.8, calmer)
    study.between(
        "pair-eta", "fluctuation of R at η = 0.01 over that at η = 1", 0, 0.8, average(slow.std(1) / fast.std(1))
    )
    ratio = average(late_overlap("reduced")[0].mean(1) / usual.mean(1))
    study.value("reduced", "R of reduced learners over that of networks", "1.0", ratio)
