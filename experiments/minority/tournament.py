"""Tables, perceptrons and stochastic players in pairs, at varying shares.

The thesis describes such games, from Horn's work, and has no figure of them. The parameters are ours.
"""

import itertools

import numpy as np

from experiments.claims import positive
from experiments.study import Study, averages, measured
from jaxsim import models, theory

TOTAL = 101
POPULATIONS = {
    "tables": lambda players: models.TablePlayers(players, patterns=64),
    "perceptrons": lambda players: models.Perceptrons(players, memory=32, eta=0.01),
    "stochastic": lambda players: models.StochasticPlayers(players, 2 / TOTAL),
}


def gains(study: Study, shares: dict[str, int]) -> tuple[np.ndarray, np.ndarray]:
    game = models.MinorityGame([POPULATIONS[name](players) for name, players in shares.items()], history="real")
    return measured(averages(game, replicas=study.size(128, 16), observe="gain"), "gain")


def run(study: Study) -> None:
    title = (
        f"Tournament, N = {TOTAL}, real history: tables (P = 64), perceptrons (M = 32, η = 0.01), stochastic (x = 1)"
    )
    panels, sizes = study.axes(title, columns=3, sharey=True), study.size([10, 30, 50, 71, 91], [10])
    leads = {}
    colours = {name: f"C{index}" for index, name in enumerate(POPULATIONS)}
    for axes, pair in zip(panels, itertools.combinations(POPULATIONS, 2), strict=True):
        runs = [gains(study, dict(zip(pair, (players, TOTAL - players), strict=True))) for players in sizes]
        means, errors = np.array(runs).transpose(1, 2, 0)
        for name, mean, error in zip(pair, means, errors, strict=True):
            axes.errorbar(np.array(sizes) / TOTAL, mean, error, fmt="o-", color=colours[name], label=name)
        axes.axhline(theory.guessing_gain(TOTAL), color="k", linestyle=":", label="guessers alone")
        axes.set(xlabel=f"share of {pair[0]}", xlim=(0, 1))
        axes.legend()
        for place, many in study.size([(0, 1), (-1, 0)], [(0, 1)]):
            lead = means[many, place] - means[1 - many, place], np.hypot(*errors[:, place])
            leads[f"91 {pair[many]} against 10 {pair[1 - many]}"] = lead
    panels[0].set_ylabel("gain of a player")

    if not study.quick:
        for many in POPULATIONS:
            mean, error = gains(study, {many: 81} | {name: 10 for name in POPULATIONS if name != many})
            rival = 1 + mean[1:].argmax()
            lead = mean[0] - mean[rival], np.hypot(error[0], error[rival])
            leads[f"81 {many} against 10 of each other kind"] = lead
    closest = min(leads, key=lambda name: leads[name][0])
    study.claim(
        "3.6.3",
        "A large majority with one strategy usually gains more than a few players with another.",
        positive(f"its smallest lead in {len(leads)} games, that of {closest}", leads[closest]),
    )
