"""What do the CSG's rare orbits show: how unevenly it stretches, and how long its chaos lasts at a large M?"""

import jax.numpy as jnp
import numpy as np

import jaxsim as js
from experiments.claims import note
from experiments.study import Study, measured

CSG, GAMMA = js.models.ConfusedSequenceGenerator, 7.0

POPULATIONS = {20: 2048, 24: 4096, 28: 8192, 36: 16_384}
"""The members for each M. They and the noise are given, since a search for them would take hours."""


def faintness(state: tuple) -> jnp.ndarray:
    """This rises to 0 as the newest outputs and the weights shrink. It starts at -0.57, and is -0.02 near death."""
    window, weights = state
    return -jnp.sqrt(jnp.mean(jnp.linspace(2, 0, len(window)) * window**2) * jnp.sum(weights**2))


def stretching(study: Study, axes: object) -> None:
    model, tilts = CSG(20, 12.0), study.size([-0.5, -0.25, 0.25, 0.5, 0.75], [0.25])
    sizes = study.size({"replicas": 8}, {"replicas": 4, "steps": 400, "population": 256, "check": False})
    found = js.summarize(js.large_deviations(model, "exponent", tilt=tilts, noise=2e-4, **sizes))
    values, errors = measured(found, "generating_function", 1 / np.array(tilts))
    largest = measured(js.summarize(js.lyapunov_spectrum(model, exponents=1)), "exponents", index=1)
    axes.errorbar(tilts, values, errors, fmt="o", label="by cloning")
    axes.errorbar(0, *largest, fmt="s", label=r"$\lambda_1$")
    axes.set(xlabel="tilt $q$", ylabel="generalised exponent $L(q)/q$", title=r"$M = 20$, $\gamma = 12$")
    axes.legend()
    study.question(
        "What are the CSG's generalised Lyapunov exponents L(q)/q at M = 20 and γ = 12?",
        note("λ₁", largest),
        *(note(f"q = {tilt:g}", pair) for tilt, *pair in zip(tilts, values, errors, strict=True)),
    )


def by_waiting(study: Study, memory: int) -> tuple[np.ndarray, np.ndarray]:
    waits = js.simulate(CSG(memory, GAMMA), observe="lifetime", steps=study.size(2 * 10**7, 10**6))
    return measured(js.summarize(waits), "lifetime")


def by_splitting(study: Study, memory: int) -> tuple[np.ndarray, np.ndarray]:
    sizes = {"steps": 1000, "population": 256, "check": False}
    sizes = study.size({"steps": 40_000, "population": POPULATIONS.get(memory)}, sizes)
    runs = js.rare_passage(CSG(memory, GAMMA), faintness, source=-0.4, target=-0.02, noise=2e-3, replicas=4, **sizes)
    return measured(js.summarize(runs), "passage")


def lifetimes(study: Study, axes: object) -> None:
    ways = [("by waiting", by_waiting, [16, 20, 24], "s"), ("by splitting", by_splitting, [*POPULATIONS], "o")]
    for label, way, memories, marker in ways:
        memories = study.size(memories, [12])
        means, errors = np.transpose([way(study, memory) for memory in memories])
        axes.errorbar(memories, means, errors, fmt=marker, label=label, fillstyle="none")
        rows = zip(memories, np.log10(means), errors / means / np.log(10), strict=True)
        notes = (note(f"log₁₀ of the steps at M = {size}", pair) for size, *pair in rows if np.isfinite(pair[0]))
        study.question(f"How long does the CSG's chaos last at γ = 7, measured {label}?", *notes)
    axes.set(xlabel="$M$", ylabel=r"$\langle t \rangle$", yscale="log", title=r"$\gamma = 7$")
    axes.legend()


def run(study: Study) -> None:
    left, right = study.axes(
        "CSG: generalised Lyapunov exponents, and the lifetime of the chaotic transient", columns=2
    )
    stretching(study, left)
    lifetimes(study, right)
