"""Perceptrons in the Minority Game, for random inputs and a long memory. C is the length of their centre of mass."""

from typing import TypeAlias

import numpy as np
from jaxtyping import ArrayLike, Float, Int

from jaxsim.theory.arguments import whole, within
from jaxsim.theory.minority_guessing import expected_maximum, guessing_sigma_min_squared

Reals: TypeAlias = Float[ArrayLike, "*batch"]
Counts: TypeAlias = Int[ArrayLike, "*batch"]
Values: TypeAlias = Float[np.ndarray, "*batch"]


def perceptron_overlap(center_norm: Reals, players: Counts) -> Values:
    """R = (C² - 1/(N - 1))/(C² + 1), the mean cosine between two players' weights."""
    square = within("center_norm", center_norm) ** 2
    return (square - 1 / (whole("players", players, 2) - 1)) / (square + 1)


def perceptron_best_volatility(options: Counts = 2) -> Values:
    """1 - Q m_Q²/(Q - 1)², which many players reach at C = 0. For two options it is 1 - 2/π."""
    options = whole("options", options, 2)
    return 1 - options * expected_maximum(options) ** 2 / (options - 1) ** 2


def perceptron_volatility(overlap: Reals, players: Counts, options: Counts = 2) -> Values:
    """1 + (N - 1)(2/π) arcsin R for two options. For more, 1 + (N - 1) R Q m_Q²/(Q - 1)², to first order in R."""
    overlap = within("overlap", overlap, -1, 1)
    angle = np.where(np.equal(options, 2), np.arcsin(overlap), overlap)
    return 1 + (whole("players", players, 2) - 1) * angle * (1 - perceptron_best_volatility(options))


def perceptron_sigma_min_squared(overlap: Reals, players: Counts, options: Counts = 2) -> Values:
    """σ²_min/N, in the same ratio to σ² as for guessers. With more than two options it needs R = O(1/N)."""
    return perceptron_volatility(overlap, players, options) * guessing_sigma_min_squared(options)


def perceptron_linear_center_norm(eta: Reals, options: Counts = 2) -> Values:
    """C_lin = η (Q - 1)/(2 √Q m_Q), the fixed point if the room with the smallest field of C always won."""
    options = whole("options", options, 2)
    return within("eta", eta) * (options - 1) / (2 * np.sqrt(options) * expected_maximum(options))


def perceptron_center_norm(eta: Reals, players: Counts, options: Counts = 2) -> Values:
    """The fixed point C² = ½ C_lin² (1 + √(1 + 4 c²/C_lin²)), where c² = v/(N (1 - v)) and v is the best volatility.

    For two options this is the thesis's result. For more it carries that argument over, and is good to about 15%
    for η from 0.03 to 1.
    """
    linear, best = perceptron_linear_center_norm(eta, options), perceptron_best_volatility(options)
    noise = best / (whole("players", players, 2) * (1 - best))
    return np.sqrt(linear * (linear + np.sqrt(linear**2 + 4 * noise)) / 2)


def perceptron_center_drift(
    center_norm: Reals, eta: Reals, players: Counts | None = None, options: Counts = 2
) -> Values:
    """dC²/dα = η² (Q - 1) - 2η √Q m_Q C²/√(C² + c²), where α = steps/M and c is as in `perceptron_center_norm`.

    For two options this is the thesis's flow, with its misprinted denominator corrected. Without `players`, c is 0:
    the room with the smallest field of C always wins, which is the thesis's approximation for Q rooms. The zeros are
    `perceptron_center_norm` and `perceptron_linear_center_norm`.
    """
    norm, eta, options = within("center_norm", center_norm), within("eta", eta), whole("options", options, 2)
    if players is not None:
        best = perceptron_best_volatility(options)
        norm = norm**2 / np.sqrt(norm**2 + best / (whole("players", players, 2) * (1 - best)))
    return eta**2 * (options - 1) - 2 * eta * np.sqrt(options) * expected_maximum(options) * norm


def perceptron_agreement(center_norm: Reals, players: Counts) -> Values:
    """1 - arctan(√((π - 2)/(2N C²)))/π: the chance that the majority of two options sides with the centre of mass."""
    signal = within("center_norm", center_norm) * np.sqrt(2 * whole("players", players, 2))
    return 1 - np.arctan2(np.sqrt(np.pi - 2), signal) / np.pi
