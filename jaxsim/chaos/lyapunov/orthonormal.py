"""Gram-Schmidt for a tile of frames at once, in array operations: a solver call for each matrix would be slow."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsim.chaos.tangent import Frame
from jaxsim.numerics.steering import for_cpu, for_kernel, sum_rows

STAGES = 3
FEW = 4
BLOCK, UNROLLED = 7, 48
"""A GPU takes the vectors in blocks, without a loop, unless they are so many that compiling would take too long."""

_stored = lax.optimization_barrier
_row = functools.partial(lax.dynamic_index_in_dim, axis=0, allow_negative_indices=False)
_put = functools.partial(lax.dynamic_update_index_in_dim, axis=0, allow_negative_indices=False)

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


def generic_frame(vectors: int, dimension: int) -> Float[np.ndarray, "vectors dimension 1"]:
    """Fixed vectors in no special direction, with entries of order one."""
    return np.random.default_rng(0).standard_normal((vectors, dimension, 1)).astype(jnp.result_type(float))


def gram_schmidt(frame: Frame) -> tuple[Frame, Float[Array, "vectors lanes"]]:
    """The modified Gram-Schmidt process: the unit vectors, and the diagonal of R. A zero vector stays zero."""
    if len(frame) <= FEW:
        return _one_by_one(frame)
    if for_kernel():
        return _in_place(frame)
    return _in_loops(frame) if for_cpu() or len(frame) > UNROLLED else _in_blocks(frame)


def random_frame(frame: Frame) -> Frame:
    """A frame of random vectors, orthonormalised in the way that compiles fastest."""
    return _in_loops(frame, 1)[0] if len(frame) > FEW else _one_by_one(frame)[0]


def _in_place(frame: Frame) -> tuple[Frame, Float[Array, "vectors lanes"]]:
    """A kernel holds one vector near at hand, while the finished ones stream past it."""

    def finish(index: Int[Array, ""], carry: tuple[Frame, Array]) -> tuple[Frame, Array]:
        frame, lengths = carry

        def remove(earlier: Int[Array, ""], vector: Frame) -> Frame:
            return vector - jnp.sum(vector * _row(frame, earlier), 1, keepdims=True) * _row(frame, earlier)

        vector = lax.fori_loop(0, index, remove, _row(frame, index))
        square = jnp.sum(vector**2, 1)
        unit = vector * (1 / jnp.sqrt(_positive(square)))[:, None]
        return _put(frame, unit, index), _put(lengths, jnp.sqrt(square), index)

    return lax.fori_loop(0, len(frame), finish, (frame, jnp.zeros_like(frame[:, 0])))


def _in_loops(frame: Frame, stages: int = STAGES) -> tuple[Frame, Float[Array, "vectors lanes"]]:
    def remove(index: Int[Array, ""], carry: tuple[Frame, Frame, Array]) -> tuple[Frame, Frame, Array]:
        rest, units, lengths = carry
        square = sum_rows(_row(rest, index) ** 2, 1)
        length = jnp.sqrt(_positive(square))
        units = _put(units, _row(rest, index) * (1 / length)[:, None], index)
        unit = _row(units, index)
        rest = rest - sum_rows(rest * unit, 1)[:, None] * unit
        return rest, units, _put(lengths, jnp.where(square > 0, length, 0), index)

    # A loop must work on all of its vectors, finished or not. Dropping the finished ones in stages saves a third.
    size = max(-(-len(frame) // stages), 4)
    units, lengths = [], []
    while len(frame):
        count = min(size, len(frame))
        start = frame, jnp.zeros_like(frame[:count]), jnp.zeros_like(frame[:count, 0])
        frame, unit, length = lax.fori_loop(0, count, remove, start, unroll=len(frame) <= 4)
        frame = frame[count:]
        units.append(unit)
        lengths.append(length)
    return jnp.concatenate(units), jnp.concatenate(lengths)


def _one_by_one(rest: Frame) -> tuple[Frame, Float[Array, "vectors lanes"]]:
    """One sum gives a vector's square and its overlaps with all later ones."""
    units, lengths = [], []
    for later in reversed(range(len(rest))):
        vector, overlaps = rest[:1], sum_rows(rest * rest[:1], 1)
        square = _positive(overlaps[:1])
        units.append(vector * (1 / jnp.sqrt(square))[:, None])
        lengths.append(jnp.where(overlaps[:1] > 0, jnp.sqrt(square), 0))
        if later:
            rest = rest[1:] - (overlaps[1:] / square)[:, None] * vector
    return jnp.concatenate(units), jnp.concatenate(lengths)


def _in_blocks(rest: Frame) -> tuple[Frame, Float[Array, "vectors lanes"]]:
    """A block's vectors leave the later vectors in one pass through memory, and not in one each.

    Rounding has left them not quite at right angles. Allowing for that gives each share the value that it would
    have if they left one by one, and so the stability of the modified process (its compact WY form).
    """
    done = []
    while len(rest):
        done.append(block := _at_right_angles(rest[:BLOCK]))
        rest = rest[BLOCK:]
        if len(rest):
            skew, overlaps = (_stored(_dots(block[:, None], own[None])) for own in (block, rest))
            parts: list[Array] = []
            for index in range(BLOCK):
                left = overlaps[index] - sum(skew[index, at][None] * part for at, part in enumerate(parts))
                parts.append(left / _positive(skew[index, index])[None])
            for part, vector in zip(_stored(parts), block, strict=True):
                rest -= part[:, None] * vector[None]
            rest = _stored(rest)
    vectors, squares = jnp.concatenate(done), jnp.concatenate([_dots(block, block) for block in done])
    lengths = jnp.sqrt(_positive(squares))
    return vectors * (1 / lengths)[:, None], jnp.where(squares > 0, lengths, 0)


def _at_right_angles(rest: Frame) -> Frame:
    """Each vector takes a kernel for its overlaps with the later ones, and one to remove its share from them."""
    vectors = []
    while len(rest) > 1:
        vectors.append(vector := rest[:1])
        overlaps = _stored(_dots(rest, vector))
        rest = _stored(rest[1:] - overlaps[1:, None] * vector / _positive(overlaps[:1, None]))
    return _stored(jnp.concatenate([*vectors, rest]))


def _dots(first: Float[Array, "*#vectors dimension lanes"], second: Array) -> Float[Array, "*vectors lanes"]:
    """A GPU leaves a sum of under 32 terms to one thread, and then fuses it with its neighbours."""
    terms = first * second
    while 32 <= (rows := terms.shape[-2]) < 128 and rows % 2 == 0:
        terms = jnp.add(*jnp.split(terms, 2, -2))
    return terms.sum(-2)


def _positive(square: Array) -> Array:
    return jnp.where(square > 0, square, 1)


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
    spare = spare / np.linalg.norm(spare, axis=1, keepdims=True)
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
