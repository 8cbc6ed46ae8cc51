"""The phase transition of the standard game."""

import numpy as np

from experiments.study import Study, averages, measured
from jaxsim import models, theory

PLAYERS = 201


def run(study: Study) -> None:
    patterns = np.array(study.size([10, 20, 30, 40, 55, 68, 80, 100, 140, 201, 402, 804, 1608], [20, 80, 201]))
    # Each size has its own run, so that it gets its own burn-in.
    games = [models.StandardMinorityGame(PLAYERS, patterns=count) for count in patterns]
    runs = [
        averages(game, replicas=study.size(64, 16), steps=max(100 * game.parameters()["patterns"], 10_000))
        for game in games
    ]
    alpha, grid = patterns / PLAYERS, np.geomspace(theory.mg_critical_alpha(), 8, 100)
    solution = theory.mg_replica_solution(grid)

    axes = study.axes(f"Standard game, N = {PLAYERS}")
    curves = {"volatility": (1, r"$\sigma^2/N$"), "information": (10, "$10H$"), "antipersistence": (1, "$p_{AP}$")}
    for name, (scale, label) in curves.items():
        axes.errorbar(alpha, *np.array([measured(own, name, scale) for own in runs]).T, fmt="o-", label=label)
    axes.plot(grid, solution.volatility, "k--", label="replica theory")
    axes.plot(grid, 10 * solution.information, "k--")
    axes.axvline(grid[0], color="grey", linestyle=":", label=r"$\alpha_c$")
    axes.set(
        xlabel=r"$\alpha = P/N$",
        ylabel=r"$\sigma^2/N$, $10H$, $p_{AP}$ (logarithmic above 1)",
        xscale="log",
        ylim=(-0.05, 5.5),
    )
    axes.set_yscale("symlog", linthresh=1, linscale=2)
    axes.set_yticks([0, 0.25, 0.5, 0.75, 1, 2, 5], ["0", "0.25", "0.5", "0.75", "1", "2", "5"])
    axes.legend()

    at = dict(zip(patterns.tolist(), runs, strict=True))
    study.value("S1", "α_c from the replica equations", "0.33740", (theory.mg_critical_alpha(), 0))
    study.between("S2", "H at α = 0.1", -1e-4, 1e-4, measured(at[20], "information"))
    study.between("S2", "H at α = 0.4", 1e-3, np.inf, measured(at[80], "information"))
    study.between("S4", "p_AP at α = 0.1", 0.5, np.inf, measured(at[20], "antipersistence"))
    study.between("S4", "p_AP at α = 0.4, above α_c", -np.inf, 0.5, measured(at[80], "antipersistence"))
    study.value("replica", "σ²/N at α = 1", theory.mg_replica_solution(1).volatility, measured(at[201], "volatility"))
