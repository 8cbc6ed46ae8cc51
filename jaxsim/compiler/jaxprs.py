"""Walks through traced programs, in the forms that the supported versions of JAX give them."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from jax.extend.core import Literal

Item = TypeVar("Item")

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
    with equation.ctx.manager:
        results = equation.primitive.bind(*operands, **equation.params)
    return results if equation.primitive.multiple_results else [results]


def scope_of(equation: Any) -> str:
    """The innermost `jax.named_scope` around a loop or a branch, which can say that it is seldom taken."""
    return re.findall(r"\w+", f"unnamed {equation.source_info.name_stack}")[-1]


def scan_parts(equation: Any, operands: Sequence[Item]) -> tuple[Sequence[Item], Sequence[Item], Sequence[Item]]:
    """Split a scan's operands into its constants, its carry, and the stacks of rows that it runs through.

    Versions of JAX differ in how they count those, but a stack has one more axis than the body's row.
    """
    body = jaxpr_of(equation.params["jaxpr"])
    read, written = (
        sum(outer.aval.ndim != inner.aval.ndim for outer, inner in zip(*pair, strict=True))
        for pair in [(equation.invars, body.invars), (equation.outvars, body.outvars)]
    )
    end = len(operands) - read
    first = end - (len(body.outvars) - written)
    return operands[:first], operands[first:end], operands[end:]
