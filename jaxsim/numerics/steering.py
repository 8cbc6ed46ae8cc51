"""Ways to steer what XLA fuses. None changes more than the rounding of a sum.

A back end says with `steered` whether it traces for scan on a CPU. If not, nearly all of these are the plain operation.
"""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PyTree, Shaped

RARE = "rarely"
"""A `jax.named_scope` for a branch that is seldom taken. A GPU takes any other at every step, and selects."""

Function = TypeVar("Function", bound=Callable[..., Any])

_FOR_CPU: contextvars.ContextVar[bool | None] = contextvars.ContextVar("for_cpu", default=None)


@contextlib.contextmanager
def steered(for_cpu: bool) -> Iterator[None]:
    token = _FOR_CPU.set(for_cpu)
    try:
        yield
    finally:
        _FOR_CPU.reset(token)


def for_cpu() -> bool:
    """Tell whether XLA compiles this trace for a CPU. Outside the engine, JAX's default device decides."""
    return jax.default_backend() == "cpu" if (chosen := _FOR_CPU.get()) is None else chosen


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
