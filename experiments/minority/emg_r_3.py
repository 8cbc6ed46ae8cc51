"""The self-overlaps of strategy vectors in the evolutionary game with three options.

The thesis gives neither the threshold nor the prize. With imitation, about half of the replicas still hold a clan of
generalists at this age of the game.
"""

import numpy as np

from experiments.claims import between, value
from experiments.minority._evolution import draw_density, evolve, final
from experiments.study import Study, average
from jaxsim import models


def run(study: Study) -> None:
    game = models.EvolutionaryMinorityGame(study.size(1001, 101), options=3, strategy="vector")
    runs = evolve(study, game, [final("probabilities")], sweep={"imitate": [False, True]})
    fresh, copied = (runs["probabilities"].values ** 2).sum(2)
    random = np.random.default_rng(0).random((100, 3, 1000))

    left, right = study.axes(f"Strategy vectors, Q = 3, N = {game.total_players()}, d = −10, prize 2", columns=2)
    draw_density(left, fresh, 1 / 3, fmt="o-", label="evolved")
    draw_density(left, (random**2).sum(1) / random.sum(1) ** 2, 1 / 3, fmt="k--", label="random vectors")
    draw_density(right, copied, 1 / 3, fmt="o-")
    left.set(title="fresh strategies", xlabel="$R$", ylabel="density")
    right.set(title="imitation", xlabel="$R$")
    left.legend()

    study.claim(
        "3.7.4",
        "With fresh strategy vectors, the mean self-overlap rises only to 0.445.",
        value("⟨R⟩ at Q = 3", "0.445", average(fresh.mean(1))),
        approximation='The thesis writes "≈".',
    )
    study.claim(
        "3.7.4",
        "With imitation, each player specialises in one room.",
        between("⟨R⟩ at Q = 3", 0.9, 1, average(copied.mean(1))),
    )
