"""Two networks in a 2 × 2 game, beside the ODEs."""

import numpy as np

from experiments.study import Study, averages, measured
from jaxsim import models, theory

PAYOFF, MEMORY = np.array([[1, 0], [1, 1]]), 2000


def run(study: Study) -> None:
    game = models.MatrixGame(PAYOFF, models.Network(MEMORY), models.Network(MEMORY))
    observe = [f"{side}_{name}_trace" for side in ("row", "column") for name in ("norms", "strategy")]
    summary = averages(game, replicas=study.size(16, 3), steps=study.size(100, 10) * MEMORY, observe=observe)
    summary = summary.sel(time=slice(MEMORY // 20, None))
    alpha, grid = summary["time"].values / MEMORY, np.geomspace(0.05, 1e8, 200)
    ode = theory.network_learning(PAYOFF, grid)

    norms, odds = study.axes(
        f"Two networks in the game {PAYOFF.tolist()}: ODEs (lines), and M = {MEMORY} (points)", columns=2
    )
    for index, (side, letter, share) in enumerate([("row", "w", "a"), ("column", "v", "b")]):
        (mean, error), curves = measured(summary, f"{side}_norms_trace"), getattr(ode, f"{side}_norms")
        for move in range(2):
            colour = f"C{index + 2 * move}"
            norms.loglog(grid, curves[:, move], color=colour, label=f"${letter}_{move + 1}$")
            norms.errorbar(alpha[::2], mean[::2, move], error[::2, move], fmt="o", color=colour)
        odds.loglog(grid, getattr(ode, f"{side}_strategy")[:, 0], color=f"C{index}", label=f"${share}_1$")
        mean, error = measured(summary, f"{side}_strategy_trace")
        odds.errorbar(alpha[::2], mean[::2, 0], error[::2, 0], fmt="o", color=f"C{index}")
    for axes, label in (norms, "norm"), (odds, "probability of the first move"):
        axes.set(xlabel=r"$\alpha = t/M$", ylabel=label)
        axes.legend()

    last = theory.network_learning(PAYOFF, alpha[-1:])
    for side, letter in ("row", "w"), ("column", "v"):
        ours = measured(summary.isel(time=-1), f"{side}_norms_trace", **{f"{side}_move": 1})
        expected = getattr(last, f"{side}_norms")[0, 1]
        study.value("k2-sim", f"{letter}₂ at α = {alpha[-1]:g}, beside the corrected ODEs", expected, ours)
    late = theory.network_learning(PAYOFF, np.array([1e11, 1e12]))
    study.value("k2-limit", "w₁ of the ODEs at α = 1e12; √(π/8)", "0.627", (late.row_norms[1, 0], 0))
    study.value("k2-limit", "v₂ there, as printed; v₁ is meant", "0.627", (late.column_norms[1, 1], 0))
    for letter, own, printed in ("w", late.row_norms, "0.333"), ("v", late.column_norms, "0.222"):
        study.value("k2-exp", f"the power of α in {letter}₂ there", printed, (np.log10(own[1, 1] / own[0, 1]), 0))
    mixed = theory.network_learning(np.array([[3, -1], [-2, 1]]), np.array([1e8])).row_strategy[0, 0]
    study.value("k2-nash", "a₁ at α = 1e8 in a game with a₁* = 3/7", "0.429", (mixed, 0))
