"""Mean-field theory of the Confused Sequence Generator, which treats the window as a fresh random pattern."""

import functools
from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import ArrayLike, Float

from jaxsim.theory.arguments import within

Values = Float[ArrayLike, "*batch"]


class MeanField(NamedTuple):
    """Stationary states: γ, the mean square S² of the output, and |w|² in units of η²."""

    gamma: Float[np.ndarray, "*batch"]
    mean_square: Float[np.ndarray, "*batch"]
    weight_norm_squared: Float[np.ndarray, "*batch"]


def _field_variance(mean_square: Float[np.ndarray, "*batch"]) -> Float[np.ndarray, "*batch"]:
    """v = ⟨(βh)²⟩ = q/(2 - 2q) with q = sin(πS²/2), written so that nothing cancels near S² = 1."""
    return np.sin(np.pi / 2 * mean_square) / (4 * np.sin(np.pi / 4 * (1 - mean_square)) ** 2)


def csg_gamma(mean_square: Float[ArrayLike, "*batch"]) -> Float[np.ndarray, "*batch"]:
    """The γ at which a mean square between 0 and 1 is stationary: γ = 4v / (S⁴ √(π(1 + 2v)))."""
    square = np.asarray(mean_square, float)
    if not np.all((square > 0) & (square < 1)):
        raise ValueError(f"mean_square must lie strictly between 0 and 1, not {mean_square}")
    variance = _field_variance(square)
    return 4 * (variance / square) / (square * np.sqrt(np.pi * (1 + 2 * variance)))


@functools.cache
def csg_critical_point() -> MeanField:
    """Where the two branches meet. Below its γ only the silent state S² = 0 is left.

    >>> round(float(csg_critical_point().gamma), 6)
    5.784263
    """
    square = scipy.optimize.minimize_scalar(csg_gamma, bounds=(0.1, 0.9), options={"xatol": 1e-12}).x
    return _state(csg_gamma(square), np.asarray(square))


def csg_mean_field(gamma: Float[ArrayLike, "*batch"], branch: str = "stable") -> MeanField:
    """The "stable" (upper) or "unstable" (lower) solution at each γ; NaN below the critical point.

    Simulations follow its `mean_square`. Their |w|² is about 0.82 of its value, since their windows are not random.

    >>> csg_mean_field([8, 12]).mean_square.round(4).tolist()
    [0.8169, 0.8958]
    """
    if branch not in ("stable", "unstable"):
        raise ValueError(f"unknown branch {branch!r}; choose from stable, unstable")
    gammas, critical = within("gamma", gamma, 0, 1e12), csg_critical_point()
    far_end = 1 - 1e-14 if branch == "stable" else 1e-14

    def solve(target: float) -> float:
        if target < critical.gamma:
            return np.nan
        return scipy.optimize.brentq(
            lambda square: csg_gamma(square) - target, critical.mean_square, far_end, xtol=1e-30
        )

    return _state(gammas, np.vectorize(solve, otypes=[float])(gammas))


def csg_stationary_norm_squared(mean_square: Values, gamma: Values) -> Float[np.ndarray, "*batch"]:
    """The w²/η² at which learning leaves the norm alone, given S². It is one half of the mean field."""
    square, gamma = within("mean_square", mean_square, 0, 1), within("gamma", gamma)
    return square * (np.pi * gamma * square**2 + np.sqrt(np.pi * (16 + np.pi * gamma**2 * square**4))) / (16 * gamma)


def csg_output_mean_square(
    mean_square: Values, weight_norm_squared: Values, gamma: Values
) -> Float[np.ndarray, "*batch"]:
    """The mean square of the output, given that of the window and w²/η². It is the other half."""
    variance = within("gamma", gamma) ** 2 * within("weight_norm_squared", weight_norm_squared)
    variance = variance * within("mean_square", mean_square, 0, 1)
    return 2 / np.pi * np.arcsin(2 * variance / (1 + 2 * variance))


def csg_jacobian(
    window: Float[ArrayLike, " memory"], weights: Float[ArrayLike, " memory"], gamma: float, eta: float = 1.0
) -> Float[np.ndarray, "2*memory 2*memory"]:
    """The Jacobian of one step over (x, w). The thesis leaves a factor 2/√π out of the block ∂w/∂w."""
    x, w = np.asarray(window, float), np.asarray(weights, float)
    field, rate, one = gamma / eta * w @ x, eta / len(x), np.eye(len(x))
    s, g = -scipy.special.erf(field), -2 * gamma / eta / np.sqrt(np.pi) * np.exp(-(field**2))
    return np.block(
        [
            [np.eye(len(x), k=-1) + g * np.outer(one[0], w), g * np.outer(one[0], x)],
            [rate * (g * np.outer(x, w) + s * one), one + rate * g * np.outer(x, x)],
        ]
    )


def _state(gamma: Float[np.ndarray, "*batch"], square: Float[np.ndarray, "*batch"]) -> MeanField:
    # w²/η² = v/(γ² S²). With γ from the stationarity condition, no term is left that diverges as S² → 1.
    q = np.sin(np.pi / 2 * square)
    return MeanField(gamma[()], square[()], np.pi * square**3 / (8 * q))
