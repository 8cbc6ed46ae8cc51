"""Counts of successes, in a time that does not depend on the number of trials.

`jax.random.binomial` takes the logarithm of ratios near 1, which float32 gets wrong for millions of trials.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, Key, PyTree

from jaxsim.numerics import draws

MAX_TRIALS = 2**24
"""Float32 counts exactly up to here."""

_SMALL_MEAN = 10
_TERMS = 38
"""With a small mean, more successes than this have a probability below 10⁻¹¹."""


def binomial(key: Key[Array, ""], trials: Int[ArrayLike, "*shape"], p: Float[ArrayLike, ""]) -> Int[Array, "*shape"]:
    n, p = jnp.asarray(trials, float), lax.stop_gradient(jnp.asarray(p, float))
    rarer = jnp.minimum(p, 1 - p)
    small = n * rarer < _SMALL_MEAN
    count = _by_rejection(draws.fork(key, 0), n, rarer, _by_inversion(key, n, rarer), small)
    return jnp.where(p > 0.5, n - count, count).astype(jnp.int32)


def scatter(key: Key[Array, ""], players: Int[ArrayLike, "*shape"], rooms: int) -> Int[Array, "rooms *shape"]:
    """Return how many players land in each room, if each picks one at random."""

    def fill(left: Array, room: Array) -> tuple[Array, Array]:
        count = binomial(draws.fork(key, room), left, 1 / (rooms - room).astype(float))
        return left - count, count

    last, counts = lax.scan(fill, jnp.asarray(players, jnp.int32), jnp.arange(rooms - 1))
    return jnp.concatenate([counts, last[None]])


def _by_inversion(key: Key[Array, ""], n: Float[Array, "*shape"], p: Float[Array, ""]) -> Float[Array, "*shape"]:
    """Draw counts by inversion, summing the probabilities from the far tail so that rare counts keep their digits."""
    terms, odds = [jnp.exp(n * jnp.log1p(-p))], p / (1 - p)
    for k in range(_TERMS):
        terms.append(terms[-1] * (odds * jnp.maximum(n - k, 0) * (1 / (k + 1))))
    u, tail, count = draws.uniform(draws.words(key, n.shape)), jnp.zeros_like(n), jnp.zeros_like(n)
    for term in reversed(terms[1:]):
        tail += term
        count += u < tail
    return count


def _by_rejection(
    key: Key[Array, ""], n: Float[Array, "*shape"], p: Float[Array, ""], count: Array, done: Bool[Array, "*shape"]
) -> Float[Array, "*shape"]:
    """Fill in the counts that are not done, by W. Hörmann's transformed rejection (BTRS, 1993)."""
    spread, mode = jnp.sqrt(n * p * (1 - p)), jnp.floor((n + 1) * p)
    b = 1.15 + 2.53 * spread
    a, alpha = -0.0873 + 0.0248 * b + 0.01 * p, (2.83 + 5.1 / b) * spread

    def attempt(carry: PyTree) -> PyTree:
        tries, count = carry
        u, v = (draws.uniform(draws.words(draws.fork(key, 2 * tries + half), n.shape)) for half in range(2))
        edge = jnp.minimum(u, 1 - u)
        k = mode + jnp.floor((2 * a / edge + b) * (u - 0.5) + (n * p - mode + 0.5))
        fits = (k >= 0) & (k <= n) & (jnp.log(v * alpha / (a / edge**2 + b)) <= _log_ratio(k, mode, n, p))
        return tries + 1, jnp.where((count < 0) & fits, k, count)

    start = jnp.uint32(0), jnp.where(done | jnp.isnan(p), count, -1)
    return lax.while_loop(lambda carry: (carry[1] < 0).any(), attempt, start)[1]


def _log_ratio(k: Array, m: Array, n: Array, p: Array) -> Array:
    """Return ln(Prob(k)/Prob(m)) by Stirling's series, in terms no larger than k - m."""

    def correction(x: Array) -> Array:
        inverse = 1 / (x + 1)
        return inverse * (1 / 12 - inverse**2 * (1 / 360 - inverse**2 / 1260))

    d, left, right = k - m, m + 1, n - m + 1
    return (
        d * jnp.log(p * right / ((1 - p) * left))
        - (k + 0.5) * jnp.log1p(d / left)
        - (n - k + 0.5) * jnp.log1p(-d / right)
        + (correction(m) + correction(n - m) - correction(k) - correction(n - k))
    )
