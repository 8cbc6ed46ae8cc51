"""The standard game with two, three and four options.

The minimum of the volatility, and the onset of the information H, move to smaller α as Q grows.
"""

import numpy as np

from experiments.claims import between, positive
from experiments.study import Study, averages, measured
from jaxsim import models, theory


def run(study: Study) -> None:
    left, right = study.axes("Standard game with Q options", columns=2)
    alphas = np.array(study.size([0.05, 0.07, 0.1, 0.14, 0.2, 0.28, 0.4, 0.6, 1, 2], [0.2]))
    onsets = []
    for options, colour in zip((2, 3, 4), ("C0", "C1", "C2"), strict=True):
        for players, marker in study.size({101: "s:", 201: "o-"}, {101: "o-"}).items():
            patterns = np.round(alphas * players).astype(int)
            game, observe = models.StandardMinorityGame(players, options=options), ["volatility", "information"]
            summary = averages(
                game, replicas=study.size(32, 16), steps=20_000, sweep={"patterns": patterns}, observe=observe
            )
            style = {"fmt": marker, "color": colour, "label": f"Q = {options}, N = {players}"}
            # For two options, this definition of H is twice the binary one.
            information = measured(summary, "information", 2 if options == 2 else 1)
            left.errorbar(
                patterns / players, *measured(summary, "volatility", theory.guessing_variance(options)), **style
            )
            right.errorbar(patterns / players, *information, **style)
        place = np.argmin(np.abs(alphas - 0.21))
        quantity, ours = f"H at α = {alphas[place]:g}, Q = {options}", (information[0][place], information[1][place])
        onsets.append(between(quantity, -2e-3, 2e-3, ours) if options == 2 else positive(quantity, ours))
    study.claim("3.7.3", "The critical α falls as Q grows.", *onsets)
    left.set(xlabel=r"$\alpha$", ylabel=r"$\sigma^2/N$", xscale="log", yscale="log")
    right.set(xlabel=r"$\alpha$", ylabel="$H$", xscale="log")
    right.legend()
