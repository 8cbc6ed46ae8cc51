"""Claims about the end of the CSG's chaotic transient."""

import jax
import numpy as np

import jaxsim as js
from experiments.study import Study, average, measured

CSG = js.models.ConfusedSequenceGenerator


def run(study: Study) -> None:
    runs = js.simulate(CSG(20, 7), replicas=512, steps=study.size(1_000_000, 100_000), observe="lifetime")
    lifetime, error = measured(js.summarize(runs), "lifetime")
    study.between(
        "survival",
        "log₁₀ of the mean lifetime at M = 20, γ = 7",
        5.5,
        6.5,
        (np.log10(lifetime), error / lifetime / np.log(10)),
    )

    model = CSG(20, 12)
    starts = jax.vmap(model.init)(jax.random.split(jax.random.key(0), 200))
    faint = starts._replace(window=1e-8 * starts.window)
    ends = js.simulate(model, initial_states=faint, steps=5000, observe="mean")["status"]
    study.between(
        "zero", "share of starts at |x_j| = 1e-8 that x = 0 attracts, M = 20, γ = 12", 1, 1, average(ends == "absorbed")
    )

    sizes = {"replicas": 64, "burn_in": study.size(400_000, 50_000), "steps": 5000}
    signs = js.simulate(CSG(6), sweep={"gamma": [11]}, observe="trace", **sizes)["trace"].values[0] > 0
    locked = np.any([(signs[:, period:] == signs[:, :-period]).all(1) for period in range(4, 65, 4)], 0)
    study.between(
        "locking", "share of runs locked on a cycle of at most 64 signs, M = 6, γ = 11", 0.01, 1, average(locked)
    )

    for gamma, expected in study.size([(5.6, 0), (6.0, 1)], []):
        ends = js.simulate(CSG(400, gamma), replicas=32, steps=100_000, observe="mean")["status"]
        quantity = f"share of runs alive after 100,000 steps at M = 400, γ = {gamma}"
        study.between("gamma-c", quantity, expected, expected, average(ends == "ok"))
