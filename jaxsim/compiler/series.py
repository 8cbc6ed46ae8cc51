"""The polynomials of `functions.h`: Taylor's where their range is short, and else fitted to SciPy's functions."""

import functools
from collections.abc import Callable
from math import factorial

import numpy as np
from jaxtyping import Float
from numpy.polynomial import chebyshev
from scipy import fft, special

Numbers = Float[np.ndarray, " count"]


def _taylor(term: Callable[[int], float], *counts: int) -> list[list[float]]:
    return [[term(power) for power in range(count)] for count in counts]


def _fitted(function: Callable[[Numbers], Numbers], knee: float, end: float, count: int) -> list[float]:
    """In the variable `bent(x, knee, end)`. Many nodes average the function's own rounding away."""
    nodes = 4096
    variable = np.cos(np.pi * (np.arange(nodes) + 0.5) / nodes)
    terms = fft.dct(function(knee * (1 + variable) / (1 + 2 * knee / end - variable)))[:count] / nodes
    return chebyshev.cheb2poly([terms[0] / 2, *terms[1:]]).tolist()


def _erf(square: Numbers) -> Numbers:
    return special.erf(square**0.5) / square**0.5


def _erfc(x: Numbers) -> Numbers:
    return special.erfcx(x) * (1 + 2 * x)


def _erf_inv(depth: Numbers) -> Numbers:
    x = np.sqrt(-np.expm1(-depth))
    return np.where(x < 0.5, special.erfinv(x), special.erfcinv(np.exp(-depth) / (1 + x))) / x / np.sqrt(1 + depth)


@functools.cache
def definitions() -> str:
    """For float32 and float64."""
    bernoulli = special.bernoulli(18)
    series = {
        "EXP": _taylor(lambda k: 1 / factorial(k + 2), 6, 12),
        "LOG": _taylor(lambda k: 2 / (2 * k + 3), 4, 10),
        "SIN": _taylor(lambda k: -((-1) ** k) / factorial(2 * k + 3), 4, 8),
        "COS": _taylor(lambda k: -((-1) ** k) / factorial(2 * k + 2), 5, 8),
        "ATAN": _taylor(lambda k: -((-1) ** k) / (2 * k + 3), 10, 24),
        "STIRLING": _taylor(lambda k: float(bernoulli[2 * k + 2]) / (2 * k + 2) / (2 * k + 1), 2, 9),
        "ERF": [_fitted(_erf, 16, 15, 12), _fitted(_erf, 16, 36, 28)],
        "ERFC": [_fitted(_erfc, 4, 28, 11), _fitted(_erfc, 4, 28, 23)],
        "ERF_INV": [_fitted(_erf_inv, 6, 16, 14), _fitted(_erf_inv, 6, 37, 38)],
    }
    return "".join(
        f"#define {name}_{width} {', '.join(map(repr, terms))}\n"
        for name, both in series.items()
        for width, terms in zip((32, 64), both, strict=True)
    )
