"""A network against a fixed strategy.

The best move takes over. The thesis shows one simulation of a random game; we show the mean over runs of one fixed
game, beside the exact equations.
"""

import numpy as np

import jaxsim as js
from experiments.claims import between, note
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
    study.claim(
        "4.4.4",
        "Against a fixed strategy, the best move takes over.",
        between(f"its share at α = {alpha[-1]:,.0f}", 0.75, 1, share),
    )
    ends = runs["row_norms_trace"].sel(time=[steps // 10, steps], row_move=best)
    power = log_slope(np.log([steps // 10, steps]), *average(ends))
    exact, rough = (
        theory.network_learning(C5, [1e7, 1e8], B5, large_k=own).row_norms[:, best] for own in (False, True)
    )
    study.claim(
        "4.4.4",
        "Against a fixed strategy, the best move's norm always grows at least as √α.",
        between(f"the power of α in a simulation at K = 5, up to α = {alpha[-1]:,.0f}", 0.5, np.inf, power, "thesis"),
        between(
            "the power in the exact equations at α = 10⁸", 0.5, np.inf, (np.log10(exact[1] / exact[0]), 0), "thesis"
        ),
        beside=[note("the power in the thesis's equation for large K", (np.log10(rough[1] / rough[0]), 0))],
        discussion="The norm grows as α^(1/3), the power that the thesis itself finds at K = 2. Its √α follows "
        "correctly from its equation for large K, which takes a move's field to be independent of "
        "whether that move is played. That fails once one move is played nearly always: its weights then "
        "learn only in the rare rounds in which another wins, and in those its own field is small. The "
        "conclusion, that the best move takes over, stands.",
    )
