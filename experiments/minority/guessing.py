"""Claims about guessers, and about random strategies."""

from experiments.study import Study, averages, measured
from jaxsim import models, theory


def run(study: Study) -> None:
    players, printed = 1_000_001, study.size({3: "0.313", 4: "0.322", 5: "0.320", 6: "0.309"}, {3: "0.313"})
    game, observe = models.MinorityGame([models.Guessers(players)]), ["volatility", "sigma_min_squared"]
    summary = averages(game, replicas=study.size(1024, 64), sweep={"options": list(printed)}, observe=observe)
    unit = theory.guessing_variance(3)
    study.value("P1", "σ²/N of guessers at Q = 3", unit, measured(summary, "volatility", unit, options=3))
    for options, value in printed.items():
        ours = measured(summary, "sigma_min_squared", options=options)
        study.value("P1", f"σ²_min/N of many guessers at Q = {options}", value, ours)
    for options in (3, 6, 20):
        study.value(
            "E10",
            f"Q R_Q of random vectors at Q = {options}",
            "1.31",
            (options * theory.random_self_overlap(options), 0),
        )
