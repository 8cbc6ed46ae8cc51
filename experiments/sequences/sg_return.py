"""The return map of a Sequence Generator that settles on a quasi-periodic limit cycle.

The thesis gives no parameters. We draw the first set of random weights whose largest exponent is zero to within
0.001.
"""

import numpy as np

import jaxsim as js
from experiments.claims import between
from experiments.study import Study, average


def run(study: Study) -> None:
    model, common = js.models.SequenceGenerator(20, 1.0), {"replicas": study.size(200, 32), "dtype": "float64"}
    chaos = js.lyapunov_spectrum(model, exponents=1, sweep={"beta": [1, 2, 5]}, steps=20_000, burn_in=20_000, **common)
    largest = chaos["exponents"].sel(index=1)
    shown = int(np.argmax(abs(largest.sel(beta=1).values) < 1e-3))
    x = js.simulate(model, steps=4000, burn_in=0, observe="trace", **common)["trace"].values[shown]

    axes = study.axes("Sequence Generator, M = 20, β = 1: one run, with random weights")
    axes.plot(x[300:-1], x[301:], ".", markersize=1.5, label="later")
    axes.plot(x[:300], x[1:301], "x", markersize=3, label="first 300 steps", zorder=1)
    axes.set(xlabel="$x^t$", ylabel="$x^{t+1}$", aspect="equal")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))

    study.claim(
        "2.3.1",
        "The Sequence Generator is chaotic only for few weights.",
        *(
            between(f"share with λ₁ > 0.001 at M = 20, β = {beta:g}", 0, 0.1, average(largest.sel(beta=beta) > 1e-3))
            for beta in chaos["beta"].values
        ),
    )
