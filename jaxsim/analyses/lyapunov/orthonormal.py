"""Gram-Schmidt for one frame, in array operations. Under `vmap`, a solver's call for each matrix would be slow."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsim.analyses.tangent import Frame, Point

FEW = 4
"""Up to so many vectors are taken without a loop."""

HEADROOM = 2.0**40
"""Vectors are scaled to this size, so that the square of a tiny remainder does not underflow."""

Lengths = Float[Array, " vectors"]


class Stretch(NamedTuple):
    """How much each vector of a frame grew, at right angles to those before it."""

    logarithms: Lengths
    """The logarithm of each vector's growth. It is always finite, also where `annihilated` or `lost`."""
    annihilated: Bool[Array, " vectors"]
    """Whether the frame has fewer nonzero rows than each vector's number, so that its growth is exactly zero."""
    lost: Bool[Array, " vectors"]
    """Whether the arithmetic left nothing of each vector, or nothing finite."""


def generic_frame(vectors: int, dimension: int) -> Float[np.ndarray, "vectors dimension"]:
    """Return fixed vectors in no special direction, with entries of order one."""
    return np.random.default_rng(0).standard_normal((vectors, dimension)).astype(jnp.result_type(float))


def gram_schmidt(frame: Frame) -> tuple[Frame, Lengths]:
    """Return the unit vectors of the modified Gram-Schmidt process, and the diagonal of R. A zero vector stays zero.

    Each vector in turn is removed from all later ones at once, so a kernel can give each of those a thread.
    """
    numbers = jnp.arange(len(frame))

    def remove(pivot: Int[Array, ""], frame: Frame) -> Frame:
        vector = lax.dynamic_index_in_dim(frame, pivot, allow_negative_indices=False)
        overlaps = jnp.sum(frame * vector, 1)
        square = lax.dynamic_index_in_dim(overlaps, pivot, allow_negative_indices=False)
        return frame - jnp.where(numbers > pivot, overlaps / _positive(square), 0)[:, None] * vector

    if len(frame) > FEW:
        frame = lax.fori_loop(0, len(frame) - 1, remove, frame)
    else:
        for pivot in range(1, len(frame)):
            vector, later = frame[pivot - 1 : pivot], frame[pivot:]
            shares = jnp.sum(later * vector, 1, keepdims=True) / _positive(jnp.sum(vector * vector))
            frame = jnp.concatenate([frame[:pivot], later - shares * vector])
    squares = jnp.sum(frame * frame, 1)
    lengths = jnp.sqrt(_positive(squares))
    return frame * (1 / lengths)[:, None], jnp.where(squares > 0, lengths, 0)


def _positive(square: Array) -> Array:
    return jnp.where(square > 0, square, 1)


def row_sizes(frame: Frame) -> Point:
    """Return the largest size that any vector has along each coordinate."""
    return _largest_size(frame, 0)


def _largest_size(frame: Frame, axis: int) -> Array:
    """Return the largest absolute value along an axis.

    The bits of sizes are in their order, with NaN last, and whole numbers are compared faster than floats.
    """
    bits = lax.bitcast_convert_type(jnp.abs(lax.stop_gradient(frame)), np.dtype(f"i{frame.dtype.itemsize}"))
    return lax.bitcast_convert_type(bits.max(axis), frame.dtype)


def _to_unit_size(sizes: Lengths) -> tuple[Lengths, Lengths]:
    """Return the 2⁻ⁿ that brings each size nearest to 1, and n. That costs no division, no logarithm and no digit."""
    limits, whole = jnp.finfo(sizes.dtype), np.dtype(f"i{sizes.dtype.itemsize}")
    bias = limits.maxexp - 1
    powers = (lax.bitcast_convert_type(sizes * math.sqrt(2), whole) >> limits.nmant) - bias
    return lax.bitcast_convert_type(bias - powers << limits.nmant, sizes.dtype), powers.astype(sizes.dtype)


def orthonormalise(frame: Frame, rows: Point, passes: int) -> tuple[Frame, Stretch]:
    """Return a new frame, in which any vector that vanished has been replaced, and the stretch of the old one.

    `rows` are the frame's `row_sizes`. Each further pass restores right angles where the one before has cancelled
    most digits.
    """
    limits, passes = jnp.finfo(frame.dtype), passes if len(frame) > 1 else 1
    annihilated = jnp.arange(len(frame)) >= jnp.sum(rows != 0)
    sizes = _largest_size(frame, 1)
    usable = (sizes >= limits.tiny / limits.eps) & (sizes <= limits.max * limits.eps)
    scales, powers = _to_unit_size(jnp.where(usable, sizes, 1))
    spare = generic_frame(*frame.shape)
    spare = spare / np.linalg.norm(spare, axis=1, keepdims=True)

    def one_pass(turn: Int[Array, ""], carry: tuple[Frame, Lengths, Lengths]) -> tuple[Frame, Lengths, Lengths]:
        """Take one pass. The carry is the frame, each vector's growth, and the share that the last pass left, or 0."""
        units, lengths = gram_schmidt(carry[0] * HEADROOM)
        alive = (lengths > 0) & ~(annihilated & (turn == 0))
        share = jnp.where(alive & (carry[2] > 0), lengths / HEADROOM, 0)
        units = lax.cond(alive.all(), lambda: units, lambda: jnp.where(alive[:, None], units, spare))
        return units, carry[1] * jnp.where(share > 0, share, jnp.where(turn == 0, limits.eps, 1)), share

    start = jnp.where(usable[:, None], frame * scales[:, None], 0), jnp.ones_like(sizes), jnp.ones_like(sizes)
    units, growth, share = lax.fori_loop(0, passes, one_pass, start)
    # If a further pass leaves so little, it too has left only rounding errors.
    good = share > (16 * limits.eps if passes > 1 else 0)
    logarithms = jnp.log(jnp.maximum(growth, limits.tiny)) + powers * math.log(2)
    return units, Stretch(logarithms, annihilated, ~good & ~annihilated)
