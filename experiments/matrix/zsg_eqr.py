"""The overlaps of two networks with the equilibrium, on long patterns.

They rise during learning, and then level off.
"""

import jaxsim as js
from experiments.claims import between
from experiments.study import Study, average
from jaxsim import models


def run(study: Study) -> None:
    memory, alpha = study.size((1000, 1000), (100, 200))
    game = models.LearningGame(column="network", memory=memory)
    observe = {
        side: js.Running(f"{side}_overlap", at=range(5 * memory, alpha * memory + 1, 5 * memory))
        for side in ("row", "column")
    }
    runs = js.simulate(game, replicas=4, steps=alpha * memory, observe=observe)

    axes = study.axes(f"Two networks with their own patterns: K = 20, M = {memory}, one game")
    for side in observe:
        axes.plot(runs["time"] / memory, runs[side][0], label=f"{side} player")
    axes.set(xlabel=r"$\alpha = t/M$", ylabel="overlap $R$ with the equilibrium")
    axes.legend()
    late = (runs["row"] + runs["column"]).sel(time=slice(alpha * memory // 2, None)).mean("time") / 2
    study.claim(
        "4.4.4",
        "Two networks usually reach a high overlap with the equilibrium.",
        between(f"R at M = {memory}, α = {alpha // 2} to {alpha}", 0.9, 1, average(late)),
    )
