"""Claims about Potts networks that read a series of moves."""

import numpy as np

import jaxsim as js
from experiments.matrix._games import cosine, with_matrices
from experiments.study import Study, average
from jaxsim import models

STEPS, WINDOW = 30_000, 200


def run(study: Study) -> None:
    def play(**settings: str) -> tuple[tuple[np.ndarray, np.ndarray], ...]:
        """R of the histogram; R within late windows; and how often a late move repeats."""
        game = models.LearningGame(row="potts", column="potts", **settings)
        observe = ["row_histogram_overlap", {"moves": js.Trace(lambda state, play: play.row.move)}]
        runs = with_matrices(game, observe, replicas=study.size(24, 4), steps=STEPS)
        late = runs["moves"].values[:, STEPS // 2 :]
        windows = np.eye(20)[late.reshape(len(late), -1, WINDOW)].mean(2)
        brief = cosine(windows, runs["row_optimum"].values[:, None]).mean(1)
        return average(runs["row_histogram_overlap"]), average(brief), average((np.diff(late) == 0).mean(1))

    whole, _, repeats = play()
    study.between("series-lock", "R of the histogram on real moves, said to miss the equilibrium", 0, 0.8, whole)
    study.between("series-lock", "how often a move repeats there, said to lock", 0.8, 1, repeats)
    if study.quick:
        return
    study.between(
        "series-lock", "the same if imp2 is paired with the signed decision", 0.8, 1, play(decision="signed")[2]
    )
    study.between(
        "series-hebb",
        "R of the histogram with Hebb's rule, said to fall into short cycles",
        0,
        0.8,
        play(rule="hebb")[0],
    )
    whole, brief, _ = play(history="equilibrium")
    study.between("artificial", "R of the histogram on an artificial series", 0.95, 1, whole)
    study.between("artificial", f"R within {WINDOW} rounds there: only the average converges", 0, 0.8, brief)
    signed = play(history="equilibrium", decision="signed")[0]
    study.between("artificial-signed", "R of the histogram with the signed decision: no convergence", 0, 0.8, signed)
    whole, _, repeats = play(history="equilibrium", rule="hebb")
    study.between("artificial-hebb", "R of the histogram with Hebb's rule", 0.95, 1, whole)
    study.between("artificial-hebb", "how often a move repeats there, as in fictitious play", 0.8, 1, repeats)
