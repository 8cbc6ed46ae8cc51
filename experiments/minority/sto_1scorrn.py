"""The correlation of successive winners against the stochastic game's size.

It tends to −1, as the thesis's text says; the thesis's caption has zero.
"""

from experiments.claims import between
from experiments.minority._stochastic import PROBABILITIES, SIZES, at_fixed_probability
from experiments.study import Study, measured
from jaxsim import theory


def run(study: Study) -> None:
    axes, summary = study.axes("Stochastic game at a fixed p"), at_fixed_probability(study.quick)
    for index, p in enumerate(PROBABILITIES[:3]):
        changes, error = measured(summary, "antipersistence", 2, switch_probability=p)
        axes.errorbar(summary["players"], 1 - changes, error, fmt="o", color=f"C{index}", label=f"p = {p}")
        axes.plot(SIZES, [theory.stochastic_chain(players, p).correlation for players in SIZES], color=f"C{index}")
    axes.plot([], [], color="grey", label="exact chain")
    axes.set(xlabel="$N$", ylabel=r"$\langle S(t)\,S(t+1) \rangle$", xscale="log")
    axes.legend()

    study.claim(
        "3.6.4",
        "At a fixed p, the correlation of successive winners goes to −1 as N grows.",
        between(
            "⟨S S′⟩ at p = 0.1, N = 1001, from the exact chain",
            -1,
            -0.9,
            (theory.stochastic_chain(1001, 0.1).correlation, 0),
        ),
    )
