"""Which exponents the arithmetic resolved, judged by how far a shadow frame with more rounding noise drifted."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

COARSENESS = 4
"""The shadow frame's noise, in units of the rounding error."""

TOLERANCE = 0.01
"""An exponent is resolved if that noise moves it by less than this fraction."""

SLACK = 10
"""The multiple of `TOLERANCE` by which one replica may be moved, if the mean over its fellows is within tolerance."""


BURST, HINT = 8, 20
"""A burst of rounding can add about the first to a sum of logarithms, and the second times the drift that it leaves."""


class Measurement(NamedTuple):
    """What Benettin's method has found, in the order of its frame."""

    exponents: Float[Array, "*replicas vectors"]
    bias: Float[Array, "*replicas vectors"]
    """The shadow's exponent less the frame's, over the audited steps. It is infinite where nothing can be trusted."""
    audited: Float[Array, "*replicas 1"]
    running: Float[Array, "*replicas samples vectors"]
    """The exponents of successive windows."""


class Estimate(NamedTuple):
    """Exponents in descending order, and for each whether the arithmetic resolved it."""

    exponents: Float[Array, "*replicas vectors"]
    resolved: Bool[Array, "*replicas vectors"]


def _allowed(measured: Measurement, fraction: float, boundary: Any) -> Float[Array, "*replicas vectors"]:
    # Two sound frames differ by O(1) in a sum of logarithms, and the noise itself moves an exponent of zero.
    noise = 8 * COARSENESS * np.finfo(measured.exponents.dtype).eps
    return fraction * abs(measured.exponents) + boundary / measured.audited + noise


def _hidden(measured: Measurement) -> Float[Array, "*replicas vectors"]:
    """Return what a burst may have added to an exponent. If both frames lose a vector, they can agree by chance.

    That matters in a short run of few replicas. Near an exponent of zero, sound frames drift apart as much.
    """
    xp: Any = jnp if isinstance(measured.exponents, jax.Array) else np
    hidden = xp.minimum(HINT * abs(measured.bias), BURST / measured.audited)
    return xp.where(abs(measured.exponents) * measured.audited > BURST, hidden, 0)


def within_tolerance(measured: Measurement) -> Bool[Array, "*replicas vectors"]:
    """Tell which exponents are within the tolerance, judging each replica alone."""
    error = abs(measured.bias) + _hidden(measured)
    return (error <= _allowed(measured, TOLERANCE, 0.5)) & (error < np.inf)


def within_tolerance_together(
    measured: Measurement, points: Int[np.ndarray, " lanes"], counted: Bool[np.ndarray, " lanes"], margin: float = 1
) -> Bool[np.ndarray, "*replicas vectors"]:
    """Tell which exponents are within the tolerance, judging the `counted` replicas of each point together.

    Rounding strikes in rare bursts. Judged alone, the unluckiest of many replicas would condemn a sound mean.
    """
    bias = np.asarray(measured.bias)
    _, points = np.unique(points, return_inverse=True)
    pool = counted[:, None] & np.isfinite(measured.exponents) & (abs(bias) <= _allowed(measured, SLACK * TOLERANCE, 3))

    def total(values: Any) -> Float[np.ndarray, "*replicas vectors"]:
        sums = np.zeros((points.max() + 1, pool.shape[1]))
        np.add.at(sums, points, np.where(pool, values, 0))
        return sums[points]

    count = np.maximum(total(1), 1)
    allowed = _allowed(measured, TOLERANCE, 0.5 / np.sqrt(count)) - _hidden(measured) / count
    unbiased = margin * abs(total(bias)) <= total(allowed)
    return np.where(pool, unbiased | (margin * abs(bias) <= allowed), within_tolerance(measured))


def in_order(measured: Measurement, sound: Any) -> tuple[Estimate, Float[Array, "*replicas samples vectors"]]:
    """Return the sorted estimate, and the windows' exponents in the same order."""
    xp: Any = jnp if isinstance(measured.exponents, jax.Array) else np
    # An unsound vector spoils those after it in the frame, and could belong anywhere in the order.
    order = xp.argsort(-measured.exponents, axis=-1, stable=True)
    resolved = xp.cumsum(xp.take_along_axis(xp.cumsum(~sound, -1), order, -1), -1) == 0
    estimate = Estimate(xp.take_along_axis(measured.exponents, order, -1), resolved)
    return estimate, xp.take_along_axis(measured.running, order[..., None, :], -1)
