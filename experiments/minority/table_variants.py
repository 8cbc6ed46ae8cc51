"""Claims about the standard game: crowding, real histories, opposite tables and initial scores."""

import numpy as np

import jaxsim as js
from experiments.claims import ROUGHLY, Measured, agree, between, note, value
from experiments.study import Study, average, averages, log_slope, measured
from jaxsim import models

GAME = models.StandardMinorityGame


def unevenness(patterns: int, replicas: int) -> Measured:
    """The rms of P f − 1, where f is the frequency of each pattern of a real history."""
    visits = js.Histogram(
        lambda state, played: played.news.pattern(patterns), bins=patterns, range=(-0.5, patterns - 0.5)
    )
    runs = js.simulate(
        GAME(patterns=patterns, history="real"), replicas=replicas, steps=2000 * patterns, observe={"f": visits}
    )
    return average(patterns * runs["f"].values.std(1))


def run(study: Study) -> None:
    sizes = {"replicas": study.size(256, 16), "observe": "volatility"}
    players = study.size([101, 201, 401], [101, 401])
    crowded = measured(averages(GAME(patterns=4), sweep={"players": players}, **sizes), "volatility", np.array(players))
    study.claim(
        "3.3",
        "In the crowded phase, σ² grows as N².",
        value(f"the power of N at P = 4, N = {players[0]} to {players[-1]}", 2, log_slope(np.log(players), *crowded)),
        approximation="It is for α → 0.",
    )
    study.claim(
        "3.3",
        "Below α_c, all patterns of the real history are equally frequent.",
        between("the relative spread of their frequencies at α = 0.08", 0, 0.05, unevenness(16, 16)),
        beside=[] if study.quick else [note("the same above α_c, at α = 0.64", unevenness(128, 16))],
    )

    histories = averages(GAME(patterns=256), sweep={"history": ["random", "real"]}, **sizes)
    random, real = (measured(histories, "volatility", history=name) for name in ("random", "real"))
    study.claim(
        "3.7.3",
        "Random patterns can stand in for the real history.",
        agree("σ²/N with the real history, at α = 1.3", real, random, "random patterns", ROUGHLY),
        approximation='The thesis says that this alters results "only very little".',
    )

    opposite = averages(GAME(opposite=True), sweep={"patterns": study.size([16, 64, 256], [64])}, **sizes)
    frozen = averages(GAME(patterns=16, opposite=True, start_gap=1000.0), **sizes)
    study.claim(
        "3.3",
        "If each player's two tables are opposite, σ²/N goes to 1 for all α.",
        *(
            value(f"σ²/N at α = {patterns / 201:.2f}", 1, measured(opposite, "volatility", patterns=patterns))
            for patterns in opposite["patterns"].values
        ),
        beside=[note("σ²/N at α = 0.08, if the scores start about 1000 apart", measured(frozen, "volatility"))],
        discussion="The thesis prints η here, which this model does not have, and we read it as α. The statement "
        "holds above α = 1. Below that, the result depends on the starting scores, as the thesis goes on "
        "to say of the ordinary game, and neither of our starts gives 1. From equal scores the players "
        "crowd, and from scores far apart they do much better than guessers. We use N = 201.",
    )

    gaps = averages(GAME(patterns=16), sweep={"start_gap": [100.0]}, **sizes)
    study.claim(
        "3.3",
        "Wide differences between the starting scores improve the coordination in the crowded phase.",
        between("σ²/N at α = 0.08, if the scores start about 100 apart", -np.inf, 1, measured(gaps, "volatility")),
    )
