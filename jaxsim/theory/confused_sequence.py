"""Mean-field theory of the Confused Sequence Generator, which treats the window as a fresh random pattern."""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import ArrayLike, Float
from scipy import optimize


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
    square = optimize.minimize_scalar(csg_gamma, bounds=(0.1, 0.9), options={"xatol": 1e-12}).x
    return _state(csg_gamma(square), np.asarray(square))


def csg_mean_field(gamma: Float[ArrayLike, "*batch"], branch: str = "stable") -> MeanField:
    """The "stable" (upper) or "unstable" (lower) solution at each γ; NaN below the critical point.

    Simulations follow its `mean_square`. Their |w|² is about 0.82 of its value, since their windows are not random.

    >>> csg_mean_field([8, 12]).mean_square.round(4).tolist()
    [0.8169, 0.8958]
    """
    if branch not in ("stable", "unstable"):
        raise ValueError(f"unknown branch {branch!r}; choose from stable, unstable")
    gammas, critical = np.asarray(gamma, float), csg_critical_point()
    if not np.all((gammas >= 0) & (gammas <= 1e12)):
        raise ValueError(f"gamma must be a number from 0 to 1e12, not {gamma}")
    far_end = 1 - 1e-14 if branch == "stable" else 1e-14

    def solve(target: float) -> float:
        if target < critical.gamma:
            return np.nan
        return optimize.brentq(lambda square: csg_gamma(square) - target, critical.mean_square, far_end, xtol=1e-30)

    return _state(gammas, np.vectorize(solve, otypes=[float])(gammas))


def _state(gamma: Float[np.ndarray, "*batch"], square: Float[np.ndarray, "*batch"]) -> MeanField:
    # w²/η² = v/(γ² S²). With γ from the stationarity condition, no term is left that diverges as S² → 1.
    q = np.sin(np.pi / 2 * square)
    return MeanField(gamma[()], square[()], np.pi * square**3 / (8 * q))
