"""Three jobs for `jaxsim.tuning`: a target exponent, the best merit factor, and a wanted autocorrelation."""

import numpy as np
from scipy import optimize, stats

import jaxsim as js
from experiments.claims import note, value
from experiments.study import Study, average, averages, measured
from jaxsim import theory, tuning

TARGET, MEMORY = 0.5, 100


def run(study: Study) -> None:
    tent, profile, shape = study.axes("Tuning by gradient", columns=3)

    sizes = {"exponents": 1, "steps": study.size(4000, 500), "dtype": "float64", "method": "differences"}
    found = tuning.tune(
        js.models.SkewTent(0.4), lambda means: (means["exponents"][0] - TARGET) ** 2, {"peak": (0.02, 0.48)}, **sizes
    )
    exact = optimize.brentq(lambda peak: stats.entropy([peak, 1 - peak]) - TARGET, 0.02, 0.48)
    tent.plot(found.history["peak"], label="descent")
    tent.axhline(exact, color="k", linestyle="--", label="closed form")
    tent.set(xlabel="iteration", ylabel="peak", title=f"skew tent map with λ = {TARGET}")
    error = np.sqrt(exact * (1 - exact) / (256 * sizes["steps"]))
    study.question(
        "Does a descent find the skew tent map with λ = 0.5?",
        value("its peak", exact, (found.model.peak, error), source="closed form"),
    )

    best, large = tuning.best_rate_profile(MEMORY), tuning.best_rate_profile(1000)
    lags = np.arange(1, MEMORY + 1)
    profile.plot(lags, best.rates, ".", label="descent")
    profile.plot(lags, theory.cbg_optimal_profile(MEMORY).rates, "k--", label="exact optimum")
    profile.set(xlabel="lag $j$", ylabel=r"rate $\eta_j$", title="CBG rates for the best merit factor")
    generator = js.models.ConfusedBitGenerator(MEMORY, best.rates)
    summary = averages(
        generator, replicas=study.size(16_384, 512), steps=MEMORY, burn_in=20_000, observe="merit_factor"
    )
    optimum = theory.cbg_optimal_profile(1000)
    study.question(
        "Does a descent find the CBG's best learning rates?",
        value("F in theory, at M = 1000", optimum.merit_factor, (large.merit_factor, 0), source="exact optimum"),
        value(
            "the share of its rates that are zero", optimum.idle_share, (large.idle_share, 0), source="exact optimum"
        ),
        note("⟨F⟩ simulated with the descent's rates at M = 100", measured(summary, "merit_factor")),
    )

    lags = np.arange(1, study.size(MEMORY, 20) + 1)
    wanted = 1 + 4 * np.exp(-(((lags / lags[-1] - 0.3) / 0.1) ** 2)) + 2 * (lags > 0.7 * lags[-1])
    shaping = tuning.rates_for_correlations(wanted)
    series = js.simulate(shaping.model, replicas=4096, steps=shaping.length, seed=99, observe="trace")["trace"]
    squares, errors = average(js.series.autocorrelation(series.values, lags[-1])[:, 1:] ** 2)
    scale = np.mean(squares / wanted)
    shape.errorbar(lags, squares, errors, fmt=".", capsize=0, label="simulated series")
    shape.plot(lags, scale * wanted, "k--", label="wanted shape")
    shape.set(xlabel="lag $j$", ylabel=r"$\langle C_j^2 \rangle$", title="a generator for a wanted shape", ylim=0)
    study.question(
        "Does a descent find a generator with a wanted autocorrelation?",
        note("the relative distance from the shape, with 2.2% of noise", (np.std(squares / wanted / scale), 0)),
    )
    for axes in tent, profile, shape:
        axes.legend()
