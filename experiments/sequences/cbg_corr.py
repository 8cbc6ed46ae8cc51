"""The CBG suppresses the first M autocorrelations of its series."""

import numpy as np

import jaxsim as js
from experiments.study import Study, average

MEMORY, LAGS = 50, 250


def run(study: Study) -> None:
    steps = study.size(2_000_000, 100_000)
    observe = {"c": js.Trace(then=lambda bits: js.series.autocorrelation(bits, LAGS)[1:] / steps)}
    runs = js.simulate(js.models.ConfusedBitGenerator(MEMORY), replicas=16, steps=steps, observe=observe)
    lags, (mean, error) = np.arange(1, LAGS + 1), average(runs["c"])

    axes = study.axes(f"CBG, M = {MEMORY}: autocorrelation over {steps:,} steps")
    for parity, label in enumerate(["odd lags", "even lags"]):
        axes.errorbar(lags[parity::2], mean[parity::2], error[parity::2], fmt=".", capsize=0, label=label)
    axes.plot([1, MEMORY], [0, 0], "k-", label="theory: 0 up to M", zorder=3)
    axes.set(xlabel="lag $j$", ylabel="$C_j/t$")
    axes.legend()

    largest = np.abs(runs["c"].values[:, :MEMORY]).max(1) * np.sqrt(steps)
    study.between("suppress", "largest |C_j|/√t for j ≤ M = 50; about 2.5 for random bits", 0, 0.5, average(largest))
