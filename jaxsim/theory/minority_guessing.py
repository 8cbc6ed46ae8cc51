"""What chance alone gives in the Minority Game."""

import functools

import numpy as np
import scipy
from jaxtyping import ArrayLike, Float, Int

from jaxsim.theory.arguments import whole, within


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


def guessing_sigma_min_squared(
    options: Int[ArrayLike, "*batch"], players: Int[ArrayLike, "*batch"] | None = None
) -> Float[np.ndarray, "*batch"]:
    """σ²_min/N = ⟨(N_min - N/Q)²⟩/N of guessers, where N_min is the occupation of the emptiest room.

    For many players, which is the default, it is (⟨max²⟩ - 1/Q)/Q, where max is the largest of Q standard normal
    numbers. For a given number of `players`, up to 100,000, it is the exact multinomial mean. Rooms that tie count
    once in it, whereas the thesis's sum counts each of them.

    >>> guessing_sigma_min_squared(6, [101, 10_001]).round(3).tolist()
    [0.283, 0.307]
    """
    options = whole("options", options, 2)
    if players is not None:
        return np.vectorize(_emptiest_room, "d")(options, whole("players", within("players", players, 1, 100_000)))
    return (np.vectorize(_moment_of_maximum, "d")(options, 2) - 1 / options) / options


def _emptiest_room(options: float, players: float) -> float:
    """The rooms are Poisson numbers, given that they add to N. So Prob(N_min ≥ m) comes from a convolution."""
    rooms, share = int(options), players / options
    reach = 10 * np.sqrt(share) + 30
    counts = np.arange(max(int(share - reach), 0), int(share + reach))
    poisson, size = scipy.stats.poisson.pmf(counts, share), scipy.fft.next_fast_len(rooms * len(counts))
    lowest, total = counts[counts <= share], int(players) - rooms * counts[0]
    above = np.array([np.fft.irfft(np.fft.rfft(poisson * (counts >= m), size) ** rooms, size)[total] for m in lowest])
    return -np.diff(above / above[0], append=0) @ (lowest - share) ** 2 / players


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
