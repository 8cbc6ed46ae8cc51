"""The autocorrelation of the CBG's series.

The first M lags are suppressed. Beyond them, the even lags keep a small correlation.
"""

import numpy as np

import jaxsim as js
from experiments.claims import between
from experiments.study import Study, average

MEMORY, LAGS = 50, 250


def run(study: Study) -> None:
    steps = study.size(2_000_000, 100_000)
    observe = {"c": js.Autocovariance(lags=LAGS)}
    runs = js.simulate(js.models.ConfusedBitGenerator(MEMORY), replicas=16, steps=steps, observe=observe)
    runs = runs.sel(lag=slice(1, None))
    lags, (mean, error) = np.arange(1, LAGS + 1), average(runs["c"])

    axes = study.axes(f"CBG, M = {MEMORY}: autocorrelation over {steps:,} steps")
    for parity, label in enumerate(["odd lags", "even lags"]):
        axes.errorbar(lags[parity::2], mean[parity::2], error[parity::2], fmt=".", capsize=0, label=label)
    axes.plot([1, MEMORY], [0, 0], "k-", label="theory: 0 up to M", zorder=3)
    axes.set(xlabel="lag $j$", ylabel="$C_j/t$")
    axes.legend()

    largest = np.abs(runs["c"].values[:, :MEMORY]).max(1) * np.sqrt(steps)
    study.claim(
        "2.2.3",
        "The CBG suppresses the first M autocorrelations.",
        between(
            f"the largest |C_j|/√t for j ≤ M = {MEMORY}, which is about 2.5 for random bits", 0, 0.5, average(largest)
        ),
    )
    runs = js.simulate(js.models.ConfusedSequenceGenerator(MEMORY, 12), replicas=16, steps=steps, observe=observe)
    continuous = runs["c"].values[runs["status"] == "ok", 1:]
    study.claim(
        "2.3.3",
        "The CSG suppresses them too, and its autocorrelation looks like the CBG's.",
        between(
            "the largest |C_j|/√t for j ≤ M, at γ = 12",
            0,
            0.5,
            average(np.abs(continuous[:, :MEMORY]).max(1) * np.sqrt(steps)),
        ),
        between(
            f"the correlation of the two curves, up to the lag {LAGS}",
            0.9,
            1,
            (np.corrcoef(continuous.mean(0), mean)[0, 1], 0),
        ),
    )
