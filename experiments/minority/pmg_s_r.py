"""The volatility of fixed perceptrons with more than two options, against their overlap."""

import numpy as np

from experiments.claims import ROUGHLY, Check, value
from experiments.study import Study, averages, measured
from jaxsim import models, theory

PLAYERS = 41


def run(study: Study) -> None:
    axes = study.axes(f"Perceptrons, N = {PLAYERS}, M = 200")
    overlaps = np.array([-1 / (PLAYERS - 1), 0, 0.025, 0.05, 0.1, 0.15, 0.2])
    sizes = {
        "replicas": study.size(64, 8),
        "steps": study.size(5000, 1000),
        "burn_in": 0,
        "sweep": {"start_overlap": overlaps},
    }
    for options, colour in (4, "C1"), (3, "C0"):
        game, unit = (
            models.PerceptronMinorityGame(PLAYERS, options=options, memory=200, eta=0, start_overlap=0),
            theory.guessing_variance(options),
        )
        summary = averages(game, observe=["volatility", "sigma_min_squared"], **sizes)
        axes.errorbar(overlaps, *measured(summary, "volatility", unit), fmt="o", color=colour, label=f"Q = {options}")
        axes.plot(overlaps, unit * theory.perceptron_volatility(overlaps, PLAYERS, options), "--", color=colour)
    axes.plot([], [], "--", color="grey", label="first order in $R$")
    axes.set(xlabel="$R$", ylabel=r"$\sigma^2/N$")
    axes.legend()

    def variance(overlap: float) -> Check:
        ours = measured(summary, "volatility", unit, start_overlap=overlap)
        return value(
            f"σ²/N at Q = 3, R = {overlap:g}", unit * theory.perceptron_volatility(overlap, PLAYERS, 3), ours, ROUGHLY
        )

    def emptiest(overlap: float) -> Check:
        ours = measured(summary, "sigma_min_squared", start_overlap=overlap)
        return value(
            f"σ²_min/N at Q = 3, R = {overlap:g}",
            theory.perceptron_sigma_min_squared(overlap, PLAYERS, 3),
            ours,
            ROUGHLY,
        )

    study.claim(
        "3.7.2",
        "With Q rooms, σ²/N is linear in the overlap R.",
        *map(variance, overlaps[[0, 3, 6]]),
        approximation="The thesis calls it a first-order approximation.",
    )
    study.claim(
        "3.7.2",
        "σ²_min stands in the same ratio to σ² as for guessers.",
        *map(emptiest, overlaps[[0, 3]]),
        approximation="The thesis derives it for an R of order 1/N.",
        beside=[emptiest(overlaps[6])],
    )
