"""The perceptrons' volatility against the learning rate."""

import numpy as np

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

    for eta in (0.01, 0.1, 1):
        study.value("N3", f"σ²/N at N = 51, η = {eta}", predicted(eta, 51), measured(summary, "volatility", eta=eta))
    overlaps = theory.perceptron_overlap([0, 0.3, 2], 51)
    game = models.PerceptronMinorityGame(eta=0, start_overlap=0)
    fixed = averages(
        game, replicas=study.size(256, 16), burn_in=0, sweep={"start_overlap": overlaps}, observe="volatility"
    )
    for norm, overlap in zip([0, 0.3, 2], overlaps, strict=True):
        ours = measured(fixed, "volatility", start_overlap=overlap)
        study.value("N1", f"σ²/N at N = 51, C = {norm}", theory.perceptron_volatility(overlap, 51), ours)
