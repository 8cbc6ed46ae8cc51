"""Two Hebbian networks on biased patterns.

The histogram converges fastest at a large bias, and the current strategy comes nearest to the equilibrium at a
middling one. The thesis gives no parameters.
"""

import numpy as np

import jaxsim as js
from experiments.claims import between, note
from experiments.study import Study, average, measured
from jaxsim import models


def run(study: Study) -> None:
    biases, steps = study.size([0, 0.5, 1, 1.5, 2, 3, 5, 10], [0, 2, 10]), study.size(100_000, 20_000)
    game, names = (
        models.LearningGame(column="network", rule="hebb"),
        ["row_histogram_overlap_trace", "row_overlap_trace"],
    )
    observe = [*names, "row_strategy"]
    runs = js.simulate(game, replicas=study.size(24, 8), steps=steps, sweep={"bias": biases}, observe=observe)
    summary = js.summarize(runs).sel(time=slice(100, None))

    panels = study.axes("Two Hebbian networks on patterns with a bias y: K = 20, M = 100", columns=2, sharey=True)
    for axes, name, label in zip(panels, names, ["histogram", "current strategy"], strict=True):
        for bias in [bias for bias in biases if bias in (0, 1, 2, 5, 10)]:
            mean, error = measured(summary, name, bias=bias)
            axes.plot(summary["time"], mean, label=f"y = {bias}")
            axes.fill_between(summary["time"], mean - error, mean + error, alpha=0.25, linewidth=0)
        axes.set(xlabel="round", ylabel=f"$R$ of the {label}", xscale="log", ylim=(0, 1.02))
    panels[0].legend(ncols=2)

    end = summary.isel(time=-1)
    study.claim(
        "4.5",
        "The average strategy converges for a large bias y, and the current one comes nearest for a middling y.",
        between("R of the histogram at y = 10", 0.95, 1, measured(end, names[0], bias=10)),
        between("the y from 0 to 10 at which the current R is largest", 1, 5, (end[names[1]].idxmax().item(), 0)),
    )
    games = np.random.default_rng(0).normal(size=(400, 20, 20))
    uniform = np.mean(1 / np.sqrt(20) / np.linalg.norm(js.equilibrium(games).row, axis=1))
    narrowness = 20 * (runs["row_strategy"].sel(bias=0) ** 2).sum("row_move")
    study.claim(
        "4.5",
        "Without a bias, the network only guesses. We read that as coming no nearer to the equilibrium than uniform "
        "play does.",
        between("the current R at y = 0", 0, uniform, measured(end, names[1], bias=0)),
        beside=[note("K Σa² of its strategy, which is 1 for uniform play", average(narrowness))],
    )
