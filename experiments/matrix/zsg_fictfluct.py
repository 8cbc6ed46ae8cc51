"""A network's overlap with the equilibrium, and its payoff, against fictitious play.

The thesis's overlap fluctuates around 0.9. Ours is there early on, and keeps rising slowly, in this game to about
0.97; the thesis gives neither its game nor its η. Its inset is our second panel.
"""

import numpy as np

import jaxsim as js
from experiments.claims import between, value
from experiments.matrix._games import with_matrices
from experiments.study import Study, average
from jaxsim import models

BLOCK = 1000


def run(study: Study) -> None:
    steps = study.size(10**6, 50_000)
    own = {
        "now": js.Running("row_overlap", every=steps // 50 // study.size(4, 1)),
        "paid": js.Running("payoff", every=BLOCK),
    }
    own["so_far"] = js.Running("row_histogram_overlap", every=BLOCK)
    runs = with_matrices(models.LearningGame(), [own], replicas=16, steps=steps)
    now, so_far, paid = (runs[name] for name in ("now", "so_far", "paid"))
    times = paid[paid.dims[1]].values
    blocks = np.diff(paid.values * times, prepend=0) / BLOCK

    left, right = study.axes("A network against fictitious play: K = 20, M = 100, one game", columns=2)
    left.plot(now[now.dims[1]], now[0], label="current strategy")
    left.plot(times, so_far[0], label="histogram")
    left.set(xlabel="round", ylabel="overlap $R$ with the equilibrium")
    right.plot(times, blocks[0], ".", markersize=2)
    right.axhline(runs["value"][0].item(), color="black", linestyle="--", label="value of the game")
    right.set(xlabel="round", ylabel=f"payoff in blocks of {BLOCK}")
    left.legend()
    right.legend()

    half = len(times) // 2
    study.claim(
        "4.4.4",
        "Against fictitious play, the network's current strategy keeps an overlap of about 0.9 with the equilibrium.",
        value(f"R after {steps:,} rounds", "0.9", average(now[:, -1])),
        approximation='The thesis writes "≈".',
    )
    excess = average(blocks[:, half:].mean(1) - runs["value"].values)
    study.claim(
        "4.4.4",
        "Its payoff there fluctuates about the value of the game.",
        between("the mean payoff less the value, in the second half", -0.01, 0.01, excess),
    )
