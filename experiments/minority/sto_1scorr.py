"""The correlation of successive winners if few players move."""

import numpy as np
from scipy import optimize

from experiments.claims import value
from experiments.study import Study, averages, measured
from jaxsim import models, theory

PLAYERS = 100_001


def run(study: Study) -> None:
    xs, grid = np.array([0.1, 0.25, 0.5, 1, 1.5, 2, 3, 5, 7, 10]), np.linspace(0, 10, 200)
    sweep = {"switch_probability": 2 * xs / PLAYERS}
    summary = averages(
        models.StochasticMinorityGame(PLAYERS), replicas=study.size(128, 16), sweep=sweep, observe="antipersistence"
    )
    changes, error = measured(summary, "antipersistence", 2)

    axes = study.axes("Stochastic game, p = 2x/N")
    axes.errorbar(xs, 1 - changes, error, fmt="o", label=f"simulation, N = {PLAYERS:,}")
    axes.plot(grid, theory.stochastic_small_steps(grid).correlation, "k--", label=r"$N \to \infty$")
    axes.axhline(0, color="grey", linewidth=0.5)
    axes.set(xlabel="$x$", ylabel=r"$\langle S(t)\,S(t+1) \rangle$")
    axes.legend()

    zero = optimize.brentq(lambda x: theory.stochastic_small_steps(x).correlation, 0, 10)
    study.claim(
        "3.6.4",
        "The correlation of successive winners changes its sign at x = 1.1.",
        value("its zero, for N → ∞", "1.1", (zero, 0)),
    )
