"""What do the CSG's rare orbits show: how unevenly it stretches, and how long its chaos lasts at a large M?"""

import jax
import jax.numpy as jnp
import numpy as np

import jaxsim as js
from experiments.claims import note
from experiments.study import Study, measured

CSG, GAMMA = js.models.ConfusedSequenceGenerator, 7.0

SIZES = {24: (2048, 1000), 28: (4096, 1000), 32: (4096, 2000), 36: (8192, 2000), 40: (16_384, 2000)}
"""For each M, the members of a population and its rounds."""

JOLTS = 0.04, 0.08


def in_rounds(memory: int) -> js.Map:
    """Return a CSG whose step is a round of M of its own. It begins with a jolt to each weight, which parts clones.

    Beside the CSG's state it keeps a score: minus the size of the outputs times that of the weights, a round ahead.
    That is about -0.35 in the chaos, and 0 after death. Without the look ahead, the cost is several times as high.
    """
    csg = CSG(memory, GAMMA)

    def a_round_later(state: tuple) -> tuple:
        return jax.lax.fori_loop(0, memory, lambda _, state: csg.step(state, None)[0], state)

    def step(scored: tuple, key: jax.Array, jolt: float) -> tuple:
        factors = 1 + jolt * jax.random.rademacher(key, (memory,), float)
        state = a_round_later(scored[0]._replace(weights=factors * scored[0].weights))
        window, weights = a_round_later(state)
        return state, -jnp.sqrt(jnp.mean(window**2) * jnp.sum(weights**2))

    return js.Map(step, lambda key: (csg.init(key), -0.35), {"jolt": JOLTS[0]})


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
    waits = js.simulate(CSG(memory, GAMMA), observe="lifetime", steps=study.size(10**8, 10**6))
    return measured(js.summarize(waits), "lifetime")


def by_splitting(study: Study, memory: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the lifetime and its error at each jolt."""
    population, rounds = study.size(SIZES.get(memory), (256, 100))
    sizes = {"population": population, "steps": rounds, "burn_in": 100, "replicas": 8, "check": not study.quick}
    passage = {"score": lambda scored: scored[1], "source": -0.3, "target": -0.005}
    runs = js.rare_passage(in_rounds(memory), **passage, **sizes, sweep={"jolt": JOLTS}, dtype="float32")
    return measured(js.summarize(runs), "passage", memory)


def lifetimes(study: Study, axes: object) -> None:
    def show(way: str, memories: list[int], means: np.ndarray, errors: np.ndarray, marker: str) -> None:
        axes.errorbar(memories, means, errors, fmt=marker, label=way, fillstyle="none")
        rows = zip(memories, np.log10(means), errors / means / np.log(10), strict=True)
        notes = (note(f"log₁₀ of the steps at M = {size}", pair) for size, *pair in rows if np.isfinite(pair[0]))
        study.question(f"How long does the CSG's chaos last at γ = 7, measured {way}?", *notes)

    memories = study.size([16, 20, 24, 28], [12])
    show("by waiting", memories, *np.transpose([by_waiting(study, memory) for memory in memories]), "s")
    memories = study.size([*SIZES], [8])
    found = np.transpose([by_splitting(study, memory) for memory in memories])
    for jolt, (means, errors), marker in zip(JOLTS, found, "o^", strict=True):
        show(f"by splitting, with jolts of {jolt:.0%}", memories, means, errors, marker)
    axes.set(xlabel="$M$", ylabel=r"$\langle t \rangle$", yscale="log", title=r"$\gamma = 7$")
    axes.legend()


def run(study: Study) -> None:
    left, right = study.axes(
        "CSG: generalised Lyapunov exponents, and the lifetime of the chaotic transient", columns=2
    )
    stretching(study, left)
    lifetimes(study, right)
