"""The evolutionary game with three options and one probability for each player."""

import numpy as np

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

    study.value("E5", "⟨p⟩ at Q = 3", 1 / 3, average(fresh.mean((1, 2))))
    study.between("E5", "volatility at Q = 3 with fresh strategies", -np.inf, 1, average(runs["volatility"][0]))
    study.between(
        "E6",
        "share of imitators with p in the outer tenths",
        0.9,
        1,
        average((np.abs(copied - 0.5) > 0.4).mean((1, 2))),
    )
    study.value("E7", "volatility of imitators at Q = 3", 2 / 3, average(runs["volatility"][1]))
    if not study.quick:
        unit = evolve(study, game.replace(prize=1), ["volatility"])
        study.between(
            "E5", "volatility with fresh strategies and a prize of 1", -np.inf, 1, average(unit["volatility"])
        )
        patient = evolve(study, game.replace(imitate=True, threshold=-200), ["volatility"])
        study.between(
            "E7", "volatility of imitators at d = −200, beside its bound", 2 / 3, np.inf, average(patient["volatility"])
        )
        four = evolve(study, game.replace(imitate=True, options=4), ["volatility"])
        study.value("E7", "volatility of imitators at Q = 4", 3 / 4, average(four["volatility"]))
