"""The length of the perceptrons' centre of mass against the learning rate."""

from experiments.minority._perceptrons import ETAS, GRID, learning
from experiments.study import Study, averages, measured
from jaxsim import models, theory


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

    for eta in (0.01, 0.1, 1):
        predicted = theory.perceptron_center_norm(eta, 51)
        study.value("N2", f"C at N = 51, η = {eta}", predicted, measured(summary, "center_norm", eta=eta))
    real = averages(
        models.PerceptronMinorityGame(eta=1, history="real"), replicas=study.size(64, 8), observe="center_norm"
    )
    study.value("N5", "C at N = 51, η = 1 with the real history", predicted, measured(real, "center_norm"))
