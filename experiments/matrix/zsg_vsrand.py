"""A network against a fixed strategy."""

import numpy as np

import jaxsim as js
from experiments.matrix._games import B5, C5
from experiments.study import Study, average, log_slope
from jaxsim import models, theory

MEMORY = 100


def run(study: Study) -> None:
    game, means = models.MatrixGame(C5, models.Network(MEMORY), models.FixedStrategy(B5)), C5 @ B5
    steps, observe = study.size(10**7, 10**5), ["row_norms_trace", "row_strategy_trace"]
    runs = js.simulate(game, replicas=16, steps=steps, observe=observe).sel(time=slice(MEMORY // 10, None))
    alpha, best = runs["time"].values / MEMORY, means.argmax()
    ode = theory.network_learning(C5, alpha, B5)

    panels = study.axes(
        f"A network against a fixed strategy, K = 5: exact ODE (lines), and M = {MEMORY} (points)", columns=2
    )
    for axes, name, label in zip(panels, ["row_norms", "row_strategy"], ["$w_l$", "$a_l$"], strict=True):
        mean, error = average(runs[f"{name}_trace"])
        for rank, move in enumerate(np.argsort(-means)):
            axes.plot(alpha, getattr(ode, name)[:, move], color=f"C{rank}", label=f"λ = {means[move]:.2f}")
            axes.errorbar(alpha[::3], mean[::3, move], error[::3, move], fmt="o", color=f"C{rank}")
        axes.set(
            xlabel=r"$\alpha = t/M$", ylabel=label, xscale="log", yscale="log" if name == "row_norms" else "linear"
        )
    panels[0].legend()

    share = average(runs["row_strategy_trace"].isel(time=-1, row_move=best))
    study.between("vs-random", f"the best move's share at α = {alpha[-1]:g}; it takes over", 0.75, 1, share)
    ends = runs["row_norms_trace"].sel(time=[steps // 10, steps], row_move=best)
    power = log_slope(np.log([steps // 10, steps]), *average(ends))
    study.between("sqrt-growth", f"the power of α in the best norm, up to α = {alpha[-1]:g}", 0.5, np.inf, power)
