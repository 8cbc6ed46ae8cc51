"""Ways to steer what XLA fuses. None changes more than the rounding of a sum.

A back end says with `steered` whether it traces for a CPU. If not, nearly all of these are the plain operation.
"""

import contextlib
import contextvars
import functools
import operator
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PyTree, Shaped

BLOCKS = (10, 8, 9, 7, 6, 5)
"""Rows of a block: few enough that LLVM unrolls their sum, and then vectorises it over the lanes."""

FEW_PARTS = 20

RARE = "rarely"
"""A `jax.named_scope` for a branch that is seldom taken. A GPU takes any other at every step, and selects."""

Function = TypeVar("Function", bound=Callable[..., Any])

_FOR_CPU: contextvars.ContextVar[bool | None] = contextvars.ContextVar("for_cpu", default=None)
_WAY: contextvars.ContextVar[str | None] = contextvars.ContextVar("way", default=None)

SIDE_BY_SIDE, ALONG_ARRAYS, BY_THREADS = "side by side", "along arrays", "by threads"
"""The ways of a kernel. A CPU's vectors hold several replicas, or run along one's arrays. A GPU's thread takes one."""


@contextlib.contextmanager
def steered(for_cpu: bool, way: str | None = None) -> Iterator[None]:
    tokens = _FOR_CPU.set(for_cpu), _WAY.set(way)
    try:
        yield
    finally:
        _FOR_CPU.reset(tokens[0])
        _WAY.reset(tokens[1])


def for_kernel() -> bool:
    """Whether the trace becomes a generated kernel. That wants the plain operation where a GPU's XLA does not."""
    return _WAY.get() is not None


def along_arrays() -> bool:
    return _WAY.get() == ALONG_ARRAYS


def for_cpu() -> bool:
    """Outside the engine, as under a user's own `vmap`, JAX's default device decides."""
    return not for_kernel() and with_tapes()


def with_tapes() -> bool:
    """Whether a window moves along a tape. That spares stores in a CPU's kernel too."""
    return jax.default_backend() == "cpu" if (chosen := _FOR_CPU.get()) is None else chosen


def whole_blocks(rows: int) -> int:
    """The fewest rows from this many on that can be added in blocks."""
    return rows if rows <= BLOCKS[0] or not for_cpu() else rows + min(-rows % size for size in BLOCKS)


def sum_rows(terms: Shaped[Array, "..."], axis: int = 0) -> Shaped[Array, "..."]:
    """The sum over an axis that is not the last. Of more than 32 rows, XLA would store the terms before adding them."""
    return add_parts(partial_sums(terms, axis), axis)


def partial_sums(terms: Shaped[Array, "..."], axis: int = 0) -> Shaped[Array, "..."]:
    """The first half of `sum_rows`, which leaves a few rows."""
    rows = terms.shape[axis]
    if rows <= BLOCKS[0] or whole_blocks(rows) > rows or not for_cpu():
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


def stored(function: Function) -> Function:
    """Ask a CPU to store the function's value, and not to compute it again in each user. It obeys from JAX 0.12 on."""
    return _on_cpus(lax.optimization_barrier, function)


def stored_by_force(function: Function) -> Function:
    """As `stored`, in a way that every version obeys, at the price of a copy."""
    return _on_cpus(rounded_once, function)


def _on_cpus(store: Callable[[PyTree], PyTree], function: Any) -> Any:
    @functools.wraps(function)
    def storing(*arguments: Any, **keywords: Any) -> PyTree:
        value = function(*arguments, **keywords)
        return store(value) if for_cpu() else value

    return storing


def rounded_once(value: PyTree) -> PyTree:
    """Floats need this on any device, before they are compared with their own maximum or with themselves.

    XLA may compute them anew for each side, and round only one product and sum as a fused multiply-add. A CPU's
    compiler drops a barrier before JAX 0.12, but keeps a branch whose condition it cannot see.
    """
    if not for_cpu():
        return lax.optimization_barrier(value)
    hidden = lax.optimization_barrier(jnp.array(True))
    return lax.cond(hidden, lambda: value, lambda: jax.tree.map(jnp.zeros_like, value))


def first_best(values: Float[Array, " choices"]) -> Int[Array, ""]:
    """`argmax`, which takes the first on a tie. A CPU can vectorise it only as two reductions."""
    if not for_cpu():
        return lax.argmax(values, 0, jnp.int32)
    values = rounded_once(values)
    return jnp.min(jnp.where(values >= values.max(), jnp.arange(len(values), dtype=jnp.int32), len(values) - 1))


def add_at(table: Shaped[Array, " entries"], index: Int[Array, ""], value: Shaped[Array, ""]) -> Array:
    """`table.at[index].add(value)`. A GPU would launch a kernel for each, and can fuse selects over a small table."""
    if for_cpu() or for_kernel() or table.size * table.dtype.itemsize > 256:
        return table.at[index].add(value, mode="promise_in_bounds")
    return table + jnp.where(jnp.arange(len(table)) == index, value, 0)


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
    narrow = jnp.ndim(leaf) == 2 and 0 < leaf.shape[1] <= 4 and jnp.issubdtype(leaf.dtype, jnp.floating)
    return narrow and for_cpu()
