"""Intermittency of a small CSG: its output, the length of its weights, and the largest one-step exponent.

Of the runs that survive, we draw the one that comes nearest to being laminar half the time.
"""

import jax
import numpy as np
from scipy import ndimage

import jaxsim as js
from experiments.claims import between
from experiments.study import Study, average

PERIODS, STEPS = range(16, 65, 4), 20_000


def laminar_stretches(s: np.ndarray) -> list[slice]:
    """The stretches of over 300 steps in which the signs repeat."""
    repeating = [ndimage.binary_opening((s > 0) == np.roll(s > 0, -period), np.ones(301)) for period in PERIODS]
    return [part for (part,) in ndimage.find_objects(ndimage.label(np.any(repeating, 0))[0])]


def run(study: Study) -> None:
    model = js.models.ConfusedSequenceGenerator(6, 8.0)
    observe = ["trace", {"state": js.Trace(lambda state, s: state)}]
    runs = js.simulate(model, replicas=study.size(128, 32), steps=STEPS, observe=observe)
    runs = runs.sel(replica=runs["status"] == "ok")
    stretches = [laminar_stretches(s) for s in runs["trace"].values]
    # The run that is drawn is the survivor that comes nearest to being laminar half the time.
    shown = int(np.argmin([abs(sum(part.stop - part.start for part in own) - STEPS / 2) for own in stretches]))
    one = runs.isel(replica=shown)
    states = js.models.PerceptronState(one["state_window"].values, one["state_weights"].values)
    growth = np.asarray(jax.vmap(lambda state: js.one_step_exponents(model, state)[0])(states))

    curves = {"$s$": one["trace"], "$|w|$": np.linalg.norm(states.weights, axis=1), r"max $\ln|\Lambda|$": growth}
    panels = study.axes("CSG, M = 6, γ = 8: laminar stretches, shaded, and bursts", rows=3, sharex=True)
    laminar = np.zeros(STEPS, bool)
    for axes, (label, values) in zip(panels, curves.items(), strict=True):
        axes.plot(one["time"], values, ".", markersize=0.6)
        axes.set_ylabel(label)
        for part in stretches[shown]:
            laminar[part] = True
            axes.axvspan(part.start, part.stop, color="0.92", zorder=0)
    panels[-1].set_xlabel("$t$")

    lengths = [part.stop - part.start for own in stretches for part in own]
    study.claim(
        "2.3.4",
        "At M = 6 and γ = 8 the CSG stays near a cycle for several thousand steps at a time.",
        between("the mean length of laminar stretches over 300 steps", 1000, 10_000, average(lengths)),
    )
    ratio = growth[laminar].mean() / growth[~laminar].mean()
    study.claim(
        "2.3.5",
        "The largest one-step eigenvalue is much smaller in laminar stretches than in bursts.",
        between("the ratio of their means of max ln|Λ|, in the run drawn", -np.inf, 0.5, (ratio, 0)),
    )
