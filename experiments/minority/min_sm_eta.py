"""The perceptrons' volatility against the learning rate.

Slow learners do better than guessers, and fast ones herd.
"""

import numpy as np

from experiments.claims import value
from experiments.minority._perceptrons import ETAS, GRID, learning
from experiments.study import Study, averages, measured
from jaxsim import models, theory


def predicted(eta: np.ndarray | float, players: int) -> np.ndarray:
    overlap = theory.perceptron_overlap(theory.perceptron_center_norm(eta, players), players)
    return theory.perceptron_volatility(overlap, players)


def run(study: Study) -> None:
    axes = study.axes("Perceptrons, M = 100: volatility")
    for players, colour in (21, "C0"), (51, "C1"):
        summary = learning(players, study.quick)
        axes.errorbar(ETAS, *measured(summary, "volatility"), fmt="o", color=colour, label=f"N = {players}")
        axes.plot(GRID, predicted(GRID, players), "--", color=colour)
    axes.plot([], [], "--", color="grey", label="theory")
    axes.axhline(1, color="k", linestyle=":", label="guessing")
    axes.set(xlabel=r"$\eta$", ylabel=r"$\sigma^2/N$", xscale="log", yscale="log")
    axes.legend()

    study.claim(
        "3.4.2",
        "The volatility of learning perceptrons follows from C_fix.",
        *(
            value(f"σ²/N at N = 51, η = {eta}", predicted(eta, 51), measured(summary, "volatility", eta=eta))
            for eta in (0.01, 0.1, 1)
        ),
        approximation="The thesis derives it for large N and M.",
    )
    overlaps = theory.perceptron_overlap([0, 0.3, 2], 51)
    game = models.PerceptronMinorityGame(eta=0, start_overlap=0)
    fixed = averages(
        game, replicas=study.size(256, 16), burn_in=0, sweep={"start_overlap": overlaps}, observe="volatility"
    )
    formula = theory.perceptron_volatility(overlaps, 51)
    study.claim(
        "3.4.1",
        "The volatility of fixed perceptrons depends only on N and C, and is 1 − 2/π at best.",
        *(
            value(f"σ²/N at N = 51, C = {norm}", own, measured(fixed, "volatility", start_overlap=overlap))
            for norm, overlap, own in zip([0, 0.3, 2], overlaps, formula, strict=True)
        ),
        approximation='The thesis calls equal overlaps "a fair approximation" for large M.',
    )
