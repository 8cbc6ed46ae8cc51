"""Claims about imitating players with two options."""

import numpy as np

import jaxsim as js
from experiments.claims import Measured, between, note, value
from experiments.minority._evolution import evolve, final
from experiments.study import Study, average, log_slope
from jaxsim import models


def survivors(scores: np.ndarray) -> Measured:
    """The mean score of those who have got past their first rounds, which we take to mean 10 points."""
    return average(np.ma.masked_less(scores, 10).mean(1).compressed())


def run(study: Study) -> None:
    game, players = (
        models.EvolutionaryMinorityGame(strategy="side", imitate=True),
        study.size([101, 301, 1001], [101, 301]),
    )
    scores = {"dying": lambda state, played: (state.populations["evolving"].scores == 0).mean()} | final("scores")
    runs = evolve(
        study, game, ["mean_square", "antipersistence", scores], sweep={"players": players, "threshold": [-0.5, -10]}
    )
    usual, largest, n = runs["mean_square"].sel(threshold=-10), runs.isel(players=-1), players[-1]
    power = log_slope(np.log(players), *average(usual, 1))
    aged = {"replicas": 4, "burn_in": study.size(10**6, 1000), "sweep": {"players": [players[0], n]}}
    patient = js.simulate(game.replace(threshold=-50), observe="mean_square", **aged)["mean_square"]
    study.claim(
        "3.7.4",
        "With two options, imitation leads to a σ² of order 1.",
        between(f"the power of N in σ², N = {players[0]} to {n}", -0.2, 0.2, power),
        beside=[
            *(note(f"σ² at N = {own}", average(usual.sel(players=own))) for own in (players[0], n)),
            *(note(f"σ² at N = {own} and d = −50", average(patient.sel(players=own))) for own in (players[0], n)),
        ],
        discussion="The thesis expects this if few enough players die in a round. Imitation does coordinate the "
        "players very well, and at N = 101 σ² is indeed a small number. But it grows with N. A lower threshold, "
        "at which fewer die, does not end that growth. We use d = −10 and the one mutation that the thesis names, "
        "0.005. The games at d = −50 are a million rounds old, since they settle slowly.",
    )
    p = evolve(study, game, [final("probabilities")])["probabilities"].values
    study.claim(
        "3.7.4",
        "With two options, imitators split into two halves, at p near 0 and near 1.",
        *(
            between(f"the share with {name}, at N = 101", 0.45, 0.55, average(own.mean((1, 2))))
            for name, own in {"p < 0.1": p < 0.1, "p > 0.9": p > 0.9}.items()
        ),
    )
    johnson = models.MinorityGame([models.EvolvingPlayers(101, patterns=8, imitate=True)], history="real")
    with_table = average(evolve(study, johnson, ["antipersistence"])["antipersistence"])
    study.claim(
        "3.7.4",
        "The winners are weakly antipersistent at the threshold −0.5, and persistent at low thresholds. Here p is "
        "the chance of a fixed side, as in this section's argument.",
        value(
            f"p_AP with imitation at N = {n}, d = −0.5", "0.52", average(largest["antipersistence"].sel(threshold=-0.5))
        ),
        value("the same at d = −10", "0.35", average(largest["antipersistence"].sel(threshold=-10))),
        approximation='The thesis writes "≈".',
        beside=[note("p_AP with Johnson's history table, at N = 101, d = −10", with_table)],
    )
    strict = largest.sel(threshold=-0.5)
    study.claim(
        "3.7.4",
        "Even at the threshold −0.5, few players die in a round.",
        between("the share at the score 0, which includes all who have just died", 0, 0.1, average(strict["dying"])),
    )
    fresh = evolve(study, game.replace(players=n, threshold=-0.5, imitate=False), [final("scores")])
    study.claim(
        "3.7.4",
        "At the threshold −0.5, players who survive their first rounds typically gather about 100 points.",
        between(
            f"the mean score of imitators with at least 10 points, at N = {n}",
            50,
            200,
            survivors(strict["scores"].values),
        ),
        beside=[
            note("the highest score in such a game", average(strict["scores"].values.max(1))),
            note("the mean of those with at least 10 points, without imitation", survivors(fresh["scores"].values)),
        ],
        discussion="This is a remark in passing, and the point that it explains, that few players die, is "
        "reproduced. We find lower scores after 60,000 rounds. A score is a random walk with a wide "
        "distribution, and the thesis gives neither N, nor the age of the game, nor what it counts as "
        "typical. It may mean the best players, whose score is given below too.",
    )
