"""Walks through traced programs, in the forms that the supported versions of JAX give them."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal

CALLS = ("jit", "pjit", "closed_call", "custom_jvp_call", "custom_vjp_call", "checkpoint", "remat", "remat2")
"""Operations whose values are just those of the program that they hold."""


def jaxpr_of(program: Any) -> Any:
    return getattr(program, "jaxpr", program)


def called_by(equation: Any) -> list[Any]:
    """The programs that one operation holds, such as a loop's test and body."""
    items = (item for value in equation.params.values() for item in (value if isinstance(value, tuple) else [value]))
    return [item for item in items if hasattr(jaxpr_of(item), "eqns")]


def programs(program: Any) -> Iterator[Any]:
    """A traced program, and all that it calls."""
    yield program
    for equation in jaxpr_of(program).eqns:
        for inner in called_by(equation):
            yield from programs(inner)


def read(values: Mapping[Any, Any], atom: Any) -> Any:
    """A variable's value, or a literal's."""
    return np.asarray(atom.val, atom.aval.dtype) if isinstance(atom, Literal) else values[atom]  # type: ignore[attr-defined]


def bind(equation: Any, operands: Sequence[Any]) -> Sequence[Any]:
    """The results of one operation on these operands."""
    scope = jax.named_scope(scope_of(equation)) if equation.primitive.name in ("while", "cond") else nullcontext()
    with equation.ctx.manager, scope:
        results = equation.primitive.bind(*operands, **equation.params)
    return results if equation.primitive.multiple_results else [results]


def scope_of(equation: Any) -> str:
    """The innermost `jax.named_scope` around a loop or a branch, which says how often it turns."""
    return re.findall(r"\w+", f"unnamed {equation.source_info.name_stack}")[-1]
