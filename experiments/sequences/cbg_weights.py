"""Claims about the CBG's weights."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxsim as js
from experiments.study import Study, average, measured
from jaxsim import theory

CBG = js.models.ConfusedBitGenerator


def run(study: Study) -> None:
    sizes = {"replicas": study.size(512, 64), "steps": study.size(20_000, 4000)}
    memories, noises = study.size([10, 20, 100, 400], [100]), [0.1, 0.25, 0.4]
    norms = js.summarize(js.simulate(CBG(), sweep={"memory": memories}, observe="weight_norm", **sizes))
    for memory in memories:
        study.value("norm", f"|w|/η at M = {memory}", "0.566", measured(norms, "weight_norm", memory=memory))
    norms = js.summarize(js.simulate(CBG(100), sweep={"flip_probability": noises}, observe="weight_norm", **sizes))
    for noise in noises:
        ours = measured(norms, "weight_norm", flip_probability=noise)
        study.value("noise", f"|w|/η at M = 100, p_f = {noise}", theory.cbg_norm(1, noise), ours)

    model = CBG(100)
    observe = {"w": js.Trace(lambda state, s: model.weights(state), every=50)}
    w = js.simulate(model, replicas=sizes["replicas"], steps=4000, observe=observe)["w"].values
    for rows in (1, 2, 4):
        overlap = average((w[:, rows:] * w[:, :-rows]).mean((1, 2)) / (w**2).mean((1, 2)))
        predicted = theory.cbg_weight_autocorrelation(50 * rows, 100)
        study.value("w-autocorr", f"⟨w(t)·w(t + τ)⟩/w² at M = 100, τ = {50 * rows}", predicted, overlap)

    rates = np.exp(-2 * np.arange(1, 101) / 100)
    graded = CBG(100, rates)
    squares = js.simulate(graded, observe={"w": lambda state, s: graded.weights(state) ** 2}, **sizes)["w"][:, 49]
    study.value(
        "w-eta",
        "⟨w₅₀²⟩ at M = 100, η_j = exp(−2j/M)",
        theory.cbg_component_autocorrelation(rates)[49],
        average(squares),
    )
    printed = np.pi / 4 * rates.sum() / rates[49]
    study.value("w-eta-decay", "the same, from the printed prefactor of the decay", printed, average(squares))

    frozen = js.simulate(CBG(100, frozen={10: 0.1}), observe={"c": lambda state, s: s * state.window[10]}, **sizes)
    study.between("frozen", "|C₁₀|/t with w₁₀ frozen at 0.1 is not 0", 0.01, np.inf, average(np.abs(frozen["c"])))
    study.value(
        "shuffled", "|w|/η at M = 50 on the CBG's windows in random order", theory.cbg_norm(), shuffled_norm(sizes)
    )


def shuffled_norm(sizes: dict[str, int]) -> tuple[np.ndarray, np.ndarray]:
    def step(w: jax.Array, key: jax.Array, windows: jax.Array) -> jax.Array:
        x = jax.random.choice(key, windows)
        return w - jnp.where(w @ x >= 0, 1, -1) * x / len(x)

    windows = js.simulate(CBG(50), replicas=20_000, steps=1, observe="final_state")["final_state_window"].values
    learner = js.Map(step, lambda key: jax.random.normal(key, (50,)) / 12, {"windows": windows.astype(float)})
    return average(js.simulate(learner, burn_in=1000, observe={"w": lambda w, _: jnp.linalg.norm(w)}, **sizes)["w"])
