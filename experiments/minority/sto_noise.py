"""The stationary state of stochastic players among guessers."""

from experiments.minority._stochastic import TOTAL, among_guessers
from experiments.study import Study, measured
from jaxsim import theory


def run(study: Study) -> None:
    axes = study.axes(f"Stochastic players among guessers, N = {TOTAL}, x = 1")
    for index, players in enumerate([51, 91, 97, 99]):
        chain = theory.stochastic_chain(players, 2 / TOTAL, TOTAL - players)
        axes.plot(chain.k, chain.probabilities, color=f"C{index}", label=f"$N_S$ = {players}")
        if players == 51 or not study.quick:
            axes.errorbar(chain.k, *measured(among_guessers(players, study.quick), "own"), fmt="o", color=f"C{index}")
    axes.set(xlabel="$K_S$", ylabel="probability: exact chain, and simulation", xlim=(-8, 8))
    axes.legend()

    small, large = (theory.stochastic_chain(players, 2 / players, 10).mean_square - 10 for players in (401, 1001))
    study.value("M1", "⟨4K_S²⟩ beside 10 guessers at N_S = 401, and its value at 1001", large, (small, 0))
