"""The CSG's largest exponent against M, by tangent vectors and by two orbits.

The thesis gives the slope −1 for large M. Over the range drawn, the curves are still flatter, and approach it slowly.
"""

import numpy as np
import xarray as xr

import jaxsim as js
from experiments.claims import Measured, value
from experiments.study import Study, log_slope, measured


def run(study: Study) -> None:
    memories, gammas = np.array(study.size([20, 50, 100, 200, 400, 800], [20, 100])), [8, 12]
    common = {"replicas": study.size(32, 16), "steps": study.size(40_000, 5000), "exponents": 1}
    model, sweep = js.models.ConfusedSequenceGenerator(), {"gamma": gammas, "memory": memories}
    tangent, orbits = (
        js.summarize(js.lyapunov_spectrum(model, sweep=sweep, method=method, seed=seed, **common)).sel(index=1)
        for seed, method in enumerate(["forward", "two-orbit"])
    )

    axes = study.axes("CSG: largest Lyapunov exponent")
    ratios = []
    for colour, gamma in enumerate(gammas):
        first, second = (measured(summary, "exponents", gamma=gamma) for summary in (tangent, orbits))
        axes.errorbar(memories, *first, fmt="o-", color=f"C{colour}", label=f"γ = {gamma}, tangent vector")
        axes.errorbar(
            memories, *second, fmt="s", color=f"C{colour}", mfc="none", ms=8, label=f"γ = {gamma}, two orbits"
        )
        ratio = np.mean(second[0] / first[0]), np.linalg.norm([second[1], first[1]] / first[0]) / len(memories)
        ratios.append(value(f"their ratio at γ = {gamma}, M = {memories[0]} to {memories[-1]}", 1, ratio))
    axes.plot(memories, 2 / memories, "k--", label="slope −1")
    axes.set(xlabel="$M$", ylabel=r"$\lambda_1$", xscale="log", yscale="log")
    axes.set_xticks(memories, map(str, memories))
    axes.set_xticks([], minor=True)
    axes.legend()

    study.claim("2.3.5", "Two nearby orbits and the tangent map give the same largest exponent.", *ratios)

    def power(summary: xr.Dataset, gamma: float) -> Measured:
        return log_slope(np.log(summary["memory"].values), *measured(summary, "exponents", gamma=gamma))

    sweep = {"gamma": gammas, "memory": study.size([1600, 3200], [100, 200])}
    large = js.summarize(js.lyapunov_spectrum(model, sweep=sweep, **common | {"replicas": 16})).sel(index=1)
    near, far = (f"M = {own[0]} to {own[-1]}" for own in (memories, sweep["memory"]))
    study.claim(
        "2.3.5",
        "The largest exponent falls as 1/M.",
        *(value(f"the power of M at γ = {gamma}, {near}", -1, power(tangent, gamma)) for gamma in gammas),
        approximation='The thesis says "for large M".',
        limit=[value(f"the power at γ = {gamma}, {far}", -1, power(large, gamma)) for gamma in gammas],
    )
