"""Claims about the CSG's whole spectrum."""

import numpy as np

import jaxsim as js
from experiments.claims import ROUGHLY, between, exactly, note, value
from experiments.study import Study, average, measured

MEMORY = 20


def saturated(study: Study) -> None:
    """The weights lie along the window, so that the error function's slope is zero to all digits."""
    window = np.random.default_rng(0).choice([-1.0, 1.0], MEMORY)
    state = js.models.PerceptronState(window, 0.566 * window / np.sqrt(MEMORY))
    sizes = np.exp(js.one_step_exponents(js.models.ConfusedSequenceGenerator(MEMORY, 12), state))
    study.claim(
        "2.3.5",
        "Where the output saturates, the Jacobian has M eigenvalues 0 and M eigenvalues 1.",
        *(
            exactly(f"eigenvalues of size {size} at M = {MEMORY}", MEMORY, np.sum(abs(sizes - size) < 1e-6))
            for size in (0, 1)
        ),
    )


def run(study: Study) -> None:
    saturated(study)
    dimensions, counts, others = [], [], []
    for gamma in study.size([7, 8, 12, 20, 50], [8, 12]):
        model = js.models.ConfusedSequenceGenerator(MEMORY, gamma)
        chaos = js.lyapunov_spectrum(model, replicas=32, dtype="float64", interval=1 if gamma > 20 else None)
        dimension = measured(js.summarize(chaos), "kaplan_yorke", 1 / MEMORY)
        if gamma in (8, 12):
            dimensions.append(between(f"D_KY/M at M = {MEMORY}, γ = {gamma}", "1.1", "1.2", dimension, "thesis"))
            growing = (chaos["exponents"][chaos["status"] == "ok"] > 0).sum("index") / MEMORY
            counts.append(value(f"their number over M, at M = {MEMORY}, γ = {gamma}", 0.5, average(growing), ROUGHLY))
        else:
            others.append(note(f"at γ = {gamma}", dimension))
    study.claim(
        "2.3.5",
        "The Kaplan–Yorke dimension lies between 1.1 M and 1.2 M. We take the two γ of the section's figure.",
        *dimensions,
        beside=others,
    )
    study.claim("2.3.5", "The CSG has M/2 positive exponents.", *counts, approximation='The thesis says "typically".')
    if not study.quick:
        small = js.lyapunov_spectrum(js.models.ConfusedSequenceGenerator(10, 7.5), replicas=256, dtype="float64")
        study.question(
            "Has the CSG an exponent of zero, as it would if it conserved a smooth quantity?",
            *(
                note(f"λ_{index} at M = 10, γ = 7.5", measured(js.summarize(small), "exponents", index=index))
                for index in (6, 7)
            ),
        )
