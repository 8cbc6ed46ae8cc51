"""The stationary state of the stochastic game if few players move."""

import numpy as np

from experiments.study import Study, averages, measured
from jaxsim import models, theory

PLAYERS = 801


def run(study: Study) -> None:
    axes, xs = study.axes(f"Stochastic game, N = {PLAYERS}, p = 2x/N"), np.array([1, 2, 5, 10])
    game, sweep = models.StochasticMinorityGame(PLAYERS), {"switch_probability": 2 * xs / PLAYERS}
    summary = averages(game, replicas=study.size(256, 32), sweep=sweep, observe=["attendance_histogram", "mean_square"])
    near = summary.sel(attendance=slice(-40, 40))
    k = near["attendance"].values / 2
    for x, colour, share, error in zip(
        xs, ("C0", "C1", "C2", "C3"), *measured(near, "attendance_histogram"), strict=True
    ):
        chain, limit = theory.stochastic_chain(PLAYERS, 2 * x / PLAYERS), theory.stochastic_small_steps(x)
        axes.errorbar(k, share, error, fmt="o", color=colour, label=f"x = {x}")
        axes.plot(k, limit.probability(k), "--", color=colour)
        gap = np.abs(chain.probabilities - limit.probability(chain.k)).max()
        study.between("T1", f"largest gap between the limit and the chain's π_k at x = {x}", 0, 1e-3, (gap, 0))
        ours = measured(summary, "mean_square", switch_probability=2 * x / PLAYERS)
        study.value("T2", f"σ² at N = {PLAYERS}, x = {x}", limit.mean_square, ours)
    axes.plot([], [], "--", color="grey", label=r"$N \to \infty$")
    axes.set(xlabel="$k$", ylabel=r"$\pi_k$")
    axes.legend()
