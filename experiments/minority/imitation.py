"""Claims about imitating players with two options."""

import numpy as np

from experiments.minority._evolution import evolve, final
from experiments.study import Study, average, log_slope
from jaxsim import models


def run(study: Study) -> None:
    game, players = (
        models.EvolutionaryMinorityGame(strategy="side", imitate=True),
        study.size([101, 301, 1001], [101, 301]),
    )
    scores = {"dying": lambda state, played: (state.populations["evolving"].scores == 0).mean()} | final("scores")
    runs = evolve(
        study, game, ["mean_square", "antipersistence", scores], sweep={"players": players, "threshold": [-0.5, -10]}
    )
    power = log_slope(np.log(players), *average(runs["mean_square"].sel(threshold=-10), 1))
    study.between("E3", "the power of N in σ², with imitation", -0.2, 0.2, power)

    largest = runs.isel(players=-1)
    for threshold, printed in (-0.5, "0.52"), (-10, "0.35"):
        ours = average(largest["antipersistence"].sel(threshold=threshold))
        study.value("E4", f"p_AP with imitation at N = {players[-1]}, d = {threshold:g}", printed, ours)
    strict = largest.sel(threshold=-0.5)
    study.between(
        "E11", "share at score 0 at d = −0.5, which bounds the deaths in a step", 0, 0.1, average(strict["dying"])
    )
    study.value("E11", "the mean score at d = −0.5", 100, average(strict["scores"].values.mean(1)))
