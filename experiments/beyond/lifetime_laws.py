"""By which law does the CSG's lifetime grow with γ? The thesis leaves open a power law or an exponential."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

import jaxsim as js
from experiments.claims import note
from experiments.study import Study

GRIDS = {16: (6.25, 0.2), 20: (6.15, 0.15), 30: (6.0, 0.08), 40: (5.95, 0.06)}
"""For each M, the first γ and the spacing."""

SETTLING = 25
"""Deaths in the first 25 M steps tell of the start, not of the transient."""


class Fit(NamedTuple):
    curve: np.ndarray
    misfit: float
    """χ² for each degree of freedom."""
    values: np.ndarray
    errors: np.ndarray


def lifetimes(study: Study, memory: int) -> np.ndarray:
    """Rows of γ, ln⟨t⟩ and its error, until too few replicas die."""
    rows, (gamma, spacing), expected = [], GRIDS[memory], 2000.0
    while True:
        steps, settled = int(min(3 * expected, study.size(3e6, 3e4))), SETTLING * memory
        model = js.models.ConfusedSequenceGenerator(memory, gamma)
        runs = js.simulate(model, replicas=512, burn_in=settled, steps=steps, seed=len(rows), observe="lifetime")
        times = runs["lifetime"].values[~(runs["lifetime"].values <= settled)] - settled
        if (deaths := np.isfinite(times).sum()) < 10:
            return np.array(rows).T
        mean = np.nan_to_num(times, nan=steps).sum() / deaths
        rows.append((gamma, np.log(mean), deaths**-0.5))
        if deaths < 120:
            return np.array(rows).T
        gamma, expected = gamma + spacing, 5 * mean


def fit(law: object, start: list[float], gamma: np.ndarray, y: np.ndarray, error: np.ndarray, grid: np.ndarray) -> Fit:
    values, covariance = optimize.curve_fit(law, gamma, y, start, error, absolute_sigma=True, maxfev=20_000)
    misfit = np.sum(((law(gamma, *values) - y) / error) ** 2) / (len(y) - len(start))
    return Fit(law(grid, *values), misfit, values, np.sqrt(np.diag(covariance)))


def run(study: Study) -> None:
    left, right = study.axes("CSG: mean lifetime of the chaotic transient, and what each law leaves over", columns=2)
    for place, memory in enumerate(study.size(list(GRIDS), [20])):
        gamma, y, error = lifetimes(study, memory)
        x, grid = gamma - gamma[-1], np.linspace(gamma[0], gamma[-1], 100) - gamma[-1]
        # ln t = c - a ln(γ_d - γ), in the slope s and the bend k = 1/(γ_d - γ) at the last point; then a = s/k.
        laws = {
            "exponential": fit(lambda x, c, s: c + s * x, [10, 5], x, y, error, grid),
            "power law": fit(lambda x, c, s, k: c - s / k * np.log(abs(1 - k * x)), [10, 5, 0.3], x, y, error, grid),
            "exp of a parabola": fit(lambda x, c, s, q: c + s * x + q * x**2, [10, 5, 1], x, y, error, grid),
        }
        colour, straight, misfits = f"C{place}", laws["exponential"], []
        left.errorbar(gamma, np.exp(y), np.exp(y) * error, fmt="o", color=colour, label=f"M = {memory}")
        right.errorbar(gamma, y - np.polyval(straight.values[::-1], x), error, fmt="o", color=colour)
        for (name, own), line in zip(laws.items(), [":", "-", "--"], strict=True):
            left.plot(grid + gamma[-1], np.exp(own.curve), line, color=colour, linewidth=0.8)
            right.plot(grid + gamma[-1], own.curve - straight.curve, line, color=colour, linewidth=0.8)
            spread = np.sqrt(2 / (len(y) - len(own.values)))
            misfits.append(note(f"χ² per degree of freedom, {name}", (own.misfit, spread)))
            if not place:
                right.plot([], [], line, color="grey", label=name)
        power, parabola = laws["power law"], laws["exp of a parabola"]
        (_, slope, bend), errors = power.values, power.errors
        study.question(
            f"Which law fits the lifetime at M = {memory}?",
            *misfits,
            note("γ_d of the power law", (gamma[-1] + 1 / bend, errors[2] / bend**2)),
            note("its exponent a", (slope / bend, abs(errors[2] * slope / bend**2 - errors[1] / bend))),
            note("the parabola's coefficient of γ²", (parabola.values[2], parabola.errors[2])),
        )
    left.set(xlabel=r"$\gamma$", ylabel=r"$\langle t \rangle$", yscale="log")
    right.set(xlabel=r"$\gamma$", ylabel=r"$\ln \langle t \rangle$ less the exponential fit")
    left.legend()
    right.legend()
