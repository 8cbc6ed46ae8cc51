"""The merit factor of the CBG's series against their length, for equal learning rates.

The simulation lies a little above the theory for random patterns, as the thesis reports.
"""

import numpy as np

import jaxsim as js
from experiments.claims import Measured, between, note, value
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

    study.claim(
        "2.2.4",
        "The merit factor follows from the autocorrelation of the weights.",
        *(
            value(
                f"⟨F⟩ at M = {MEMORY}, p = {p}",
                theory.cbg_merit_factor(p, MEMORY),
                average(merits[lengths == p][0]),
                0.1,
            )
            for p in (50, 100, 200, 500)
        ),
        approximation="The thesis finds a difference of roughly 10%.",
    )
    profile = theory.cbg_optimal_profile(MEMORY)
    study.claim(
        "2.2.4",
        "In theory the best rates are zero for the last 41% of the weights, and give F = 1.74.",
        between("per cent of the rates that are zero", 41, 42, (100 * profile.idle_share, 0)),
        value("F", "1.74", (profile.merit_factor, 0)),
    )

    def with_best_rates(memory: int, count: int) -> tuple[str, Measured]:
        model = CBG(memory, theory.cbg_optimal_profile(memory).rates)
        best = js.simulate(model, replicas=count, steps=memory, burn_in=50 * memory, observe="merit_factor")
        return f"⟨F⟩ at p = M = {memory}", average(best["merit_factor"])

    quantity, ours = with_best_rates(MEMORY, replicas)
    study.claim(
        "2.2.4",
        "In simulations the best rates give ⟨F⟩ = 1.86. We take the M of the section's figure.",
        value(quantity, "1.86", ours),
        beside=[] if study.quick else [note(*with_best_rates(400, 512))],
    )
