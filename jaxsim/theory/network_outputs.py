"""How often a winner-takes-all network makes each move, if its weight vectors are orthogonal.

The quadratures follow the scales of the norms, and so stay accurate where those differ by many orders of magnitude.
"""

import numpy as np
import scipy
from jaxtyping import ArrayLike, Float

from jaxsim.theory.arguments import vector, within

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_SPAN = np.array([-9, -6, -4, -3, -2, -1, 0, 1, 2, 3, 4, 6, 9])


def checked_norms(norms: Float[ArrayLike, " moves"], name: str = "norms") -> Float[np.ndarray, " moves"]:
    return vector(name, within(name, norms, 1e-100, 1e100))


def sizes_on_grid(norms: Float[np.ndarray, " moves"]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """On a grid in ln t: z = t/(√2 w_l); F_l = erf z, the chance of |h_l| < t; and the chance that l wins at t."""
    step = 0.1 if len(norms) < 100 else 0.05
    t = norms.max() * np.exp(2.5 - np.arange(0, np.log(norms.max() / norms.min()) + 40, step))
    z = t[:, None] / (np.sqrt(2) * norms)
    below = scipy.special.erf(z)
    return z, below, step * 2 / np.sqrt(np.pi) * z * np.exp(-(np.minimum(z, 30) ** 2)) / below * below.prod(1)[:, None]


def outputs_absolute(norms: Float[ArrayLike, " moves"]) -> Float[np.ndarray, " moves"]:
    """a_i = ∫ dt F_i'(t) Π_{l≠i} F_l(t), with F_l = erf(t/(√2 w_l)): the strategy if the largest |h| wins.

    >>> outputs_absolute([1, 3**0.5]).round(12).tolist()
    [0.333333333333, 0.666666666667]
    """
    return sizes_on_grid(checked_norms(norms))[2].sum(0)


def outputs_signed(norms: Float[ArrayLike, " moves"]) -> Float[np.ndarray, " moves"]:
    """a_i = ∫ Dh Π_{l≠i} Φ(h w_i/w_l): the strategy if the largest h wins. Each a_i lies from 2^(1-K) to 1/2."""
    norms = checked_norms(norms)
    return _largest(np.zeros_like(norms), norms)


def outputs_biased(
    norms: Float[ArrayLike, " moves"], parallel: Float[ArrayLike, " moves"], bias: float
) -> Float[np.ndarray, " moves"]:
    """a_i = ∫Dg ∫Dh Π_{l≠i} Φ[(w̃_i g + (y + h)(w̄_i - w̄_l))/w̃_l]: the signed decision on patterns with a bias y.

    `parallel` is each vector's component w̄ along the bias, and `norms` the length w̃ of the rest.
    """
    norms = checked_norms(norms)
    return _largest_with_common(
        norms, vector("parallel", parallel, len(norms)), float(within("bias", bias, 0, 1e100)), 1
    )


def outputs_potts(
    remainders: Float[ArrayLike, "moves symbols memory"],
    parallel: Float[ArrayLike, " moves"],
    frequencies: Float[ArrayLike, " symbols"],
) -> Float[np.ndarray, " moves"]:
    """The signed decision of a Potts network with w_l^q = z_l δ_q + w̃_l^q, on independent symbols with p = (1 + δ)/Q.

    It is `outputs_biased` with the common field Y² + σh, where Y² = M Σδ² and σ² = M δᵀSδ, and the norms
    s_l² = Σ_n w̃_lnᵀ S w̃_ln. S = Q² (diag p - ppᵀ) keeps the channels' anticorrelation, which the thesis drops.
    `parallel` is z, and `remainders` is w̃, which must be orthogonal to δ.
    """
    p, rest = vector("frequencies", frequencies, adds_to_one=True), within("remainders", remainders, -1e100, 1e100)
    if rest.ndim != 3 or rest.shape[1] != len(p):
        raise ValueError(f"remainders must have the shape (moves, {len(p)}, memory), not {rest.shape}")
    delta, memory = len(p) * p - 1, rest.shape[2]
    norms = len(p) * np.sqrt((p @ (rest - (p @ rest)[:, None]) ** 2).sum(1))
    spread = len(p) * np.sqrt(memory * p @ (delta - p @ delta) ** 2)
    norms = checked_norms(norms, "the spread of each remainder's field")
    return _largest_with_common(norms, vector("parallel", parallel, len(rest)), memory * delta @ delta, spread)


def _panels(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre nodes and weights between the edges."""
    edges = np.unique(edges)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + _NODES)).ravel(), (half * _WEIGHTS).ravel()


def _largest(means: Float[np.ndarray, " moves"], spreads: Float[np.ndarray, " moves"]) -> Float[np.ndarray, " moves"]:
    """The chance that each of some independent normal numbers is the largest."""
    means = means - means[np.argmax(means - 9 * spreads)]
    # Rounding the edges to powers of two merges the panels of numbers that are alike.
    units = 2.0 ** np.floor(np.log2(spreads / 2))[:, None]
    edges = np.round((means[:, None] + spreads[:, None] * _SPAN) / units) * units
    t, weights = _panels(np.maximum(edges, (means - 10 * spreads).max()))
    z = (t[:, None] - means) / spreads
    below = scipy.special.log_ndtr(z)
    return weights @ np.exp(below.sum(1)[:, None] - below - z**2 / 2) / (np.sqrt(2 * np.pi) * spreads)


def _largest_with_common(norms: np.ndarray, parallel: np.ndarray, mean: float, spread: float) -> np.ndarray:
    """The same for the means u · parallel, with a normal u. Near u = 0, the leader can change on any scale."""
    if spread <= 1e-12 * mean or not np.ptp(parallel):
        return _largest(mean * parallel, norms)
    finest, widest = norms.min() / np.ptp(parallel) / 4, mean + 9 * spread
    scales = finest * 2.0 ** np.arange(max(np.log2(widest / finest), 1))
    edges = np.concatenate([mean + spread * _SPAN, scales, -scales])
    u, weights = _panels(np.clip(edges, mean - 9 * spread, widest))
    density = np.exp(-(((u - mean) / spread) ** 2) / 2) / (np.sqrt(2 * np.pi) * spread)
    return weights * density @ np.array([_largest(own * parallel, norms) for own in u])
