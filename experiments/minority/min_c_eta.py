"""The length of the perceptrons' centre of mass against the learning rate.

It grows as √η at first, and then joins the line of a single confused perceptron.
"""

import numpy as np
from scipy import integrate

import jaxsim as js
from experiments.claims import note, value
from experiments.minority._perceptrons import ETAS, GRID, learning
from experiments.study import Study, averages, measured
from jaxsim import models, theory


def descent(study: Study, players: int = 51, eta: float = 0.1, start: float = 0.3, alpha: int = 3) -> None:
    """From above its fixed point, C² falls as the flow says."""
    game = models.PerceptronMinorityGame(
        players, eta=eta, start_overlap=float(theory.perceptron_overlap(start, players))
    )
    observe = {"square": js.Final(lambda state, played: (state.populations["perceptrons"].center ** 2).sum())}
    ours = measured(
        averages(game, replicas=study.size(256, 64), steps=100 * alpha, burn_in=0, observe=observe), "square"
    )

    def printed(square: np.ndarray, time: float) -> np.ndarray:
        gain = np.sqrt(2 * players / (np.pi - 2) / (1 + 2 * players * (np.pi - 2) * square))
        return eta**2 - 4 * eta / np.sqrt(2 * np.pi) * gain * square

    def meant(square: np.ndarray, time: float) -> np.ndarray:
        return theory.perceptron_center_drift(np.sqrt(square), eta, players)

    first, second = (integrate.odeint(flow, start**2, [0, alpha])[-1] for flow in (printed, meant))
    study.claim(
        "3.4.2",
        "C² follows a differential equation with 1 + 2N(π − 2)C² under its root. 1 + 2NC²/(π − 2) is meant, from "
        "which the printed fixed point follows.",
        value(f"C² at α = {alpha}, from C = {start}, at N = {players}, η = {eta}", first, ours),
        meant=[value("the same", second, ours)],
        approximation="The thesis derives it for large N and M.",
    )


def run(study: Study) -> None:
    axes = study.axes("Perceptrons, M = 100: centre of mass")
    for players, colour in (21, "C0"), (51, "C1"):
        summary = learning(players, study.quick)
        axes.errorbar(ETAS, *measured(summary, "center_norm"), fmt="o", color=colour, label=f"N = {players}")
        axes.plot(GRID, theory.perceptron_center_norm(GRID, players), "--", color=colour)
    axes.plot([], [], "--", color="grey", label="theory")
    axes.plot(GRID, theory.perceptron_linear_center_norm(GRID), "k:", label=r"$N \to \infty$")
    axes.set(xlabel=r"$\eta$", ylabel="$C$", xscale="log", yscale="log")
    axes.legend()

    descent(study)
    real = averages(
        models.PerceptronMinorityGame(eta=1, history="real"), replicas=study.size(64, 8), observe="center_norm"
    )
    study.claim(
        "3.4.2",
        "The centre of mass settles at the length C_fix.",
        *(
            value(
                f"C at N = 51, η = {eta}",
                theory.perceptron_center_norm(eta, 51),
                measured(summary, "center_norm", eta=eta),
            )
            for eta in (0.01, 0.1, 1)
        ),
        approximation="The thesis derives it for random patterns, and for large N and M.",
        beside=[note("C at η = 1 with the real history as the pattern", measured(real, "center_norm"))],
    )
