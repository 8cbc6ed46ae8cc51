"""Claims about stochastic players with more than two options, of whom few move. Here x = pN."""

import numpy as np

import jaxsim as js
from experiments.study import Study, averages, measured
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
    for informed in study.size([False, True], [True]):
        quantity = f"σ² of {'' if informed else 'un'}informed players at Q = 3, N = 99, x = 0.1; 0 is perfect"
        study.between(
            "Q2",
            quantity,
            0.1,
            np.inf,
            variance(GAME(99, options=3, switch_probability=0.1 / 99, informed=informed), replicas),
        )
    if not study.quick:
        (even, uneven), errors = zip(
            *(variance(GAME(n, options=3, switch_probability=0.01 / n, informed=True), replicas) for n in (99, 101)),
            strict=True,
        )
        study.between("Q3", "σ² at N = 99 less that at 101, x = 0.01", 0.1, np.inf, (even - uneven, np.hypot(*errors)))
        for informed in True, False:
            (few, many), errors = zip(*(skewness(options, informed, replicas) for options in (3, 6)), strict=True)
            quantity = f"skewness of N_q at Q = 6 less that at 3, {'' if informed else 'un'}informed"
            study.between("Q4", quantity, 0, np.inf, (many - few, np.hypot(*errors)))
