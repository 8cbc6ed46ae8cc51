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


def in_one_kernel(function: Callable[..., PyTree], *arguments: PyTree) -> PyTree:
    """`function(*arguments)`. Whatever is not arithmetic on scalars, such as a draw, is computed before the kernel."""
    program, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
    jaxpr = program.jaxpr
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*program.consts, *jax.tree.leaves(arguments)], strict=True))
    live = _needed_for(jaxpr.outvars, jaxpr.eqns)
    early = [own for equation in live if not _is_scalar(equation) for own in equation.outvars]
    _compute(_needed_for(early + _counters(jaxpr.outvars, live), live), values)

    wanted = [own for own in dict.fromkeys(_variables(jaxpr.outvars)) if own not in values]
    # What is cheap is computed again within, since each input of the kernel costs a store.
    rest = _needed_for(wanted, [own for own in live if own.outvars[0] not in values or _is_counting(own)])
    made = {equation.outvars[0] for equation in rest}
    given = list(dict.fromkeys(own for equation in rest for own in _variables(equation.invars) if own not in made))

    def kernel(inputs: Sequence[Array]) -> list[Array]:
        _compute(rest, inner := dict(zip(given, inputs, strict=True)))
        return [inner[own] for own in wanted]

    inputs = [values[own] for own in given]
    plainly = len(rest) < WORTHWHILE or jax.default_backend() == "tpu"
    results = kernel(inputs) if plainly else _as_reduction(kernel, inputs, [own.aval.dtype for own in wanted])
    values |= zip(wanted, results, strict=True)
    return jax.tree.unflatten(jax.tree.structure(shapes), [read(values, own) for own in jaxpr.outvars])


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


def _counters(results: Sequence[Any], equations: Sequence[Any]) -> list[Any]:
    """The results that only count. The lanes share them under `vmap`, unless they pass through the kernel."""
    computed = set[Any]()
    for equation in equations:
        if not _is_counting(equation) or computed.intersection(_variables(equation.invars)):
            computed.update(equation.outvars)
    return [own for own in _variables(results) if own not in computed]


def _is_counting(equation: Any) -> bool:
    adds = equation.primitive.name == "add" and len(_variables(equation.invars)) == 1
    return adds and _is_scalar(equation) and equation.outvars[0].aval.dtype.kind in "iu"


def _is_scalar(equation: Any) -> bool:
    known = equation.primitive.name in ELEMENTWISE or equation.primitive.name == "bitcast_convert_type"
    avals = [own.aval for own in [*equation.invars, *equation.outvars]]
    return known and all(aval.shape == () and isinstance(aval.dtype, np.dtype) for aval in avals)


def _variables(atoms: Sequence[Any]) -> list[Any]:
    return [own for own in atoms if not isinstance(own, Literal)]
