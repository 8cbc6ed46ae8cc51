"""How networks learn a zero-sum game, for long patterns and orthogonal weights. Time is α = steps/M."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import ArrayLike, Float

from jaxsim.theory.arguments import vector, whole, within
from jaxsim.theory.network_outputs import checked_norms, sizes_on_grid

Vector = Float[np.ndarray, " moves"]


def network_drift(
    payoff: Float[ArrayLike, "moves replies"],
    norms: Float[ArrayLike, " moves"],
    opponent: Float[ArrayLike, " replies"],
    eta: float = 1.0,
    *,
    large_k: bool = False,
) -> Vector:
    """dw/dα for the absolute decision and the rule imp2, against the strategy b. With λ = Cb, it is exactly

        η Σ_i G_li (λ_l - λ_i) + η²/(2 w_l) Σ_ij a_i b_j (c_lj - c_ij)²

    where G_li is the mean of |h_l|/w_l over the rounds that i wins. For two moves these are the thesis's ODEs,
    corrected. `large_k` gives its approximation for entries of variance K: √(2/π) η (λ_l - a·λ) + η² K (1 - a_l)/w_l.
    """
    matrix = _matrix(payoff)
    norms = vector("norms", checked_norms(norms), len(matrix))
    opponent = vector("opponent", opponent, matrix.shape[1], adds_to_one=True)
    return _drift(matrix, norms, _decisions(norms), opponent, float(within("eta", eta)), large_k)


def network_overlap_drift(
    payoff: Float[ArrayLike, "moves replies"],
    overlaps: Float[ArrayLike, "moves moves"],
    opponent: Float[ArrayLike, " replies"],
    eta: float = 1.0,
) -> tuple[Float[np.ndarray, "moves moves"], Float[np.ndarray, "moves moves"]]:
    """dR/dα and d cos θ/dα for the overlaps R_lm = w_l·w_m = w_l w_m cos θ_lm, in the thesis's large-K approximation.

    It is for the absolute decision and the rule imp2, and for K moves whose payoffs are independent, with variance K.
    With λ = Cb, u = λ - a·λ and the strategy a of `outputs_absolute`, for l ≠ m,

        dR_lm/dα = η √(2/π) cos θ (w_l u_m + w_m u_l) + η² K (1 - 2θ/π)(1 - a_l - a_m)
        d cos θ/dα = η² K [(1 - 2θ/π)(1 - a_l - a_m)/(w_l w_m) - cos θ ((1 - a_l)/w_l² + (1 - a_m)/w_m²)]

    The diagonal of the first is dw_l²/dα. Right angles are a stable fixed point. The terms in η cancel in the second
    only if a field says nothing about which move wins; at K = 20 and cos θ = 0.3, about 5% of them remain.
    """
    matrix, eta = _matrix(payoff), float(within("eta", eta))
    products, moves = within("overlaps", overlaps, -1e200, 1e200), len(matrix)
    if products.shape != (moves, moves) or not np.allclose(products, products.T):
        raise ValueError(
            f"overlaps must be a symmetric matrix of shape {(moves, moves)}; its shape is {products.shape}"
        )
    norms = np.sqrt(within("the diagonal of overlaps", products.diagonal(), 1e-200, 1e200))
    cosines = within("each cosine of overlaps", products / np.outer(norms, norms), -1 - 1e-6, 1 + 1e-6).clip(-1, 1)
    np.fill_diagonal(cosines, 1)
    a = _decisions(norms)[0]
    gains = (matrix - a @ matrix) @ vector("opponent", opponent, matrix.shape[1], adds_to_one=True)
    pull = eta * np.sqrt(2 / np.pi) * cosines * (np.outer(norms, gains) + np.outer(gains, norms))
    noise = eta**2 * moves * 2 / np.pi * np.arcsin(cosines) * (1 + np.eye(moves) - a[:, None] - a)
    growth = noise.diagonal() / (2 * norms**2)
    return pull + noise, noise / np.outer(norms, norms) - cosines * (growth[:, None] + growth)


class Learning(NamedTuple):
    """The norms and strategies at each α. A fixed opponent's norms are NaN."""

    row_norms: Float[np.ndarray, "time rows"]
    row_strategy: Float[np.ndarray, "time rows"]
    column_norms: Float[np.ndarray, "time columns"]
    column_strategy: Float[np.ndarray, "time columns"]


