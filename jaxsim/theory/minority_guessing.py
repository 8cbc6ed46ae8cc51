"""What chance alone gives in the Minority Game."""

import functools

import numpy as np
import scipy
from jaxtyping import ArrayLike, Float, Int

from jaxsim.theory.arguments import whole


@functools.cache
def _moment_of_maximum(count: float, power: int) -> float:
    def weight(h: float) -> float:
        return h**power * count * np.exp((count - 1) * scipy.special.log_ndtr(h) - h**2 / 2) / np.sqrt(2 * np.pi)

    return scipy.integrate.quad(weight, -10, 12, points=[0, np.sqrt(2 * np.log(count))], epsabs=1e-13)[0]


def expected_maximum(options: Int[ArrayLike, "*batch"]) -> Float[np.ndarray, "*batch"]:
    """m_Q, the mean of the largest of Q standard normal numbers."""
    return np.vectorize(_moment_of_maximum, "d")(whole("options", options, 2), 1)


def guessing_variance(options: Int[ArrayLike, "*batch"]) -> Float[np.ndarray, "*batch"]:
    """σ²/N = (Q - 1)/Q² for guessers, where σ² = ⟨(N_q - N/Q)²⟩. It is the unit of `volatility`."""
    options = whole("options", options, 2)
    return (options - 1) / options**2


def guessing_sigma_min_squared(options: Int[ArrayLike, "*batch"]) -> Float[np.ndarray, "*batch"]:
    """σ²_min/N = (⟨max²⟩ - 1/Q)/Q for many guessers, where max is the largest of Q standard normal numbers."""
    options = whole("options", options, 2)
    return (np.vectorize(_moment_of_maximum, "d")(options, 2) - 1 / options) / options


def guessing_gain(players: Int[ArrayLike, "*batch"]) -> Float[np.ndarray, "*batch"]:
    """The mean gain -⟨|A|⟩/N of a guesser among guessers, with two options."""
    others = whole("players", players) - 1
    return -scipy.stats.binom.pmf(others // 2, others, 0.5)


def random_self_overlap(options: Int[ArrayLike, "*batch"]) -> Float[np.ndarray, "*batch"]:
    """⟨Σ_q p_q²⟩, where p is Q uniform numbers over their sum s. One integral gives it, by 1/s² = ∫ t e^(-ts) dt."""

    def overlap(count: float) -> float:
        def weight(scaled: float) -> float:
            t = scaled / count
            return 2 * scipy.special.gammainc(3, t) / t**2 * scipy.special.exprel(-t) ** (count - 1)

        return scipy.integrate.quad(weight, 0, np.inf, epsabs=1e-13)[0]

    return np.vectorize(overlap, "d")(whole("options", options, 2))
