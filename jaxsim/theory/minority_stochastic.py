"""The stochastic Minority Game: its exact Markov chain, and the limits of that. K is half the players' attendance."""

from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import ArrayLike, Float, Int

from jaxsim.theory.arguments import whole, within

MAX_CHAIN_PLAYERS = 8001


class Chain(NamedTuple):
    """The stationary state of stochastic players with two options, and of the guessers beside them."""

    k: Float[np.ndarray, " states"]
    """The values of K, from -N/2 to N/2."""
    probabilities: Float[np.ndarray, " states"]
    transitions: Float[np.ndarray, "states states"]
    """W, whose column ℓ is the distribution of the state after ℓ."""
    mean_square: float
    """σ² = ⟨A²⟩, guessers included."""
    volatility: float
    correlation: float
    """⟨S(t) S(t+1)⟩ of the winners, which is 1 - 2 · antipersistence."""
    gain: float
    guesser_gain: float
    """Each gain is for one player; this one is NaN without guessers."""


def stochastic_chain(players: int, switch_probability: float, guessers: int = 0) -> Chain:
    """Solve (W - 1)π = 0 directly: the chain is so nearly periodic that iterating it would not converge.

    A tie is decided by a coin. The time grows as N³, and N is limited to 8001.

    >>> round(stochastic_chain(801, 2 / 801).mean_square, 3)
    6.311
    """
    n = int(whole("players", within("players", players, 1, MAX_CHAIN_PLAYERS)))
    p = float(within("switch_probability", switch_probability, 1e-200, 1))
    guessers, plus = int(whole("guessers", guessers, 0)), np.arange(n + 1)
    k = plus - n / 2

    # Side +1 wins if fewer than `balance` guessers join it.
    balance, crowd = guessers / 2 - k, scipy.stats.binom(guessers, 0.5)
    wins = crowd.cdf(np.ceil(balance) - 1) + crowd.pmf(balance) / 2
    sign = wins - wins[::-1]
    falls = scipy.stats.binom.pmf(plus[None] - plus[:, None], plus[None], p) * wins[None, ::-1]
    rises = falls[::-1, ::-1]
    transitions = falls + rises

    # The diagonal of W - 1 is taken from the column sums, where a small p is not lost against 1.
    equations = transitions - np.diag(transitions.diagonal())
    equations -= np.diag(equations.sum(0))
    equations /= np.abs(equations).max()
    equations[0] = 1
    factors = scipy.linalg.lu_factor(equations, overwrite_a=True)
    pi = np.maximum(scipy.linalg.lu_solve(factors, (plus == 0).astype(float)), 0)

    mean_square = float(4 * k**2 @ pi + guessers)
    # By parts, ⟨S·2K_R⟩ is -N_R times the chance that one guesser's vote is decisive, where a tie counts half.
    others = scipy.stats.binom(max(guessers - 1, 0), 0.5)
    decisive = others.pmf(balance - 0.5) + (others.pmf(balance) + others.pmf(balance - 1)) / 2
    return Chain(
        k,
        pi,
        transitions,
        mean_square,
        volatility=mean_square / (n + guessers),
        correlation=float(sign @ (rises @ pi - falls @ pi)),
        gain=float(2 * k * sign @ pi / n),
        guesser_gain=-float(decisive @ pi) if guessers else np.nan,
    )


class SmallSteps(NamedTuple):
    """The limit of many players at p = 2x/N."""

    x: Float[np.ndarray, "*batch"]
    mean_square: Float[np.ndarray, "*batch"]
    """σ² = 1 + 4x + 4x²/3."""
    correlation: Float[np.ndarray, "*batch"]
    """⟨S(t) S(t+1)⟩ = 2 e^(-2x) (I₀(2x) + I₁(2x)) - 1."""

    def probability(self, k: Float[ArrayLike, "*batch"]) -> Float[np.ndarray, "*batch"]:
        """π_k = γ(|k| + ½, x)/(2x (|k| - ½)!), for a k that is a whole number and a half."""
        x = np.maximum(self.x, 1e-300)
        return scipy.special.gammainc(whole("|k| + 1/2", np.abs(k) + 0.5), x) / (2 * x)

    def factorial_moment(self, order: Int[ArrayLike, "*batch"]) -> Float[np.ndarray, "*batch"]:
        """⟨m (m - 1) … (m - n + 1)⟩ = xⁿ/(n + 1) for the order n, where m = |k| - ½."""
        order = whole("order", order, 0)
        return self.x**order / (order + 1)


def stochastic_small_steps(x: Float[ArrayLike, "*batch"]) -> SmallSteps:
    """The stationary state of an odd number of players, if only x of them move in a step."""
    x = within("x", x)
    return SmallSteps(x, 1 + 4 * x + 4 * x**2 / 3, 2 * (scipy.special.i0e(2 * x) + scipy.special.i1e(2 * x)) - 1)


class TwoPeaks(NamedTuple):
    """The limit of many players at a fixed p, in terms of κ = K/N."""

    center: Float[np.ndarray, "*batch"]
    """κ₀ = p/(2(2 - p))."""
    width: Float[np.ndarray, "*batch"]
    """b = √((1 - p)/N)/(2 - p)."""
    mean_square: Float[np.ndarray, "*batch"]
    """σ² = 4N² (κ₀² + b²)."""

    def density(self, kappa: Float[ArrayLike, "*batch"]) -> Float[np.ndarray, "*batch"]:
        """The probability density of κ: two Gaussians of width b at ±κ₀."""
        return (
            scipy.stats.norm.pdf(kappa, self.center, self.width) + scipy.stats.norm.pdf(kappa, -self.center, self.width)
        ) / 2


def stochastic_two_peaks(players: Int[ArrayLike, "*batch"], switch_probability: Float[ArrayLike, "*batch"]) -> TwoPeaks:
    """The stationary state if the majority changes sides at every step, which needs p√N of about 4 or more."""
    n, p = whole("players", players), within("switch_probability", switch_probability, 0, 1)
    center, width = p / (4 - 2 * p), np.sqrt((1 - p) / n) / (2 - p)
    return TwoPeaks(center, width, 4 * n**2 * (center**2 + width**2))


def stochastic_peak_centers(switch_probability: Float[ArrayLike, "*batch"]) -> Float[np.ndarray, "*batch 3"]:
    """The sorted shares of three rooms, for many uninformed players. Up to p = 2/3 all three take turns; above, two."""
    p = within("switch_probability", switch_probability, 0, 1)
    three = np.stack([4 - 6 * p + 3 * p**2, 4 - 4 * p, 4 - 2 * p], -1) / (3 * (2 - p[..., None]) ** 2)
    two = np.stack([4 - 3 * p, np.full_like(p, 2), np.full_like(p, 4)], -1) / (10 - 3 * p[..., None])
    return np.where(p[..., None] <= 2 / 3, three, two)
