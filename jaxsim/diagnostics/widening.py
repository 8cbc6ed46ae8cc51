"""An interpreter that runs a float32 trace in float64, operation by operation.

A second trace would be another model: the code can name its types, draw other random numbers, or read a NumPy array,
which JAX keeps in the precision in which it first saw it.
"""

import functools
import re
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax import lax
from jaxtyping import PyTree

from jaxsim.core.jaxprs import Trace, bind, called_by, interpret, is_call, is_trace, jaxpr_of
from jaxsim.numerics.precision import precision

_WIDER = {np.dtype("float32"): np.dtype("float64"), np.dtype("complex64"): np.dtype("complex128")}
_NARROW = "bitcast|nextafter|callback|ffi|^linear_solve|^vprim"
"""These operations keep their types. The last two are the linear algebra of Diffrax's implicit solvers."""


def in_float64(function: Callable[..., PyTree], dtype: str, *arguments: PyTree) -> PyTree:
    """Return what the function gives, if it is traced in the precision `dtype`. Call it with float64 switched on."""
    with precision(dtype):
        like = jax.tree.map(
            lambda leaf: jax.ShapeDtypeStruct(leaf.shape, jax.dtypes.canonicalize_dtype(leaf.dtype)), arguments
        )
        program, shapes = jax.make_jaxpr(function, return_shape=True)(*like)
    return jax.tree.unflatten(jax.tree.structure(shapes), _run(program, *jax.tree.leaves(arguments)))


def _run(trace: Trace, *arguments: Any) -> list[Any]:
    def constant(like: Any, value: Any) -> Any:
        return value if isinstance(value, jax.Array) else np.array(value, like.dtype)

    def widened(values: Sequence[Any], atoms: Sequence[Any]) -> list[Any]:
        return [_as(value, _wider(atom.aval.dtype)) for value, atom in zip(values, atoms, strict=True)]

    results = interpret(trace, arguments, lambda step, values: _apply(step, widened(values, step.invars)), constant)
    return widened(results, jaxpr_of(trace).outvars)


def _apply(equation: Any, operands: list[Any]) -> Sequence[Any]:
    if is_call(equation):
        return _run(called_by(equation)[0], *operands)
    if re.search(_NARROW, equation.primitive.name):
        return bind(
            equation, [_as(value, atom.aval.dtype) for value, atom in zip(operands, equation.invars, strict=True)]
        )
    return bind(
        equation.replace(params={name: _setting(setting) for name, setting in equation.params.items()}), operands
    )


def _setting(value: Any) -> Any:
    if isinstance(value, tuple) and any(map(is_trace, value)):
        return getattr(value, "_make", tuple)(map(_setting, value))
    if not is_trace(value):
        return _wider(value) if isinstance(value, np.dtype) else value
    like = (jax.ShapeDtypeStruct(atom.aval.shape, _wider(atom.aval.dtype)) for atom in jaxpr_of(value).invars)
    program = jax.make_jaxpr(functools.partial(_run, value))(*like)
    return program if hasattr(value, "consts") else program.jaxpr


def _wider(dtype: Any) -> Any:
    return _WIDER.get(dtype, dtype)


def _as(value: Any, dtype: Any) -> Any:
    if value.dtype == dtype:
        return value
    return value.astype(dtype) if isinstance(value, np.ndarray) else lax.convert_element_type(value, dtype)
