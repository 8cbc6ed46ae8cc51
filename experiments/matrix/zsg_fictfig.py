"""What a network and fictitious play have found, move by move.

Points on the diagonal agree with the equilibrium.
"""

from experiments.claims import between
from experiments.matrix._games import cosine, with_matrices
from experiments.study import Study, average
from jaxsim import models


def run(study: Study) -> None:
    steps, observe = study.size(10**6, 30_000), ["row_histogram", "row_strategy", "column_histogram"]
    runs = with_matrices(models.LearningGame(), observe, replicas=16, steps=steps)

    axes = study.axes(f"A network against fictitious play: K = 20, M = 100, {steps:,} steps, one game")
    labels = ["the network's histogram", "its current strategy", "fictitious play's histogram"]
    checks = []
    for name, label, marker in zip(observe, labels, "osx", strict=True):
        optimum = runs[f"{name.partition('_')[0]}_optimum"].values
        axes.plot(optimum[0], runs[name][0], marker, label=label)
        if name.endswith("histogram"):
            checks.append(between(f"R of {label}", 0.95, 1, average(cosine(runs[name].values, optimum))))
    axes.axline((0, 0), slope=1, color="grey", linestyle="--")
    axes.set(xlabel="probability in the equilibrium", ylabel="learned")
    axes.legend()
    study.claim("4.4.4", "A network and fictitious play converge to the equilibrium in the long-time average.", *checks)
