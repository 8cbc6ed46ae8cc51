"""The grand-canonical game's fat tails and bursts, in the setting of Challet and Marsili (2003).

The thesis only describes this game.
"""

import numpy as np
from scipy import stats

import jaxsim as js
from experiments.claims import value
from experiments.study import Study, average
from jaxsim import models

PATTERNS = 16


def run(study: Study) -> None:
    left, right = study.axes(
        f"Grand-canonical game: P = {PATTERNS} patterns, {PATTERNS} producers, fee 0.01", columns=2
    )
    sizes, grid = {"replicas": study.size(64, 8), "steps": study.size(200_000, 50_000)}, np.linspace(0, 15, 76)
    for speculators in study.size([16, 160, 640], [640]):
        game = models.MinorityGame(
            [models.TablePlayers(PATTERNS, PATTERNS, 1), models.GrandCanonicalPlayers(speculators, PATTERNS)]
        )
        attendance = js.simulate(game, burn_in=100_000, observe="trace", **sizes)["trace"].values.astype(float)
        # Each replica has its own scale. Pooling them unscaled would fatten the tails by itself.
        scaled = attendance / np.sqrt(np.mean(attendance**2, 1, keepdims=True))
        share, error = average([1 - np.searchsorted(np.sort(np.abs(row)), grid) / len(row) for row in scaled])
        left.plot(grid[share > 0], share[share > 0], label=f"{speculators} speculators")
        left.fill_between(grid, share - error, share + error, alpha=0.3, linewidth=0)
    left.plot(grid, 2 * stats.norm.sf(grid), "k--", label="Gaussian")
    left.set(xlabel=r"$|A|/\sigma$", ylabel="share of rounds beyond", yscale="log", ylim=(1e-6, 1.5))
    left.legend()

    kurtosis = np.mean(scaled**4, 1)
    right.plot(
        attendance[np.argsort(kurtosis)[len(kurtosis) // 2], :20_000], linewidth=0.3, color=left.lines[-2].get_color()
    )
    right.set(xlabel="round", ylabel="$A$ in the replica of median kurtosis", xticks=[0, 10_000, 20_000])
    study.question(
        "Does the grand-canonical game have fat tails?",
        value(f"the kurtosis of A with {speculators} speculators", 3, average(kurtosis), source="a Gaussian"),
    )
