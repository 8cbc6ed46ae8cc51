"""Gram-Schmidt for a tile of frames at once, in array operations: a solver call for each matrix would be slow."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsim.chaos.tangent import Frame
from jaxsim.numerics.steering import sum_rows

STAGES = 3
HEADROOM = 2.0**40
"""Vectors are scaled to this size, so that the square of a tiny remainder does not underflow."""


class Stretch(NamedTuple):
    """How much each vector of a frame grew, at right angles to those before it."""

    logarithms: Float[Array, "vectors lanes"]
    """Always finite, also where `annihilated` or `lost`."""
    annihilated: Bool[Array, "vectors lanes"]
    """The frame has fewer nonzero rows than this vector's number, so its growth is exactly zero."""
    lost: Bool[Array, "vectors lanes"]
    """The arithmetic left nothing of this vector, or nothing finite."""


def generic_frame(vectors: int, dimension: int) -> Float[Array, "vectors dimension 1"]:
    """Fixed vectors in no special direction, with entries of order one."""
    return jnp.asarray(np.random.default_rng(0).standard_normal((vectors, dimension, 1)), float)


def gram_schmidt(frame: Frame) -> tuple[Frame, Float[Array, "vectors lanes"]]:
    """The modified Gram-Schmidt process: the unit vectors, and the diagonal of R. A zero vector stays zero."""
    row = functools.partial(lax.dynamic_index_in_dim, axis=0, allow_negative_indices=False)
    put = functools.partial(lax.dynamic_update_index_in_dim, axis=0, allow_negative_indices=False)

    def remove(index: Int[Array, ""], carry: tuple[Frame, Frame, Array]) -> tuple[Frame, Frame, Array]:
        rest, units, lengths = carry
        square = sum_rows(row(rest, index) ** 2, 1)
        length = jnp.sqrt(jnp.where(square > 0, square, 1))
        units = put(units, row(rest, index) * (1 / length)[:, None], index)
        unit = row(units, index)
        rest = rest - sum_rows(rest * unit, 1)[:, None] * unit
        return rest, units, put(lengths, jnp.where(square > 0, length, 0), index)

    # A loop must work on all of its vectors, finished or not. Dropping the finished ones in stages saves a third.
    size = max(-(-len(frame) // STAGES), 4)
    units, lengths = [], []
    while len(frame):
        count = min(size, len(frame))
        start = frame, jnp.zeros_like(frame[:count]), jnp.zeros_like(frame[:count, 0])
        frame, unit, length = lax.fori_loop(0, count, remove, start, unroll=len(frame) <= 4)
        frame = frame[count:]
        units.append(unit)
        lengths.append(length)
    return jnp.concatenate(units), jnp.concatenate(lengths)


def row_sizes(frame: Frame) -> Float[Array, "dimension lanes"]:
    return lax.stop_gradient(jnp.max(jnp.abs(frame), 0))


def orthonormalise(frame: Frame, passes: int) -> tuple[Frame, Stretch]:
    """A new frame, in which any vector that vanished has been replaced, and the stretch of the old one.

    Each further pass restores right angles where the one before has cancelled most digits.
    """
    vectors, dimension, _ = frame.shape
    limits = jnp.finfo(frame.dtype)
    annihilated = jnp.arange(vectors)[:, None] >= jnp.sum(row_sizes(frame) != 0, 0)[None]
    sizes = lax.stop_gradient(jnp.max(jnp.abs(frame), 1))
    usable = (sizes >= limits.tiny / limits.eps) & (sizes <= limits.max * limits.eps)
    sizes = jnp.where(usable, sizes, 1)
    units, lengths = gram_schmidt(jnp.where(usable[:, None], frame / sizes[:, None] * HEADROOM, 0))
    good = (lengths > 0) & ~annihilated
    logarithms = jnp.log(jnp.where(good, lengths / HEADROOM, limits.eps)) + jnp.log(sizes)
    spare = generic_frame(vectors, dimension)
    spare = spare / jnp.linalg.norm(spare, axis=1, keepdims=True)
    units = jnp.where(good[:, None], units, spare)

    def again(_: Int[Array, ""], carry: tuple[Frame, Array, Array]) -> tuple[Frame, Array, Array]:
        units, lengths = gram_schmidt(carry[0] * HEADROOM)
        kept = good & (lengths > 0) & (carry[2] > 0)
        logarithms = carry[1] + jnp.log(jnp.where(kept, lengths / HEADROOM, 1))
        return jnp.where(lengths[:, None] > 0, units, spare), logarithms, jnp.where(kept, lengths / HEADROOM, 0)

    if passes > 1 and vectors > 1:
        units, logarithms, share = lax.fori_loop(1, passes, again, (units, logarithms, jnp.ones_like(lengths)))
        good &= share > 16 * limits.eps  # Or else the last pass too has left only rounding errors.
    return units, Stretch(logarithms, annihilated, ~good & ~annihilated)
