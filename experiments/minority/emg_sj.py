"""The evolutionary game with three options and one probability for each player.

Fresh strategies give a falling density, and imitation gives two crowds. The thesis names no prize for Q > 2; we take
Q − 1, without which nobody specialises.
"""

import numpy as np

from experiments.claims import Measured, between, note, value
from experiments.minority._evolution import draw_density, evolve, final
from experiments.study import Study, average
from jaxsim import models


def run(study: Study) -> None:
    game, sweep = models.EvolutionaryMinorityGame(study.size(1001, 301), options=3), {"imitate": [False, True]}
    runs = evolve(study, game, ["volatility", final("probabilities")], sweep=sweep)
    fresh, copied = runs["probabilities"].values

    axes = study.axes(f"Evolutionary game, Q = 3, N = {game.total_players()}, d = −10, prize 2")
    draw_density(axes, fresh, fmt="o-", label="fresh strategies")
    draw_density(axes, copied, fmt="s:", label="imitation")
    axes.set(xlabel="$p$", ylabel="density")
    axes.legend()

    def volatility(**changes: float) -> Measured:
        return average(evolve(study, game.replace(**changes), ["volatility"])["volatility"])

    study.claim(
        "3.7.4",
        "With fresh strategies, the mean of p settles at 1/Q.",
        value("⟨p⟩ at Q = 3", 1 / 3, average(fresh.mean((1, 2)))),
    )
    study.claim(
        "3.7.4",
        "With fresh strategies, the players do slightly better than guessers. The thesis names no prize, and we "
        "take Q − 1.",
        between("σ² over that of guessers, at Q = 3", -np.inf, 1, average(runs["volatility"][0]), "thesis"),
        beside=[] if study.quick else [note("the same with a prize of 1", volatility(prize=1))],
    )
    study.claim(
        "3.7.4",
        "With more than two options, imitators split into two factions at the extremes.",
        between(
            "their share in the outer tenths of p, at Q = 3", 0.9, 1, average((np.abs(copied - 0.5) > 0.4).mean((1, 2)))
        ),
    )
    shares = [value("σ² over that of guessers, at Q = 3, d = −10", 2 / 3, average(runs["volatility"][1]))]
    if not study.quick:
        shares += [
            between("the same at d = −200", 2 / 3, np.inf, volatility(imitate=True, threshold=-200), "thesis"),
            value("the same at Q = 4, d = −10", 3 / 4, volatility(imitate=True, options=4)),
        ]
    study.claim(
        "3.7.4",
        "The split of imitators into two factions reduces σ² by the factor (Q − 1)/Q, and cannot do more.",
        *shares,
        discussion="In the best split, N/Q players always follow the last winner, and the other N(Q − 1)/Q guess. "
        "But these guess among Q − 1 rooms only, which gives σ² = N(Q − 2)/Q². So the thesis's own "
        "argument leads to the bound (Q − 2)/(Q − 1), which is 1/2 at Q = 3. Our values lie near the "
        "printed factor, but on either side of it, depending on the threshold d, which the thesis does "
        "not give. We use N = 1001 and a prize of Q − 1.",
    )
