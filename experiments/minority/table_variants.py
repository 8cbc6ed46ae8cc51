"""Claims about the standard game: crowding, real histories, opposite tables and initial scores."""

import numpy as np

from experiments.study import Study, averages, log_slope, measured
from jaxsim import models

GAME = models.StandardMinorityGame


def run(study: Study) -> None:
    sizes = {"replicas": study.size(256, 16), "observe": "volatility"}
    players = study.size([101, 201, 401], [101, 401])
    crowded = measured(averages(GAME(patterns=4), sweep={"players": players}, **sizes), "volatility", np.array(players))
    study.value("S3", "the power of N in σ² at P = 4", 2, log_slope(np.log(players), *crowded))

    histories = averages(GAME(patterns=256), sweep={"history": ["random", "real"]}, **sizes)
    (random, real), errors = measured(histories, "volatility")
    study.value("S5", "σ²/N with a real history, beside a random one, at α = 1.3", random, (real, np.hypot(*errors)))

    opposite = averages(GAME(opposite=True), sweep={"patterns": study.size([16, 64, 256], [64])}, **sizes)
    for patterns in opposite["patterns"].values:
        ours = measured(opposite, "volatility", patterns=patterns)
        study.value("S6", f"σ²/N with opposite tables, at α = {patterns / 201:.2f}", 1, ours)

    gaps = averages(GAME(patterns=16), sweep={"start_gap": [100.0]}, **sizes)
    study.between("S7", "σ²/N at α = 0.08 with initial score gaps of 100", -np.inf, 1, measured(gaps, "volatility"))
