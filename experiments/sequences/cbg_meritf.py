"""The merit factor of the CBG's sequences, for equal rates and for the best profile."""

import numpy as np

import jaxsim as js
from experiments.study import Study, average
from jaxsim import series, theory

MEMORY = 100
CBG = js.models.ConfusedBitGenerator


def run(study: Study) -> None:
    replicas, lengths = study.size(8192, 512), np.array([10, *range(25, 501, 25)])
    bits = js.simulate(CBG(MEMORY), replicas=replicas, steps=500, observe="trace")["trace"].values
    merits = np.array([series.merit_factor(bits[:, :length]) for length in lengths])

    axes = study.axes(f"CBG, M = {MEMORY}: merit factor")
    axes.errorbar(lengths / MEMORY, merits.mean(1), merits.std(1), fmt="o", label="simulation ± standard deviation")
    grid = np.arange(1, 501)
    axes.plot(grid / MEMORY, theory.cbg_merit_factor(grid, MEMORY), "k--", label="random-pattern theory")
    axes.set(xlabel="$p/M$", ylabel="$F$", ylim=(0.5, 2.5))
    axes.legend()

    for length in (50, 100, 200, 500):
        predicted, ours = theory.cbg_merit_factor(length, MEMORY), average(merits[lengths == length][0])
        study.value("merit", f"⟨F⟩ at M = 100, p = {length}; said to be about 10% off", predicted, ours)
    profile = theory.cbg_optimal_profile(MEMORY)
    study.value("profile", "share of the best rates that are zero, in theory", "0.41", (profile.idle_share, 0))
    study.value("profile", "F with the best rates, in theory", "1.74", (profile.merit_factor, 0))
    for memory, count in study.size([(MEMORY, replicas), (400, 512)], [(MEMORY, replicas)]):
        model = CBG(memory, theory.cbg_optimal_profile(memory).rates)
        best = js.simulate(model, replicas=count, steps=memory, burn_in=50 * memory, observe="merit_factor")
        study.value("merit-opt", f"⟨F⟩ with the best rates at p = M = {memory}", "1.86", average(best["merit_factor"]))