def network_learning(
    payoff: Float[ArrayLike, "rows columns"],
    alpha: Float[ArrayLike, " time"],
    opponent: Float[ArrayLike, " columns"] | None = None,
    eta: float = 1.0,
    start_norm: float | Float[ArrayLike, " vectors"] = 1.0,
    *,
    large_k: bool = False,
) -> Learning:
    """Integrate `network_drift`, against a fixed strategy or, by default, a second network with patterns of its own.

    `start_norm` is one number, or one for each weight vector: the row player's, and then those of a second network.
    The equations are stiff, so they are solved implicitly, for ln w against ln(1 + α).

    >>> network_learning([[1, 0], [1, 1]], [1000]).row_norms.round(2).tolist()
    [[0.64, 9.95]]
    """
    matrix, eta = _matrix(payoff), float(within("eta", eta))
    rows, columns = matrix.shape
    fixed = None if opponent is None else vector("opponent", opponent, columns, adds_to_one=True)

    def drift(norms: Vector) -> Vector:
        ours = _decisions(norms[:rows])
        if fixed is not None:
            return _drift(matrix, norms, ours, fixed, eta, large_k)
        theirs = _decisions(norms[rows:])
        row = _drift(matrix, norms[:rows], ours, theirs[0], eta, large_k)
        return np.append(row, _drift(-matrix.T, norms[rows:], theirs, ours[0], eta, large_k))

    vectors = rows + columns * (fixed is None)
    start = checked_norms(start_norm if np.ndim(start_norm) else np.full(vectors, start_norm), "start_norm")
    start = vector("start_norm", start, vectors)
    norms = _integrate(drift, start, vector("alpha", within("alpha", np.atleast_1d(alpha))))
    row = norms[:, :rows], np.array([_decisions(own)[0] for own in norms[:, :rows]])
    if fixed is not None:
        return Learning(*row, np.full((len(norms), columns), np.nan), np.tile(fixed, (len(norms), 1)))
    return Learning(*row, norms[:, rows:], np.array([_decisions(own)[0] for own in norms[:, rows:]]))


class HebbWeights(NamedTuple):
    """The weights under Hebb's rule, split along the bias and across it."""

    parallel: Float[np.ndarray, "*time moves"]
    """w̄, each vector's component along the bias."""
    norms: Float[np.ndarray, "*time moves"]
    """w̃, the length of the rest."""
    cosines: Float[np.ndarray, "*time moves moves"]
    """Between those rests. They are not small, so `outputs_biased` is only rough for these weights."""


def hebb_learning(
    payoff: Float[ArrayLike, "moves replies"],
    alpha: Float[ArrayLike, "*time"],
    opponent: Float[ArrayLike, " replies"],
    bias: float,
    eta: float = 1.0,
    start_norm: float = 1.0,
) -> HebbWeights:
    """Hebb's rule against a fixed strategy b: dw̄_l/dα = η y λ_l, and d(w̃_l·w̃_m)/dα = η² Σ_j b_j c_lj c_mj."""
    matrix, alpha, eta = _matrix(payoff), within("alpha", alpha)[..., None], float(within("eta", eta))
    b = vector("opponent", opponent, matrix.shape[1], adds_to_one=True)
    start = within("start_norm", start_norm) ** 2 * np.eye(len(matrix))
    products = start + eta**2 * alpha[..., None] * (matrix * b @ matrix.T)
    norms = np.sqrt(products.diagonal(0, -2, -1))
    with np.errstate(invalid="ignore"):
        cosines = products / (norms[..., None] * norms[..., None, :])
    return HebbWeights(eta * within("bias", bias) * alpha * (matrix @ b), norms, cosines)


