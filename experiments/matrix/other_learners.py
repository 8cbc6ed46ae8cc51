"""Claims about the rule imp1, fictitious play, the reduced learner and the learning rate."""

import numpy as np
import scipy

import jaxsim as js
from experiments.claims import between, note
from experiments.study import Study, average, averages, measured
from jaxsim import models, theory


def at_equilibrium(strategy: np.ndarray) -> models.Network:
    """A network whose norms give this strategy. They are about 1, but tiny for the moves that it leaves out."""
    played, norms = strategy > 1e-9, np.full(len(strategy), 0.01)

    def misfit(logs: np.ndarray) -> np.ndarray:
        return np.append(theory.outputs_absolute(np.exp(logs)) - strategy[played], logs.mean())

    norms[played] = np.exp(scipy.optimize.least_squares(misfit, np.zeros(played.sum())).x)
    return models.Network(start_norm=norms)


def calming() -> list[float]:
    """In eight random games, the scatter of R from α = 500 to 1000 at a small η, over that at η = 1."""
    ratios, etas = [], [{"row_eta": eta, "column_eta": eta} for eta in (0.001, 1.0)]
    for payoff in np.random.default_rng(0).normal(size=(8, 20, 20)) * 20**0.5:
        solution, observe = js.equilibrium(payoff), {"R": js.Running("row_overlap", every=2500)}
        game = models.MatrixGame(payoff, at_equilibrium(solution.row), at_equilibrium(solution.column))
        runs = js.simulate(game, replicas=4, burn_in=50_000, steps=50_000, sweep=etas, observe=observe)
        small, large = runs["R"].values.std(2).mean(1)
        ratios.append(small / large)
    return ratios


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
        between(
            "the fluctuation of R at η = 0.001 over that at η = 1, from norms that give the equilibrium",
            0,
            0.8,
            average(calming()),
        ),
        beside=[
            note(
                "that at η = 0.01 over that at η = 1, from equal norms, where η is forgotten as the weights grow",
                average(slow.std(1) / fast.std(1)),
            )
        ],
    )
    ratio = average(late_overlap("reduced")[0].mean(1) / usual.mean(1))
    study.claim(
        "4.4.4",
        "A learner that keeps only the norms can stand in for the network.",
        between("R of two such learners over that of two networks", 0.95, 1.05, ratio),
    )
