"""The stationary state of the stochastic game if few players move.

The circles are the eigenvector of the exact chain, as in the thesis. The simulated points within them are our
addition.
"""

import numpy as np

from experiments.claims import between, value
from experiments.study import Study, averages, measured
from jaxsim import models, theory

PLAYERS = 801


def run(study: Study) -> None:
    axes, xs = study.axes(f"Stochastic game, N = {PLAYERS}, p = 2x/N"), np.array([1, 2, 5, 10])
    game, sweep = models.StochasticMinorityGame(PLAYERS), {"switch_probability": 2 * xs / PLAYERS}
    summary = averages(game, replicas=study.size(256, 32), sweep=sweep, observe=["attendance_histogram", "mean_square"])
    near = summary.sel(attendance=slice(-40, 40))
    k = near["attendance"].values / 2
    gaps, squares = [], []
    for x, colour, share, error in zip(
        xs, ("C0", "C1", "C2", "C3"), *measured(near, "attendance_histogram"), strict=True
    ):
        chain, limit = theory.stochastic_chain(PLAYERS, 2 * x / PLAYERS), theory.stochastic_small_steps(x)
        axes.plot(
            k,
            chain.probabilities[np.isin(chain.k, k)],
            "o",
            color=colour,
            mfc="none",
            ms=6,
            label=f"x = {x}, exact chain",
        )
        axes.errorbar(k, share, error, fmt=".", ms=3, capsize=0, color=colour)
        axes.plot(k, limit.probability(k), "--", color=colour)
        gap = np.abs(chain.probabilities - limit.probability(chain.k)).max()
        gaps.append(gap)
        ours = measured(summary, "mean_square", switch_probability=2 * x / PLAYERS)
        squares.append(value(f"σ² at N = {PLAYERS}, x = {x}", limit.mean_square, ours))
    axes.plot([], [], ".", ms=3, color="grey", label="simulation")
    axes.plot([], [], "--", color="grey", label=r"$N \to \infty$")
    axes.set(xlabel="$k$", ylabel=r"$\pi_k$")
    axes.legend()

    study.claim(
        "3.6.1",
        "At N = 801 the stationary state agrees with an incomplete gamma function.",
        between("the largest difference of a π_k, for x = 1 to 10", 0, 1e-3, (max(gaps), 0)),
    )
    chain, limit = theory.stochastic_chain(PLAYERS, 4 / PLAYERS), theory.stochastic_small_steps(2)
    moments = np.cumprod(np.abs(chain.k) - 0.5 - np.arange(3)[:, None], 0) @ chain.probabilities
    study.claim(
        "3.6.1",
        "The factorial moments of |k| − 1/2 are x/2, x²/3, x³/4 and so on.",
        *(
            value(f"moment {order} of the exact chain at N = {PLAYERS}, x = 2", limit.factorial_moment(order), (own, 0))
            for order, own in enumerate(moments, 1)
        ),
        approximation="They are for N → ∞.",
    )
    study.claim("3.6.1", "The variance is σ² = 1 + 4x + 4x²/3.", *squares, approximation="It is for N → ∞.")
