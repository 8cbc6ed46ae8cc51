"""Ways to steer what XLA fuses on a CPU. None changes more than the rounding of a sum."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PyTree, Shaped

BLOCKS = (10, 8, 9, 7, 6, 5)
"""Rows of a block: few enough that LLVM unrolls their sum, and then vectorises it over the lanes."""

FEW_PARTS = 20


def whole_blocks(rows: int) -> int:
    """The fewest rows from this many on that can be added in blocks."""
    return rows if rows <= BLOCKS[0] else rows + min(-rows % size for size in BLOCKS)


def sum_rows(terms: Shaped[Array, "..."], axis: int = 0) -> Shaped[Array, "..."]:
    """The sum over an axis that is not the last. Of more than 32 rows, XLA would store the terms before adding them."""
    return add_parts(partial_sums(terms, axis), axis)


def partial_sums(terms: Shaped[Array, "..."], axis: int = 0) -> Shaped[Array, "..."]:
    """The first half of `sum_rows`, which leaves a few rows."""
    rows = terms.shape[axis]
    if rows <= BLOCKS[0] or whole_blocks(rows) > rows:
        return terms.sum(axis, keepdims=True)
    size = next(size for size in BLOCKS if rows % size == 0)
    blocks = terms.reshape(*terms.shape[:axis], -1, size, *terms.shape[axis + 1 :]).sum(axis + 1)
    if (count := rows // size) <= FEW_PARTS:
        return blocks
    # Adding the halves keeps XLA from joining the two sums into one again.
    first, second, odd = jnp.split(blocks, [count // 2, count // 2 * 2], axis)
    return (first + second).sum(axis, keepdims=True) + (odd if count % 2 else 0)


def add_parts(parts: Shaped[Array, "..."], axis: int = 0) -> Shaped[Array, "..."]:
    """The second half of `sum_rows`, which fuses into whatever uses the sum."""
    return functools.reduce(operator.add, jnp.unstack(parts, axis=axis))


def barrier(value: PyTree) -> PyTree:
    """Ask XLA to store a value, and not to compute it again in each of its users. A CPU obeys from JAX 0.12 on."""
    return lax.optimization_barrier(value)


def once(value: PyTree) -> PyTree:
    """A `barrier` that every version obeys, at the price of a copy: a branch whose condition XLA cannot see.

    Floats need it before they are compared with their own maximum, or with themselves. XLA may compute them anew for
    each side, and round only one product and sum as a fused multiply-add.
    """

    def through_branch(value: PyTree) -> PyTree:
        return lax.cond(barrier(jnp.array(True)), lambda: value, lambda: jax.tree.map(jnp.zeros_like, value))

    return lax.platform_dependent(value, cpu=through_branch, default=barrier)


def loop_by_columns(first: int, end: Any, body: Callable[[Array, PyTree], PyTree], carry: PyTree) -> PyTree:
    """`lax.fori_loop`, with each narrow matrix of floats carried as its columns, along which a step then vectorises."""

    def apart(tree: PyTree) -> PyTree:
        return jax.tree.map(lambda leaf: jnp.unstack(leaf, axis=1) if _is_narrow(leaf) else leaf, tree)

    def together(tree: PyTree) -> PyTree:
        return jax.tree.map(lambda like, own: jnp.stack(own, 1) if _is_narrow(like) else own, carry, tree)

    return together(lax.fori_loop(first, end, lambda turn, own: apart(body(turn, together(own))), apart(carry)))


def add_by_entries(first: Shaped[Array, "..."], second: Shaped[Array, "..."]) -> Shaped[Array, "..."]:
    """`first + second` within one lane. Added whole, short vectors would join the columns of `loop_by_columns`."""
    if not _is_narrow(first[None]):
        return first + second
    return jnp.stack(list(map(jnp.add, jnp.unstack(first), jnp.unstack(second))))


def _is_narrow(leaf: Any) -> bool:
    return jnp.ndim(leaf) == 2 and 0 < leaf.shape[1] <= 4 and jnp.issubdtype(leaf.dtype, jnp.floating)
