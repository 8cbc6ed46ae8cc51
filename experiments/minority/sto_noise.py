"""The stationary state of stochastic players among guessers.

More guessers widen it only a little.
"""

from experiments.claims import value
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
    axes.plot([], [], color="grey", label="exact chain")
    axes.plot([], [], "o", color="grey", label="simulation")
    axes.set(xlabel="$K_S$", ylabel="probability", xlim=(-8, 8))
    axes.legend()

    small, large = (theory.stochastic_chain(players, 2 / players, 10).mean_square - 10 for players in (401, 1001))
    study.claim(
        "3.6.3",
        "The stochastic players' distribution depends on the number of guessers, and not on their share.",
        value("⟨4K_S²⟩ beside 10 guessers, at N_S = 401", large, (small, 0), source="N_S = 1001"),
        approximation="It is for N_S → ∞.",
    )
