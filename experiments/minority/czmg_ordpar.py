"""The phase transition of the standard game.

The points use the thesis's payoff, the sign of the attendance. The lines are our addition: the replica solution,
which is for the linear payoff. Its H also assumes a Gaussian attendance, and lies above the points near α = 1.
"""

import numpy as np

from experiments.claims import between, note, positive, value
from experiments.study import Study, averages, less, measured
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

    axes = study.axes(f"Standard game with the sign payoff, N = {PLAYERS}")
    curves = {"volatility": (1, r"$\sigma^2/N$"), "information": (10, "$10H$"), "antipersistence": (1, "$p_{AP}$")}
    for name, (scale, label) in curves.items():
        axes.errorbar(alpha, *np.array([measured(own, name, scale) for own in runs]).T, fmt="o-", label=label)
    axes.plot(grid, solution.volatility, "--", color="C0", label=r"$\sigma^2/N$, replica theory for the linear payoff")
    axes.plot(grid, 10 * solution.information, "--", color="C1", label="$10H$, its Gaussian approximation")
    axes.axvline(grid[0], color="grey", linestyle=":", label=r"$\alpha_c$")
    axes.set(
        xlabel=r"$\alpha = P/N$",
        ylabel=r"$\sigma^2/N$, $10H$, $p_{AP}$ (logarithmic above 1)",
        xscale="log",
        ylim=(-0.05, 5.5),
    )
    axes.set_yscale("symlog", linthresh=1, linscale=2)
    axes.set_yticks([0, 0.25, 0.5, 0.75, 1, 2, 5], ["0", "0.25", "0.5", "0.75", "1", "2", "5"])
    study.figure.legend(loc="outside lower center", ncols=2)

    at = dict(zip(patterns.tolist(), runs, strict=True))
    study.claim(
        "3.3",
        "The phase transition lies at α_c = 0.33740.",
        value("α_c from the replica equations", "0.33740", (grid[0], 0)),
    )
    study.claim(
        "3.3",
        "Above α_c the players cooperate, and the winner can be predicted from the pattern. Below it, that "
        "information vanishes.",
        between("σ²/N at α = 1", 0, 1, measured(at[201], "volatility"), "thesis"),
        positive("H at α = 0.4", measured(at[80], "information")),
        between("H at α = 0.1", -1e-4, 1e-4, measured(at[20], "information")),
    )
    crowded, nearer = (measured(at[count], "antipersistence") for count in (20, study.size(55, 80)))
    study.claim(
        "3.3",
        "Below α_c the winners are increasingly antipersistent.",
        between("p_AP at α = 0.1", 0.5, np.inf, crowded, "thesis"),
        positive(f"its rise from α = {study.size(0.27, 0.4)} to 0.1", less(crowded, nearer)),
        beside=[note("p_AP just above α_c, at α = 0.4", measured(at[80], "antipersistence"))],
    )
    replica = theory.mg_replica_solution(1)
    study.question(
        "How near is the thesis's game to the replica solution, which is for another payoff?",
        value("σ²/N at α = 1", replica.volatility, measured(at[201], "volatility"), source="replica solution"),
        value("H at α = 1", replica.information, measured(at[201], "information"), source="its Gaussian approximation"),
    )
