"""The gains of stochastic players and guessers in one game.

The thesis's caption has p = 1, at which every stochastic player would always lose. We read it as x = 1, which fits
its text.
"""

import numpy as np

from experiments.claims import between, value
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
    chain, place = theory.stochastic_chain(51, 2 / TOTAL, 50), sizes.index(51)
    study.claim(
        "3.6.3",
        "The chain with guessers gives the gains of both populations.",
        value(
            "the gain of each of 51 stochastic players", chain.gain, (gains[0, place], errors[0, place]), source="chain"
        ),
        value("that of each of 50 guessers", chain.guesser_gain, ours, source="chain"),
    )
    study.claim(
        "3.6.3",
        "The guessers do better than they would alone, and worse than among N guessers.",
        between("the gain of each of 50 guessers among 101 players", alone, among_their_kind, ours, "thesis"),
    )
