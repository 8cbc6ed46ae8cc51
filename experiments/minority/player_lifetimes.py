"""The claim that the density of evolving players' strategies is proportional to their lifetime."""

from experiments.claims import agree
from experiments.minority._evolution import evolve, final
from experiments.study import Study, average
from jaxsim import models


def run(study: Study) -> None:
    game = models.EvolutionaryMinorityGame(101, options=3)
    runs = evolve(study, game, ["lifetime_by_probability", final("probabilities")])
    lifetimes, p = runs["lifetime_by_probability"].values, runs["probabilities"].values
    shares = {
        "lowest": (lifetimes[:, 0] / lifetimes.sum(1), (p < 0.1).mean((1, 2))),
        "highest": (lifetimes[:, -1] / lifetimes.sum(1), (p >= 0.9).mean((1, 2))),
    }
    study.claim(
        "3.7.4",
        "With fresh strategies, the density P(p) is proportional to the mean lifetime L(p).",
        *(
            agree(
                f"the share of players in the {name} tenth of p, at Q = 3, N = 101",
                average(present),
                average(lived),
                "its share of L",
            )
            for name, (lived, present) in shares.items()
        ),
    )
