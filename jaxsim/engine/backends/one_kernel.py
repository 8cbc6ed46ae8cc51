"""Has XLA compute a function of scalars in one kernel, with all its intermediate values in registers.

Left to itself, XLA cuts long arithmetic into several kernels, in ways that vary with its version. They pass values
through memory, and each may repeat a chaotic step with its own rounding. But XLA never cuts the function with which a
reduction combines two elements. So the arithmetic becomes that function, in a window that holds the inputs twice.
"""

import collections
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import Literal
from jaxtyping import Array, PyTree

from jaxsim.engine.backends.entries import ELEMENTWISE
from jaxsim.engine.jaxprs import bind, read

WORTHWHILE = 16
"""The fewest operations for which it pays."""


def in_one_kernel(function: Callable[[PyTree], PyTree], carry: PyTree) -> PyTree:
    """`function(carry)`. What is not arithmetic on scalars, such as a draw or a trace, comes before or after it.

    If the arithmetic needs such a result that depends on the carry, there is another kernel after it.
    """
    program, shapes = jax.make_jaxpr(function, return_shape=True)(carry)
    jaxpr = program.jaxpr
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*program.consts, *jax.tree.leaves(carry)], strict=True))
    live = _needed_for(jaxpr.outvars, jaxpr.eqns)

    # What follows from the time alone stays outside where arrays need it. So under `vmap` the lanes still share it.
    counters = [old for old, new in zip(jaxpr.invars, jaxpr.outvars, strict=True) if _counts(old, new, live)]
    moving = _following(set(jaxpr.invars) - set(counters), live)
    needs = [own for equation in live if not _is_scalar(equation) for own in (*equation.invars, *equation.outvars)]
    ends = [new for old, new in zip(jaxpr.invars, jaxpr.outvars, strict=True) if old in counters]
    _compute(_needed_for([own for own in _variables(needs + ends) if own not in moving], live), values)

    stages = _stages([own for own in live if not own.outvars or own.outvars[0] not in values or _is_counting(own)])
    for index, (arrays, scalars) in enumerate(stages):
        _compute(arrays, values)
        later = [own for stage in stages[index + 1 :] for part in stage for equation in part for own in equation.invars]
        used = set(_variables([*later, *jaxpr.outvars])) - values.keys()
        _compute_together(scalars, [own.outvars[0] for own in scalars if own.outvars[0] in used], values)
    return jax.tree.unflatten(jax.tree.structure(shapes), [read(values, own) for own in jaxpr.outvars])


def _stages(equations: Sequence[Any]) -> list[tuple[list[Any], list[Any]]]:
    """In each, the operations on arrays and then those on scalars, all as early as they can be."""
    ready: dict[Any, int] = {}
    stages: list[tuple[list[Any], list[Any]]] = []
    for equation in equations:
        scalar, earliest = (
            _is_scalar(equation),
            max((ready.get(own, 0) for own in _variables(equation.invars)), default=0),
        )
        place = earliest + (earliest + scalar) % 2
        stages += [([], []) for _ in range(place // 2 + 1 - len(stages))]
        stages[place // 2][scalar].append(equation)
        ready |= dict.fromkeys(equation.outvars, place)
    return stages


def _compute_together(equations: Sequence[Any], wanted: list[Any], values: dict[Any, Any]) -> None:
    equations = _needed_for(wanted, equations)
    made = {equation.outvars[0] for equation in equations}
    given = list(dict.fromkeys(own for step in equations for own in _variables(step.invars) if own not in made))

    def kernel(inputs: Sequence[Array]) -> list[Array]:
        _compute(equations, inner := dict(zip(given, inputs, strict=True)))
        return [inner[own] for own in wanted]

    inputs, types = [values[own] for own in given], [own.aval.dtype for own in wanted]
    plainly = len(equations) < WORTHWHILE or jax.default_backend() == "tpu"
    values |= zip(wanted, kernel(inputs) if plainly else _as_reduction(kernel, inputs, types), strict=True)


def _as_reduction(kernel: Callable[..., list[Array]], inputs: list[Array], types: list[np.dtype]) -> list[Array]:
    """An element is a flag and the inputs. Combined with a blank it stays itself, and with its twin it is the results.

    So in whichever order a device combines them, the kernel applies once. The compiler drops the unused copies of it.
    """
    slots: list[Any] = list(inputs)
    free = collections.defaultdict(list)
    for place, value in enumerate(inputs):
        free[value.dtype].append(place)
    places = []
    for dtype in types:
        places.append(free[dtype].pop(0) if free[dtype] else len(slots))
        slots += [np.zeros((), dtype)] * (places[-1] == len(slots))

    def combine(first: list[Array], second: list[Array]) -> list[Array]:
        values = [lax.select(first[0], ours, theirs) for ours, theirs in zip(first[1:], second[1:], strict=True)]
        both = first[0] & second[0]
        for place, result in zip(places, kernel(values[: len(inputs)]), strict=True):
            values[place] = lax.select(both, result, values[place])
        return [first[0] | second[0], *values]

    twins = [jnp.broadcast_to(value, (2,)) for value in [np.True_, *slots]]
    blank = [np.zeros((), twin.dtype) for twin in twins]
    _, *combined = lax.reduce_window(twins, blank, combine, (2,), (1,), "VALID")
    return [combined[place].reshape(()) for place in places]


def _compute(equations: Sequence[Any], values: dict[Any, Any]) -> None:
    for equation in equations:
        values |= zip(equation.outvars, bind(equation, [read(values, own) for own in equation.invars]), strict=True)


def _needed_for(results: Sequence[Any], equations: Sequence[Any]) -> list[Any]:
    needed, kept = set(_variables(results)), []
    for equation in reversed(equations):
        if equation.effects or needed.intersection(equation.outvars):
            needed.update(_variables(equation.invars))
            kept.append(equation)
    return kept[::-1]


def _following(sources: set[Any], equations: Sequence[Any]) -> set[Any]:
    """These variables, and all that depend on them."""
    for equation in equations:
        if sources.intersection(_variables(equation.invars)):
            sources.update(equation.outvars)
    return sources


def _counts(old: Any, new: Any, equations: Sequence[Any]) -> bool:
    """Whether a part of the carry only has constants added to it."""
    if getattr(old.aval.dtype, "kind", "") != "i":
        return False
    steps = _needed_for([new], equations)
    return bool(steps) and all(map(_is_counting, steps)) and old in _variables(steps[0].invars)


def _is_counting(equation: Any) -> bool:
    """A kernel does such a step again, since each of its inputs costs a store."""
    adds = equation.primitive.name == "add" and len(_variables(equation.invars)) == 1
    return adds and _is_scalar(equation) and equation.outvars[0].aval.dtype.kind in "iu"


def _is_scalar(equation: Any) -> bool:
    known = equation.primitive.name in ELEMENTWISE or equation.primitive.name == "bitcast_convert_type"
    avals = [own.aval for own in [*equation.invars, *equation.outvars]]
    return known and all(aval.shape == () and isinstance(aval.dtype, np.dtype) for aval in avals)


def _variables(atoms: Sequence[Any]) -> list[Any]:
    return [own for own in atoms if not isinstance(own, Literal)]
