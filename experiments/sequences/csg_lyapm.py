"""The CSG's largest exponent against M, by tangent vectors and by two orbits."""

import numpy as np

import jaxsim as js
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
    for colour, gamma in enumerate(gammas):
        first, second = (measured(summary, "exponents", gamma=gamma) for summary in (tangent, orbits))
        axes.errorbar(memories, *first, fmt="o-", color=f"C{colour}", label=f"γ = {gamma}, tangent vector")
        axes.errorbar(
            memories, *second, fmt="s", color=f"C{colour}", mfc="none", ms=8, label=f"γ = {gamma}, two orbits"
        )
        span = f"γ = {gamma}, M = {memories[0]} to {memories[-1]}"
        study.value("lambda1", f"power of M in λ₁, {span}", -1, log_slope(np.log(memories), *first))
        ratio = np.mean(second[0] / first[0]), np.linalg.norm([second[1], first[1]] / first[0]) / len(memories)
        study.value("two-orbit", f"λ₁ from two orbits over that from the tangent map, {span}", 1, ratio)
    last = [part[-2:] for part in measured(tangent, "exponents", gamma=8)]
    study.value(
        "lambda1",
        f"the same power at γ = 8, M = {memories[-2]} to {memories[-1]}",
        -1,
        log_slope(np.log(memories[-2:]), *last),
    )
    axes.plot(memories, 2 / memories, "k--", label="slope −1")
    axes.set(xlabel="$M$", ylabel=r"$\lambda_1$", xscale="log", yscale="log")
    axes.set_xticks(memories, map(str, memories))
    axes.set_xticks([], minor=True)
    axes.legend()
