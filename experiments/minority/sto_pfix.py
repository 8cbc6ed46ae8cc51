"""The variance of the stochastic game against its size."""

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

    for p, players in study.size([(0.4, 101), (0.4, 1001), (0.05, 1001)], [(0.4, 101)]):
        ours = measured(summary, "mean_square", switch_probability=p, players=players)
        study.value("T3", f"σ² at p = {p}, N = {players}", theory.stochastic_two_peaks(players, p).mean_square, ours)
