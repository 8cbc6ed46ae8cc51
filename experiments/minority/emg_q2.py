"""The strategies that survive in the evolutionary game.

The players gather at the extremes. The game keeps ageing, and this is its state after 60,000 rounds.
"""

import numpy as np

from experiments.claims import ROUGHLY, agree, between, exactly, positive
from experiments.minority._evolution import draw_density, evolve, final
from experiments.study import Study, average
from jaxsim import models


def end_density(p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return average(5 * (np.abs(p - 0.5) > 0.4).mean((-1, -2)))


def run(study: Study) -> None:
    p = evolve(study, models.EvolutionaryMinorityGame(1001), [final("probabilities")])["probabilities"].values
    axes = study.axes("Evolutionary game, N = 1001, d = −10")
    draw_density(axes, p, fmt="o-")
    axes.set(xlabel="$p$", ylabel="density", ylim=(0, None))

    ends = end_density(p)
    study.claim(
        "3.5",
        "Extreme probabilities become much more common than middling ones.",
        between("the density of p in the outer tenths", 1.5, np.inf, ends),
    )
    small = evolve(study, models.EvolutionaryMinorityGame(), [final("probabilities")], sweep={"threshold": [-10, -40]})
    at = {d: end_density(small["probabilities"].sel(threshold=d).values) for d in (-10, -40)}
    study.claim(
        "3.5",
        "That distribution does not depend on N and d, if |d| is large enough.",
        *(
            agree(f"the outer density at N = 101, d = −{-d}", own, ends, "N = 1001, d = −10", ROUGHLY)
            for d, own in at.items()
        ),
        approximation='The thesis says "hardly".',
    )
    johnson = models.MinorityGame([models.EvolvingPlayers(101, patterns=8)], history="real")
    wanted = [final("probabilities"), "trace"]
    with_table, without = (evolve(study, own, wanted) for own in (johnson, models.EvolutionaryMinorityGame()))
    differing = np.sum(with_table["probabilities"].values != without["probabilities"].values)
    other_winners = average((np.sign(with_table["trace"].values) != np.sign(without["trace"].values)).mean(1))
    sided = evolve(study, models.EvolutionaryMinorityGame(strategy="side"), wanted[:1])["probabilities"].values
    study.claim(
        "3.5",
        "The history table makes no difference to that distribution, though it changes the series of winners.",
        exactly(
            "strategies that differ at the end, with and without a table of 8 patterns, from the same seeds",
            0,
            differing,
        ),
        positive("the share of the rounds that then have another winner", other_winners),
        agree(
            "the outer density with the table",
            end_density(with_table["probabilities"].values),
            end_density(sided),
            "if p is the chance of a fixed side",
        ),
    )
