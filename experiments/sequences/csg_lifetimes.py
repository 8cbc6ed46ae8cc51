"""Claims about the end of the CSG's chaotic transient."""

import jax
import numpy as np

import jaxsim as js
from experiments.claims import Check, Measured, between, note, positive, value
from experiments.study import Study, average, less, measured

CSG = js.models.ConfusedSequenceGenerator


def attracted(gamma: float, norm: float) -> Measured:
    """The share of starts that die, with entries of x of size 1e-8 and with weights of this length."""
    model = CSG(20, gamma)
    window, weights = jax.vmap(model.init)(jax.random.split(jax.random.key(0), 200))
    starts = js.models.PerceptronState(1e-8 * window, norm * weights / np.linalg.norm(weights, axis=1, keepdims=True))
    return average(js.simulate(model, initial_states=starts, steps=5000, observe="mean")["status"] == "absorbed")


def run(study: Study) -> None:
    runs = js.simulate(CSG(20, 7), replicas=512, steps=study.size(1_000_000, 100_000), observe="lifetime")
    lifetime, error = measured(js.summarize(runs), "lifetime")
    study.claim(
        "2.3.4",
        "At M = 20 and γ = 7 the chaotic transient lasts of the order of 10⁶ steps.",
        between("log₁₀ of the mean lifetime", 5.5, 6.5, (np.log10(lifetime), error / lifetime / np.log(10))),
    )
    study.claim(
        "2.3.2",
        "The silent state x = 0 attracts at any γ, but its basin shrinks as γ grows.",
        *(
            value(f"share of faint starts that die at |w| = 0.002, M = 20, γ = {gamma}", 1, attracted(gamma, 0.002))
            for gamma in (12, 50)
        ),
        positive(
            "the fall of that share from γ = 12 to 50, at |w| = 0.1", less(attracted(12, 0.1), attracted(50, 0.1))
        ),
        beside=[note("the share at γ = 12 and the usual |w| = 0.566", attracted(12, 0.566))],
    )

    sizes = {"replicas": 64, "burn_in": study.size(400_000, 50_000), "steps": 5000}
    signs = js.simulate(CSG(6), sweep={"gamma": [11]}, observe="trace", **sizes)["trace"].values[0] > 0
    locked = np.any([(signs[:, period:] == signs[:, :-period]).all(1) for period in range(4, 65, 4)], 0)
    study.claim(
        "2.3.4",
        "Above some γ the transient can end on a short cycle.",
        positive("share of runs on a cycle of at most 64 signs, M = 6, γ = 11", average(locked)),
    )

    def alive(gamma: float, expected: int) -> Check:
        ends = js.simulate(CSG(400, gamma), replicas=32, steps=100_000, observe="mean")["status"]
        return value(
            f"share of runs alive after 100,000 steps at M = 400, γ = {gamma}", expected, average(ends == "ok")
        )

    study.claim(
        "2.3.2",
        "A lasting series sets in at γ_c = 5.785, in the mean field and in simulations.",
        value("γ_c of the mean field", "5.785", (js.theory.csg_critical_point().gamma, 0)),
        *(alive(*case) for case in study.size([(5.6, 0), (6.0, 1)], [])),
        approximation='The thesis writes "≈".',
    )
