"""The CSG's mean square output and weight norm, beside both branches of the mean field.

The output follows the stable branch. The weights lie below it by the factor of about 0.82 that the thesis reports.
"""

import numpy as np

import jaxsim as js
from experiments.claims import agree, value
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
    study.figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)

    study.claim(
        "2.3.2",
        "The mean field gives the CSG's mean square output.",
        *(
            value(
                f"S² at M = {MEMORY}, γ = {gamma}",
                theory.csg_mean_field(gamma).mean_square,
                measured(summary, "mean_square", gamma=gamma),
            )
            for gamma in (6, 8, 12)
        ),
        approximation="The thesis takes the windows to be random patterns.",
    )
    at = {gamma: runs.sel(gamma=gamma) for gamma in (8, 12, 50)}
    excess = {gamma: own["field"] / (own["mean_square"] * own["weight_norm_squared"]) for gamma, own in at.items()}
    study.claim(
        "2.3.2",
        "The mean square field is (1.22 ± 0.01) w²S², and not w²S².",
        *(agree(f"the factor at γ = {gamma}", average(own), (1.22, 0.01), "thesis") for gamma, own in excess.items()),
    )
    shares = {
        gamma: own["weight_norm_squared"] / theory.csg_mean_field(gamma).weight_norm_squared
        for gamma, own in at.items()
    }
    study.claim(
        "2.3.2",
        "The squared length of the weights is 0.82 of the mean field's.",
        *(value(f"the factor at γ = {gamma}", "0.82", average(own)) for gamma, own in shares.items()),
        approximation='The thesis says "roughly".',
    )
