"""The CSG's mean square and weight norm, beside both branches of the mean field."""

import numpy as np

import jaxsim as js
from experiments.study import Study, average, measured
from jaxsim import theory

MEMORY = 400
GAMMAS = [6, 6.5, 7, 8, 9, 10, 12, 14, 17, 20]


def run(study: Study) -> None:
    model = js.models.ConfusedSequenceGenerator(MEMORY)
    observe = [*model.default_observables, {"field": lambda state, s: (state.window * state.weights).sum() ** 2}]
    sizes = {"replicas": study.size(64, 8), "steps": study.size(20_000, 5000)}
    runs = js.simulate(model, sweep={"gamma": [*GAMMAS, 50]}, observe=observe, **sizes)
    summary, critical = js.summarize(runs), theory.csg_critical_point()

    grid = critical.gamma + (20.5 - critical.gamma) * np.linspace(0, 1, 200) ** 2
    labels = {"mean_square": "$S^2$", "weight_norm_squared": r"$w^2/\eta^2$"}
    for axes, (name, label) in zip(study.axes(f"CSG, M = {MEMORY}", columns=2), labels.items(), strict=True):
        axes.errorbar(GAMMAS, *measured(summary, name, gamma=GAMMAS), fmt="o", label="simulation")
        for branch, line in {"stable": "k-", "unstable": "k--"}.items():
            axes.plot(grid, getattr(theory.csg_mean_field(grid, branch), name), line, label=f"mean field, {branch}")
        axes.set(xlabel=r"$\gamma$", ylabel=label, xlim=(5, 20.5), ylim=(0, None))
        axes.legend(loc="center right")

    study.value("gamma-c", "γ_c of the mean field", "5.785", (critical.gamma, 0))
    for gamma in (6, 8, 12):
        ours = measured(summary, "mean_square", gamma=gamma)
        study.value("S2", f"S² at M = 400, γ = {gamma}", theory.csg_mean_field(gamma).mean_square, ours)
    for gamma in (8, 50):
        own, predicted = runs.sel(gamma=gamma), theory.csg_mean_field(gamma).weight_norm_squared
        excess = average(own["field"] / (own["mean_square"] * own["weight_norm_squared"]))
        study.value("1.22", f"⟨(w·x)²⟩/(w²S²) at γ = {gamma}", "1.22", excess)
        study.value(
            "0.82", f"w² over the mean field at γ = {gamma}", "0.82", average(own["weight_norm_squared"] / predicted)
        )
