"""Claims about stochastic players with more than two options, of whom few move. Here x = pN."""

import numpy as np

import jaxsim as js
from experiments.claims import between, positive
from experiments.study import Study, averages, less, measured
from jaxsim import models, theory

GAME = models.StochasticMinorityGame


def variance(game: js.Model, replicas: int) -> tuple[np.ndarray, np.ndarray]:
    summary = averages(game, replicas=replicas, steps=20_000, observe="volatility")
    return measured(summary, "volatility", game.total_players() * theory.guessing_variance(3))


def skewness(options: int, informed: bool, replicas: int) -> tuple[np.ndarray, np.ndarray]:
    def moments(state: object, played: models.Round) -> tuple[object, object]:
        return (played.excess.astype(float) ** 3).mean(), (played.excess.astype(float) ** 2).mean()

    observe = {"skew": js.Mean(moments, then=lambda means: means[0] / means[1] ** 1.5)}
    return measured(
        averages(
            GAME(101, options=options, switch_probability=0.01, informed=informed), replicas=replicas, observe=observe
        ),
        "skew",
    )


def run(study: Study) -> None:
    replicas = study.size(128, 16)
    kinds = study.size({"uninformed": False, "informed": True}, {"informed": True})
    games = {name: GAME(99, options=3, switch_probability=0.1 / 99, informed=own) for name, own in kinds.items()}
    study.claim(
        "3.7.5",
        "With more than two rooms, the players never coordinate perfectly, which would be σ² = 0.",
        *(
            between(f"σ² of {name} players at Q = 3, N = 99, x = 0.1", 0.1, np.inf, variance(game, replicas))
            for name, game in games.items()
        ),
    )
    if study.quick:
        return
    even, uneven = (
        variance(GAME(n, options=3, switch_probability=0.01 / n, informed=True), replicas) for n in (99, 101)
    )
    study.claim(
        "3.7.5",
        "At a small p, the state depends on N mod Q.",
        between("σ² at N = 99 less that at 101, for Q = 3, x = 0.01", 0.1, np.inf, less(even, uneven)),
    )
    study.claim(
        "3.7.5",
        "The distribution of the occupations grows more skewed with Q.",
        *(
            positive(
                f"the rise of its skewness from Q = 3 to 6, for {name} players",
                less(skewness(6, own, replicas), skewness(3, own, replicas)),
            )
            for name, own in kinds.items()
        ),
    )
