"""The gains of stochastic players and guessers in one game."""

import numpy as np

from experiments.minority._stochastic import TOTAL, among_guessers
from experiments.study import Study, measured
from jaxsim import theory


def run(study: Study) -> None:
    grid, sizes = np.arange(1, TOTAL - 1, 2), study.size([11, 31, 51, 71, 91, 99], [51])
    chains = [theory.stochastic_chain(players, 2 / TOTAL, TOTAL - players) for players in grid]
    gains, errors = np.array([measured(among_guessers(players, study.quick), "gain") for players in sizes]).transpose(
        1, 2, 0
    )

    axes = study.axes(f"Stochastic players among guessers, N = {TOTAL}, x = 1")
    axes.errorbar(sizes, gains[0], errors[0], fmt="o", color="C0", label="stochastic players")
    axes.errorbar(sizes, gains[1], errors[1], fmt="o", color="C1", label="guessers")
    axes.plot(grid, [chain.gain for chain in chains], color="C0")
    axes.plot(grid, [chain.guesser_gain for chain in chains], color="C1")
    axes.plot([], [], color="grey", label="exact chain")
    axes.plot(grid, theory.guessing_gain(TOTAL - grid), "k--", label="the guessers alone")
    axes.set(xlabel="$N_S$", ylabel="gain of a player")
    axes.legend()

    alone, among_their_kind = theory.guessing_gain([50, TOTAL])
    ours = gains[1, sizes.index(51)], errors[1, sizes.index(51)]
    study.between("M2", "gain of 50 guessers here: between alone and among 101", alone, among_their_kind, ours)