def potts_learning(
    payoff: Float[ArrayLike, "moves replies"],
    alpha: Float[ArrayLike, "*time"],
    opponent: Float[ArrayLike, " replies"],
    memory: int,
    eta: float = 1.0,
    frequencies: Float[ArrayLike, " symbols"] | None = None,
) -> tuple[Float[np.ndarray, "*time moves"], Float[np.ndarray, "*time moves symbols"]]:
    """The order parameters z and w̄ of a Potts network that learns by Hebb's rule against a fixed strategy b.

    The symbols in its window have the `frequencies` (1 + δ_q)/Q, by default those of b, and so the bias of channel q
    has the length y^q = √M |δ_q|. The component of w_l^q along it follows dw̄_l^q/dα = η y^q λ_l, with λ = Cb. So

        z_l = η α λ_l,    w̄_l^q = z_l y^q

    apart from the starting weights. z is what `outputs_potts` takes as `parallel`.
    """
    matrix = _matrix(payoff)
    b = vector("opponent", opponent, matrix.shape[1], adds_to_one=True)
    p = b if frequencies is None else vector("frequencies", frequencies, adds_to_one=True)
    z = float(within("eta", eta)) * within("alpha", alpha)[..., None] * (matrix @ b)
    return z, z[..., None] * np.sqrt(float(whole("memory", memory))) * np.abs(len(p) * p - 1)


def _matrix(payoff: Float[ArrayLike, "moves replies"]) -> np.ndarray:
    matrix = within("payoff", payoff, -1e100, 1e100)
    if matrix.ndim != 2 or not matrix.size:
        raise ValueError(f"payoff must be a matrix, not of shape {matrix.shape}")
    return matrix


def _decisions(norms: Vector) -> tuple[Vector, Float[np.ndarray, "moves moves"]]:
    """The strategy a, and G but for its diagonal, which never counts."""
    if len(norms) == 2:
        length = np.hypot(*norms)
        lost = norms[::-1] ** 2 / (length * (length + norms))  # 1 - w/|w|, which would cancel.
        return 2 / np.pi * np.arctan2(norms, norms[::-1]), np.sqrt(2 / np.pi) * lost[:, None] * (1 - np.eye(2))
    z, below, wins = sizes_on_grid(norms)
    return wins.sum(0), np.sqrt(2 / np.pi) * (-np.expm1(-(np.minimum(z, 30) ** 2)) / below).T @ wins


def _drift(
    matrix: np.ndarray, norms: Vector, decisions: tuple[Vector, np.ndarray], b: np.ndarray, eta: float, large_k: bool
) -> Vector:
    a, pulls = decisions
    regrets = matrix - a @ matrix
    means = regrets @ b
    if large_k:
        return np.sqrt(2 / np.pi) * eta * means + eta**2 * len(a) * (1 - a) / norms
    squares = regrets**2 @ b
    return eta * (pulls * (means[:, None] - means)).sum(1) + eta**2 * (squares + a @ squares) / (2 * norms)


def _integrate(drift: Callable[[Vector], Vector], start: Vector, alpha: np.ndarray) -> Float[np.ndarray, "time moves"]:
    def slope(time: float, logs: Vector) -> Vector:
        norms = np.exp(np.clip(logs, -200, 200))
        return np.exp(time) * drift(norms) / norms

    times, order = np.unique(np.log1p(alpha), return_inverse=True)
    if not times[-1]:
        return np.tile(start, (len(alpha), 1))
    solution = scipy.integrate.solve_ivp(slope, (0, times[-1]), np.log(start), "LSODA", times, rtol=1e-9, atol=1e-9)
    if not solution.success:
        raise ValueError(f"the equations could not be integrated to α = {alpha.max():g}: {solution.message}")
    return np.exp(solution.y.T[order])
