"""The variance of the stochastic game against its size.

The formula for two Gaussians holds once the peaks are well apart, as the thesis says.
"""

from experiments.claims import Check, value
from experiments.minority._stochastic import PROBABILITIES, SIZES, at_fixed_probability
from experiments.study import Study, measured
from jaxsim import theory


def run(study: Study) -> None:
    axes, summary = study.axes("Stochastic game at a fixed p"), at_fixed_probability(study.quick)
    for index, p in enumerate(PROBABILITIES):
        ours, colour = measured(summary, "mean_square", switch_probability=p), f"C{index}"
        axes.errorbar(summary["players"], *ours, fmt="o", color=colour, label=f"p = {p}")
        axes.plot(SIZES, [theory.stochastic_chain(players, p).mean_square for players in SIZES], color=colour)
        axes.plot(SIZES, theory.stochastic_two_peaks(SIZES, p).mean_square, "--", color=colour)
    axes.plot([], [], color="grey", label="exact chain")
    axes.plot([], [], "--", color="grey", label="two Gaussians")
    axes.set(xlabel="$N$", ylabel=r"$\sigma^2$", xscale="log", yscale="log")
    axes.legend()

    def variance(p: float, players: int) -> Check:
        ours = measured(summary, "mean_square", switch_probability=p, players=players)
        return value(f"σ² at p = {p}, N = {players}", theory.stochastic_two_peaks(players, p).mean_square, ours)

    study.claim(
        "3.6.2",
        "At a fixed p, σ² = N (Np² + 4(1 − p))/(2 − p)².",
        *(variance(0.4, players) for players in study.size([101, 1001], [101])),
        approximation="The thesis requires peaks that are much further apart than they are wide, which they are not "
        "at p = 0.05.",
        beside=[variance(0.05, study.size(1001, 101))],
    )
