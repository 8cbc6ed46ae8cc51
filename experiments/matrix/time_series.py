"""Claims about Potts networks that read a series of moves."""

import numpy as np

import jaxsim as js
from experiments.claims import between, note
from experiments.matrix._games import cosine, with_matrices
from experiments.study import Study, average
from jaxsim import models

STEPS, WINDOW, LAGS = 30_000, 200, 300


def run(study: Study) -> None:
    def play(**settings: str) -> tuple[tuple[np.ndarray, np.ndarray], ...]:
        """R of the histogram; R within late windows; how often a late move repeats; and that at its best lag."""
        game = models.LearningGame(row="potts", column="potts", **settings)
        observe = ["row_histogram_overlap", {"moves": js.Trace(lambda state, play: play.row.move)}]
        runs = with_matrices(game, observe, replicas=study.size(24, 4), steps=STEPS)
        late = runs["moves"].values[:, STEPS // 2 :]
        windows = np.eye(20)[late.reshape(len(late), -1, WINDOW)].mean(2)
        brief = cosine(windows, runs["row_optimum"].values[:, None]).mean(1)
        matches = np.array([(late[:, lag:] == late[:, :-lag]).mean(1) for lag in range(1, LAGS + 1)])
        return average(runs["row_histogram_overlap"]), average(brief), average(matches[0]), average(matches.max(0))

    whole, _, repeats, _ = play()
    signed = () if study.quick else play(decision="signed")[::2]
    study.claim(
        "4.4.4",
        "Networks that read each other's moves lock into long repetitions, and play nothing like the equilibrium.",
        between("R of the histogram", 0, 0.8, whole),
        between("the share of moves that repeat the last one", 0.8, 1, repeats),
        beside=[
            note(f"{name} if the largest signed field decides", own)
            for name, own in zip(("R", "that share"), signed, strict=False)
        ],
        discussion="With the rules as printed, in which the largest |h| decides, our networks do better than the "
        "thesis reports: they do not lock, and their histograms come near the equilibrium. They do lock "
        "if the same learning rule is paired with the largest signed field, so the thesis's runs may "
        "have used that pairing. We play 30,000 rounds at K = 20, M = 100 and η = 1; the thesis gives no "
        "parameters here.",
    )
    if study.quick:
        return
    whole, brief, _, cycling = play(rule="hebb")
    study.claim(
        "4.5",
        "With Hebb's rule too, networks that read each other's moves lock into short cycles, and never come near "
        "the equilibrium.",
        between("R of the histogram", 0, 0.8, whole),
        between(f"the share of moves that recur, at the best lag up to {LAGS}", 0.8, 1, cycling),
        beside=[note(f"R within stretches of {WINDOW} rounds", brief)],
        discussion="Here too our networks do better than the thesis reports. Their histograms reach the "
        f"equilibrium, and even the moves within {WINDOW} rounds are close to it. We use the signed "
        "decision and the Hebbian step of this section, over 30,000 rounds at K = 20, M = 100 and η = 1; "
        "the thesis gives no parameters here.",
    )
    whole, brief, *_ = play(history="equilibrium")
    study.claim(
        "4.4.4",
        "On an artificial series of optimal moves, only the long-time average converges to the equilibrium.",
        between("R of the histogram", 0.95, 1, whole),
        between(f"R within stretches of {WINDOW} rounds", 0, 0.8, brief),
    )
    whole, *_ = play(history="equilibrium", decision="signed")
    study.claim(
        "4.4.4",
        "If the largest signed field decides there, nothing converges.",
        between("R of the histogram", 0, 0.8, whole),
    )
    whole, _, repeats, _ = play(history="equilibrium", rule="hebb")
    study.claim(
        "4.5",
        "With Hebb's rule, a network on an artificial series acts like fictitious play.",
        between("R of the histogram", 0.95, 1, whole),
        between("the share of moves that repeat the last one", 0.8, 1, repeats),
    )
