"""Starts that differ, in one disorder.

A model's `init` draws both from one key, and may compute a part of the start from the disorder, such as the local
fields of a spin glass. So each member runs all of `init`, and takes the values that make the disorder from the first.
"""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int, Key

from jaxsim.core import jaxprs
from jaxsim.core.contract import checked_step
from jaxsim.core.jaxprs import Equation, Trace
from jaxsim.core.model import Model, State, is_quenched
from jaxsim.coupled.members import for_each
from jaxsim.numerics.keys import is_key
from jaxsim.numerics.precision import as_state

PARTS = ("slice", "split", "unstack")
"""These operations take a part of an array. The same part is one value, however often it is taken."""


class Value(NamedTuple):
    """An array that `init` computes."""

    array: Any
    number: int | None = None
    """Its place among those that depend on the key, or None if it does not."""
    sources: tuple["Value", ...] = ()


def in_one_disorder(model_of: Callable[[Int[Array, ""]], Model], count: int, key: Key[Array, ""]) -> State:
    """Return the starts of so many members. The first is that which `init` makes of this key.

    The disorder is what is `Quenched`, and any other leaf that a step only hands on.
    """
    first = jnp.int32(0)
    trace, shapes = jax.make_jaxpr(lambda place, key: as_state(model_of(place).init(key)), return_shape=True)(
        first, key
    )
    leaves = _run(trace, first, key, {})
    marked = [is_quenched(part) for part in jax.tree.leaves(shapes, is_leaf=is_quenched) for _ in jax.tree.leaves(part)]
    still = [one or other for one, other in zip(marked, handed_on(model_of(first), shapes), strict=True)]
    moving = {leaf.number for leaf, is_still in zip(leaves, still, strict=True) if not is_still} - {None}
    # A copy of the start that is kept beside it is no disorder.
    disorder = [leaf for leaf, mark in zip(leaves, marked, strict=True) if mark or leaf.number not in moving]
    common = _with_sources(disorder)

    def start(place: Int[Array, ""]) -> State:
        own = _run(trace, place, jnp.where(place == 0, key, jax.random.fold_in(key, place)), common)
        arrays = [(leaf if mark else mine).array for leaf, mine, mark in zip(leaves, own, marked, strict=True)]
        return jax.tree.unflatten(jax.tree.structure(shapes), arrays)

    return for_each(start, jnp.arange(count, dtype=jnp.int32))


def _run(trace: Trace, place: Array, key: Array, common: Mapping[int | None, Array]) -> list[Value]:
    """Return the results of `init`, if the values with the numbers in `common` are given."""
    numbers, parts = itertools.count(1), dict[tuple, list[Value]]()

    def constant(like: Any, value: Any) -> Value:
        return Value(value if isinstance(value, jax.Array) else jnp.asarray(value, like.dtype))

    def apply(equation: Equation, operands: list[Value]) -> Sequence[Value]:
        if jaxprs.is_call(equation):
            return jaxprs.interpret(jaxprs.called_by(equation)[0], operands, apply, constant)
        results = jaxprs.bind(equation, [operand.array for operand in operands])
        if not (sources := tuple(operand for operand in operands if operand.number is not None)):
            return list(map(Value, results))
        made = [Value(common.get(at, result), at, sources) for result, at in zip(results, numbers, strict=False)]
        if equation.primitive.name not in PARTS or len(operands) > 1:
            return made
        part = equation.primitive.name, str(equation.params), operands[0].number
        return parts.setdefault(part, [value._replace(sources=()) for value in made])

    return jaxprs.interpret(trace, [Value(place), Value(key, 0)], apply, constant)


def handed_on(model: Model, state: State) -> list[bool]:
    """Tell which of the state's leaves a step returns as they are."""
    jaxpr = jax.make_jaxpr(lambda state: checked_step(model, state, jax.random.key(0))[0])(state).jaxpr
    return [before is after for before, after in zip(jaxpr.invars, jaxpr.outvars, strict=True)]


def _with_sources(disorder: Sequence[Value]) -> dict[int | None, Array]:
    """Return the arrays of the disorder and of all that it is made from, by number.

    Keys and their bits are left out, and so is a draw of which the disorder takes only a part.
    """
    found, waiting = dict[int | None, Value](), list(disorder)
    while waiting:
        if (value := waiting.pop()).number is not None and value.number not in found:
            found[value.number] = value
            waiting += value.sources
    sources = (it for it in found.values() if not is_key(it.array) and it.array.dtype != jnp.uint32)
    return {value.number: value.array for value in (*sources, *disorder)}
