"""Two networks in a 2 × 2 game, beside the differential equations.

We draw the norms too, and carry the equations on until their powers of α show.
"""

import numpy as np

from experiments.claims import value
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

    last, end = theory.network_learning(PAYOFF, alpha[-1:]), summary.isel(time=-1)
    study.claim(
        "4.4.3",
        "At K = 2, four differential equations give the norms. We mend wrong factors in that for v₁.",
        value(
            f"w₂ at α = {alpha[-1]:g}, M = {MEMORY}", last.row_norms[0, 1], measured(end, "row_norms_trace", row_move=1)
        ),
        value("v₂ there", last.column_norms[0, 1], measured(end, "column_norms_trace", column_move=1)),
        approximation="They are for M → ∞.",
    )
    late, limit = theory.network_learning(PAYOFF, np.array([1e11, 1e12])), f"{np.sqrt(np.pi / 8):.3f}"
    rounded = "√(π/8), rounded"
    study.claim(
        "4.4.3",
        "In the example, w₁ and v₂ tend to √(π/8) η. v₁ is meant, since v₂ is said to grow.",
        value("w₁ of the equations at α = 10¹²", limit, (late.row_norms[1, 0], 0), source=rounded),
        value("v₂ there", limit, (late.column_norms[1, 1], 0), source=rounded),
        meant=[value("v₁ there", limit, (late.column_norms[1, 0], 0), source=rounded)],
    )
    powers = [(np.log10(own[1, 1] / own[0, 1]), 0) for own in (late.row_norms, late.column_norms)]
    study.claim(
        "4.4.3",
        "In the example, w₂ grows as α^(1/3), and v₂ as α^(2/9).",
        value("the power in w₂ at α = 10¹²", "0.333", powers[0], source="1/3, rounded"),
        value("that in v₂", "0.222", powers[1], source="2/9, rounded"),
    )
    mixed = theory.network_learning(np.array([[3, -1], [-2, 1]]), np.array([1e8])).row_strategy[0, 0]
    study.claim(
        "4.6",
        "For M → ∞ and α → ∞, two networks reach the equilibrium.",
        value("a₁ of the equations at α = 10⁸, in a 2 × 2 game", "0.429", (mixed, 0), source="equilibrium"),
    )
