"""Claims about the CBG's weights."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxsim as js
from experiments.claims import ROUGHLY, Measured, positive, value
from experiments.study import Study, average, less, measured
from jaxsim import theory

CBG = js.models.ConfusedBitGenerator


def run(study: Study) -> None:
    sizes = {"replicas": study.size(512, 64), "steps": study.size(20_000, 4000)}
    memories, noises = study.size([10, 20, 100, 400], [100]), [0.1, 0.25, 0.4]
    norms = js.summarize(js.simulate(CBG(), sweep={"memory": memories}, observe="weight_norm", **sizes))
    study.claim(
        "2.2.3",
        "The CBG's weights have the length 0.566 η, whatever M is.",
        *(
            value(f"|w|/η at M = {memory}", "0.566", measured(norms, "weight_norm", memory=memory))
            for memory in memories
        ),
        approximation='The thesis writes "≈".',
    )
    norms = js.summarize(js.simulate(CBG(100), sweep={"flip_probability": noises}, observe="weight_norm", **sizes))
    study.claim(
        "2.2.5",
        "With noise, the weights have the length √(π/8) η/(1 − 2p_f).",
        *(
            value(
                f"|w|/η at M = 100, p_f = {p}",
                theory.cbg_norm(1, p),
                measured(norms, "weight_norm", flip_probability=p),
                ROUGHLY,
            )
            for p in noises
        ),
        approximation="The thesis takes the windows to be random patterns.",
    )

    model = CBG(100)
    observe = {"w": js.Trace(lambda state, s: model.weights(state), every=50)}
    w = js.simulate(model, replicas=sizes["replicas"], steps=4000, observe=observe)["w"].values
    random, predicted = on_random_patterns(sizes["replicas"]), theory.cbg_weight_autocorrelation(100, 100)
    study.claim(
        "2.2.3",
        "The weights' autocorrelation decays as exp(−4τ/(πM)).",
        value("⟨w(t)·w(t + τ)⟩/w² at τ = M = 100", predicted, autocorrelation(w)),
        approximation="The thesis derives it for random patterns, and says in 2.2.4 that the CBG's feedback makes "
        "the decay faster.",
        limit=[
            value("the same on random patterns", predicted, autocorrelation(random)),
            positive("that less the CBG's", less(autocorrelation(random), autocorrelation(w))),
        ],
    )

    rates = np.exp(-2 * np.arange(1, 101) / 100)
    graded = CBG(100, rates)
    squares = js.simulate(graded, observe={"w": lambda state, s: graded.weights(state) ** 2}, **sizes)["w"][:, 49]
    variance, quantity = theory.cbg_component_autocorrelation(rates)[49], "⟨w₅₀²⟩ at M = 100, η_j = exp(−2j/M)"
    study.claim(
        "2.2.4",
        "A weight's mean square is proportional to its learning rate.",
        value(quantity, variance, average(squares), ROUGHLY),
        approximation="The thesis takes the windows to be random patterns.",
    )
    study.claim(
        "2.2.4",
        "A weight's autocorrelation starts at (π/4) Ση/η_j. The mean square that is printed just above is meant.",
        value(quantity, np.pi / 4 * rates.sum() / rates[49], average(squares), ROUGHLY),
        meant=[value("the same", variance, average(squares), ROUGHLY)],
        approximation="The thesis takes the windows to be random patterns.",
    )

    def correlation(weight: float) -> Measured:
        model, observe = CBG(100, frozen={10: weight}), {"c": lambda state, s: s * state.window[10]}
        return average(js.simulate(model, observe=observe, **sizes)["c"])

    plus, minus, weak = map(correlation, (0.1, -0.1, 0.05))
    study.claim(
        "2.2.5",
        "A frozen weight's sign sets the sign of the correlation at its lag, and its size sets the strength.",
        positive("−C₁₀/t with w₁₀ = 0.1", (-plus[0], plus[1])),
        positive("C₁₀/t with w₁₀ = −0.1", minus),
        positive("the fall of |C₁₀|/t from w₁₀ = 0.1 to 0.05", less(weak, plus)),
    )
    study.claim(
        "2.2.3",
        "On the CBG's windows in random order, the weights have the length √(π/8) η of random patterns.",
        value("|w|/η at M = 50", theory.cbg_norm(), shuffled_norm(sizes)),
        approximation="The value is for M → ∞.",
    )


def autocorrelation(w: np.ndarray) -> Measured:
    """Over 100 steps, of weights that were recorded at every 50th."""
    return average((w[:, 2:] * w[:, :-2]).mean((1, 2)) / (w**2).mean((1, 2)))


def on_random_patterns(replicas: int) -> np.ndarray:
    def step(w: jax.Array, key: jax.Array) -> jax.Array:
        x = jax.random.rademacher(key, w.shape, w.dtype)
        return w - jnp.where(w @ x >= 0, 1, -1) * x / len(x)

    learner = js.Map(step, lambda key: jax.random.normal(key, (100,)) / 16)
    return js.simulate(learner, replicas=replicas, steps=4000, burn_in=1000, observe={"w": js.Trace(every=50)})[
        "w"
    ].values


def shuffled_norm(sizes: dict[str, int]) -> tuple[np.ndarray, np.ndarray]:
    def step(w: jax.Array, key: jax.Array, windows: jax.Array) -> jax.Array:
        x = jax.random.choice(key, windows)
        return w - jnp.where(w @ x >= 0, 1, -1) * x / len(x)

    windows = js.simulate(CBG(50), replicas=20_000, steps=1, observe="final_state")["final_state_window"].values
    learner = js.Map(step, lambda key: jax.random.normal(key, (50,)) / 12, {"windows": windows.astype(float)})
    return average(js.simulate(learner, burn_in=1000, observe={"w": lambda w, _: jnp.linalg.norm(w)}, **sizes)["w"])
