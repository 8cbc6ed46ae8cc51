"""Exact slopes for functions that saturate. JAX takes that of tanh to be 1 - tanh², which is rounded to 0."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PyTree

from jaxsim.core.jaxprs import Equation, Trace, equations, is_trace, jaxpr_of


def _with_slope(function: Callable[[Array], Array], steepness: int) -> Callable[[Array], Array]:
    """Give the function the slope of steepness times logistic(steepness x), which has no difference in it."""
    exact = jax.custom_jvp(lambda x: function(x))

    @exact.defjvp
    def _(values: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        decay = jnp.exp(-steepness * abs(values[0]))
        return function(values[0]), tangents[0] * (steepness**2 * decay / (1 + decay) ** 2)

    return exact


EXACT = {"tanh": _with_slope(lax.tanh, 2), "logistic": _with_slope(lax.logistic, 1)}


def with_exact_slopes(function: Callable[[Array], PyTree], like: Array) -> Callable[[Array], PyTree]:
    """Return a function with the same values for arguments like this one, and with the exact slopes."""
    trace, shapes = jax.make_jaxpr(function, return_shape=True)(like)
    jaxpr, structure = jaxpr_of(_rewritten(trace)), jax.tree.structure(shapes)
    return lambda argument: jax.tree.unflatten(structure, jax.core.eval_jaxpr(jaxpr, trace.consts, argument))


def _rewritten(setting: Trace | Any) -> Any:
    if isinstance(setting, tuple) and any(map(is_trace, setting)):
        return getattr(setting, "_make", tuple)(map(_rewritten, setting))
    if not is_trace(setting) or not any(step.primitive.name in EXACT for step in equations(setting)):
        return setting
    jaxpr = jaxpr_of(setting).replace(eqns=list(map(_exact, jaxpr_of(setting).eqns)))
    return jaxpr if jaxpr_of(setting) is setting else setting.replace(jaxpr=jaxpr)


def _exact(equation: Equation) -> Equation:
    name = equation.primitive.name
    if name in EXACT and (like := equation.invars[0].aval).dtype.kind == "f":
        (call,) = jax.make_jaxpr(EXACT[name])(like).eqns
        return call.replace(invars=equation.invars, outvars=equation.outvars)
    if name.startswith("custom"):  # It has a rule of its own.
        return equation
    return equation.replace(params={key: _rewritten(setting) for key, setting in equation.params.items()})
