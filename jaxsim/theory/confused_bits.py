"""Theory of the Confused Bit Generator. All but the shortest period treat the window as a fresh random pattern.

Real windows are not random: simulated second moments of the weights are about 0.82 of these.
"""

import functools
from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import ArrayLike, Float, Int

from jaxsim.theory.arguments import whole, within

Values = Float[ArrayLike, "*batch"]
Result = Float[np.ndarray, "*batch"]
Rates = Float[ArrayLike, " memory"]
ByLag = Float[np.ndarray, " memory"]

DECAY = 4 / np.pi


def cbg_norm_slope(norm: Values, eta: Values = 1.0, flip_probability: Values = 0.0) -> Result:
    """dw/dα = -√(2/π) η (1 - 2p_f) + η²/(2w), for the norm w, with α = t/M."""
    eta, drift = within("eta", eta), 1 - 2 * within("flip_probability", flip_probability, 0, 1)
    with np.errstate(divide="ignore"):
        return -np.sqrt(2 / np.pi) * eta * drift + eta**2 / (2 * within("norm", norm))


def cbg_norm(eta: Values = 1.0, flip_probability: Values = 0.0) -> Result:
    """The stationary norm, √(π/8) η/(1 - 2p_f). From p_f = 1/2 on it is infinite.

    >>> round(float(cbg_norm()), 4)
    0.6267
    """
    drift = np.maximum(1 - 2 * within("flip_probability", flip_probability, 0, 1), 0)
    with np.errstate(divide="ignore"):
        return np.sqrt(np.pi / 8) * within("eta", eta) / drift


def cbg_weight_autocorrelation(delay: Values, memory: Values) -> Result:
    """⟨w(t)·w(t + τ)⟩/w² = exp(-(4/π) τ/M), for equal rates."""
    return np.exp(-DECAY * within("delay", delay) / whole("memory", memory))


def cbg_component_autocorrelation(eta: Rates, delay: float = 0) -> ByLag:
    """⟨w_j(t) w_j(t + τ)⟩ = (π/8) η_j Ση/M² exp(-(4/π) τ η_j/Ση). At τ = 0 it is each weight's variance.

    The thesis misprints the factor before the exponential.
    """
    eta = _rates(eta)
    return np.pi / 8 * eta * eta.sum() / len(eta) ** 2 * np.exp(-DECAY * within("delay", delay) * eta / eta.sum())


def cbg_correlation_plateau(eta: Rates, flip_probability: float = 0.0) -> ByLag:
    """⟨C_j²⟩ = (π/8) (Ση/η_j)/(1 - 2p_f)², long after a start at w = 0. The thesis misprints the last power."""
    eta = _rates(eta)
    with np.errstate(divide="ignore"):
        return cbg_norm(1, flip_probability) ** 2 * eta.sum() / eta


def cbg_correlation_growth(eta: Rates, steps: Values) -> ByLag:
    """⟨C_j²⟩ = (1 - exp(-k_j t))/k_j over t steps from a stationary start, with k_j = (4/π) η_j/Ση."""
    eta, steps = _rates(eta), within("steps", steps)
    return steps * scipy.special.exprel(-DECAY * eta / eta.sum() * steps)


def cbg_energy(length: Values, memory: Values) -> Result:
    """The aperiodic energy H of p bits, for equal rates and large M."""
    memory = whole("memory", memory)
    alpha = within("length", length) / memory
    free = np.maximum(alpha - 1, 0)  # Lags beyond M are not suppressed.
    suppressed = (alpha - free) * (1 - np.exp(-DECAY * free) * scipy.special.exprel(-DECAY * (alpha - free))) / DECAY
    return memory**2 * (suppressed + free**2 / 2)


def cbg_merit_factor(length: Values, memory: Values) -> Result:
    """F = p²/(2H) for equal rates.

    >>> cbg_merit_factor([50, 100, 200, 500], 100).round(3).tolist()
    [1.223, 1.465, 1.723, 1.423]
    """
    return within("length", length, 1) ** 2 / (2 * cbg_energy(length, memory))


def cbg_profile_merit_factor(eta: Rates, length: int) -> float:
    """F of p bits for any rates, with each lag standing for the middle of its interval of the continuum."""
    eta, length = _rates(eta), int(whole("length", length))
    eta = np.pad(eta, (0, max(length - len(eta), 0)))
    terms = np.maximum(length - np.arange(len(eta)) - 0.5, 0)
    return length**2 / (2 * float(cbg_correlation_growth(eta, terms).sum()))


class Profile(NamedTuple):
    """Rates with a mean of 1; and for large M, the share of them that are zero and the merit factor."""

    rates: ByLag
    idle_share: float
    merit_factor: float


def cbg_optimal_profile(memory: int) -> Profile:
    """The rates that minimise the energy of p = M bits.

    With u = 1 - j/p and k = (4/π) p η_j/Ση, it minimises ∫(1 - exp(-ku))/k du under ∫k du = 4/π and k ≥ 0.

    >>> [round(value, 4) for value in cbg_optimal_profile(100)[1:]]
    [0.4151, 1.7389]
    """
    memory, (idle, merit) = int(whole("memory", memory)), _optimum()
    rates = np.array([_optimal_rate(1 - (lag + 0.5) / memory, idle) for lag in range(memory)])
    return Profile(rates / rates.mean(), idle, merit)


def cbg_shortest_period(memory: Int[ArrayLike, "*batch"]) -> Int[np.ndarray, "*batch"]:
    """A lower bound on the period: the next multiple of 4 above 2M. M = 2 and 3 escape it, with period 4."""
    memory = whole("memory", memory).astype(int)
    return np.where(memory <= 3, 4, 4 * (memory // 2 + 1))[()]


def _rates(eta: Rates) -> ByLag:
    rates = within("each rate in eta", eta)
    if rates.ndim != 1 or not 0 < rates.sum() < np.inf:
        raise ValueError(f"eta must hold one finite rate for each lag, not all of them 0; got {eta}")
    return rates


def _optimal_rate(u: float, idle: float) -> float:
    """k = z/u, where 2(1 - (1 + z) exp(-z))/z² = (u₀/u)²."""
    if u <= idle * (1 + 1e-9):
        return 0.0
    return scipy.optimize.brentq(lambda z: 2 * scipy.special.gammainc(2, z) / z**2 - (idle / u) ** 2, 1e-12, 100) / u


@functools.cache
def _optimum() -> tuple[float, float]:
    idle = scipy.optimize.brentq(
        lambda idle: scipy.integrate.quad(_optimal_rate, idle, 1, (idle,))[0] - DECAY, 0.1, 0.9
    )
    energy, _ = scipy.integrate.quad(
        lambda u: u * scipy.special.exprel(-u * _optimal_rate(u, idle)), 0, 1, points=[idle]
    )
    return idle, 1 / (2 * energy)
