"""The replica-symmetric solution of the standard Minority Game (Challet, Marsili and Zecchina, 2000).

It is for two options, two tables, the linear payoff, random patterns and many players.
"""

import functools
from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import ArrayLike, Float

from jaxsim.theory.arguments import within


class ReplicaSolution(NamedTuple):
    """Each is NaN below the critical α, where results depend on the initial scores."""

    volatility: Float[np.ndarray, "*batch"]
    attendance_information: Float[np.ndarray, "*batch"]
    """H_A/N, the mean of ⟨A|μ⟩²/N over the patterns."""
    information: Float[np.ndarray, "*batch"]
    """The thesis's H ≈ arcsin(H_A/σ²)/2π, which takes A to be Gaussian for each pattern."""
    frozen_fraction: Float[np.ndarray, "*batch"]


def _polarisation(y: float) -> float:
    """c = 1 - (1 - 1/(2y²)) erf y - exp(-y²)/(y√π), in terms that do not cancel."""
    return scipy.special.erfc(y) + scipy.special.gammainc(1.5, y**2) / (2 * y**2)


def _alpha(y: float) -> float:
    return 2 * y**2 * (1 + _polarisation(y))


@functools.cache
def mg_critical_alpha() -> float:
    """The α = P/N of the phase transition, at which α = erf y.

    >>> round(mg_critical_alpha(), 7)
    0.3374002
    """
    return float(
        scipy.special.erf(scipy.optimize.brentq(lambda y: _alpha(y) - scipy.special.erf(y), 0.1, 1, xtol=1e-15))
    )


def mg_replica_solution(alpha: Float[ArrayLike, "*batch"]) -> ReplicaSolution:
    """With y from α = 2y²(1 + c) and χ = erf y/(α - erf y): H_A/N = (1 + c)/(2(1 + χ)²), σ²/N = H_A/N + (1 - c)/2."""

    def solve(alpha: float) -> tuple[float, ...]:
        if alpha < mg_critical_alpha():
            return (np.nan,) * 4
        y = scipy.optimize.brentq(lambda y: _alpha(y) - alpha, 0.1, alpha**0.5, xtol=1e-15)
        c = _polarisation(y)
        bias = (1 + c) / 2 * (1 - scipy.special.erf(y) / alpha) ** 2
        volatility = bias + (1 - c) / 2
        return volatility, bias, np.arcsin(bias / volatility) / (2 * np.pi), scipy.special.erfc(y)

    return ReplicaSolution(*np.vectorize(solve, "dddd")(within("alpha", alpha, 0, 1e300)))
