"""Three things that code for one replica can tell the executors. None changes what it means."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, Bool, Int, PyTree

RARE = "rarely"
"""This `jax.named_scope` marks the loop of `rarely`, whose one turn scan on a GPU takes without asking."""

_rounded_once, _together = Primitive("rounded_once"), Primitive("together")


def rounded_once(value: PyTree) -> PyTree:
    """Return the value, and make sure that all who read it get the same digits.

    Floats need this before they are compared with their own maximum. XLA may compute them anew for each side of the
    comparison, and round only one side's product and sum as a fused multiply-add.
    """
    return jax.tree.map(_rounded_once.bind, value)


def together(bits: Bool[Array, ""] | Int[Array, ""]) -> Bool[Array, ""] | Int[Array, ""]:
    """Return a flag or a number in which all these bits are set, and perhaps more.

    Replicas that take their steps side by side get the same result, so a loop or a branch on it does not part them.
    """
    return _together.bind(bits)


def rarely(condition: Bool[Array, ""], change: Callable[[PyTree], PyTree], value: PyTree) -> PyTree:
    """Return `change(value)` if the condition holds, and else the value. Unlike `lax.cond`, it then copies nothing."""

    def turn(_: Int[Array, ""], old: PyTree) -> PyTree:
        return jax.tree.map(functools.partial(jnp.where, condition), change(old), old)

    with jax.named_scope(RARE):
        return lax.fori_loop(0, together(condition).astype(jnp.int32), turn, value)


def _behind_a_branch(value: Array) -> Array:
    """Return the value through a branch that is always taken.

    A CPU's compiler drops a barrier before JAX 0.12, but keeps a branch whose condition it cannot see.
    """
    return lax.cond(lax.optimization_barrier(jnp.array(True)), lambda: value, lambda: jnp.zeros_like(value))


def _over_all_replicas(operands: list[Array], axes: list[int]) -> tuple[Array, Any]:
    return together(lax.reduce_or(operands[0], axes)), None


for _primitive in _rounded_once, _together:
    _primitive.def_impl(lambda value: value)
    _primitive.def_abstract_eval(lambda value: value)

batching.primitive_batchers[_together] = _over_all_replicas
mlir.register_lowering(_together, mlir.lower_fun(lambda bits: bits, multiple_results=False))

batching.primitive_batchers[_rounded_once] = lambda operands, axes: (rounded_once(operands[0]), axes[0])
ad.deflinear2(_rounded_once, lambda cotangent, _: [cotangent])
mlir.register_lowering(_rounded_once, mlir.lower_fun(lax.optimization_barrier, multiple_results=False))
mlir.register_lowering(_rounded_once, mlir.lower_fun(_behind_a_branch, multiple_results=False), "cpu")
