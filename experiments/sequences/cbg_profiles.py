"""Learning rates shape the CBG's squared autocorrelation.

As in the thesis, the constant in front of the theory is fitted.
"""

import numpy as np

import jaxsim as js
from experiments.claims import ROUGHLY, value
from experiments.study import Study, average
from jaxsim import theory

MEMORY = 100
LAGS = np.arange(1, MEMORY + 1)
PROFILES = {
    "exponential": np.exp(-2 * LAGS / MEMORY),
    "sinusoidal": 1 / (0.01 + np.abs(np.sin(2 * np.pi * LAGS / MEMORY))),
}


def squared_correlations(study: Study, rates: np.ndarray, steps: int = 1000, noise: float = 0.0) -> np.ndarray:
    model = js.models.ConfusedBitGenerator(MEMORY, rates, noise, start_norm=1e-3)
    runs = js.simulate(model, replicas=study.size(1000, 200), steps=steps, burn_in=0, observe="final_state")
    return runs["final_state_counters"].values ** 2


def run(study: Study) -> None:
    panels = study.axes(f"CBG, M = {MEMORY}: squared autocorrelation after 1000 steps", columns=2)
    constants = []
    for axes, (name, rates) in zip(panels, PROFILES.items(), strict=True):
        squares, plateau = squared_correlations(study, rates), theory.cbg_correlation_plateau(rates)
        constant = average(squares @ plateau / (plateau @ plateau))
        axes.errorbar(LAGS, *average(squares), fmt=".", capsize=0, label="simulation")
        axes.plot(LAGS, constant[0] * plateau, "k--", label=f"{constant[0]:.2f} × theory")
        axes.set(xlabel="lag $j$", ylabel=r"$\langle C_j^2 \rangle$", title=f"{name} rates")
        axes.margins(y=0.2)
        axes.set_ylim(bottom=0)
        axes.legend(loc="upper left", ncols=2)
        constants.append(value(f"⟨C_j²⟩ over the formula, {name} rates", 1, constant, ROUGHLY))
    study.claim(
        "2.2.5",
        "The squared autocorrelation at a lag is inversely proportional to that lag's learning rate.",
        *constants,
        approximation="The thesis assumes random patterns, and fits the constant.",
    )

    rates = PROFILES["exponential"]
    clean, noisy = (average(squared_correlations(study, rates, 8000, noise).mean(1)) for noise in (0.0, 0.25))
    ratio = noisy[0] / clean[0]
    error = ratio * np.hypot(noisy[1] / noisy[0], clean[1] / clean[0])
    study.claim(
        "2.2.5",
        "Noise raises ⟨C_j²⟩ by the factor 1/(1 − 2p_f). That is the factor of |w|, so its square is meant.",
        value("the factor at p_f = 1/4", 2, (ratio, error), ROUGHLY),
        meant=[value("the factor", 4, (ratio, error), ROUGHLY)],
        approximation="The thesis takes the windows to be random patterns.",
    )
