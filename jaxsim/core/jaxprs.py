"""Walks through traces, in the forms that the supported versions of JAX give them.

`interpret` is the one walker. The compiler, the fingerprints and the tests of a run each give it their own arithmetic.
"""

import functools
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias, TypeVar

import jax
import numpy as np
from jax.extend.core import Literal

Item = TypeVar("Item")
Trace: TypeAlias = Any
"""A jaxpr, or an object that has one as `jaxpr` and its constants as `consts`."""

Equation: TypeAlias = Any

CALLS = ("jit", "pjit", "closed_call", "custom_jvp_call", "custom_vjp_call", "checkpoint", "remat", "remat2")
"""The results of these operations are just those of the trace that they hold."""


def jaxpr_of(trace: Trace) -> Any:
    return getattr(trace, "jaxpr", trace)


def is_trace(value: Any) -> bool:
    return hasattr(jaxpr_of(value), "eqns")


def called_by(equation: Equation) -> list[Trace]:
    """Return the traces that one operation holds, such as a loop's test and body."""
    items = (item for value in equation.params.values() for item in (value if isinstance(value, tuple) else [value]))
    return list(filter(is_trace, items))


def is_call(equation: Equation) -> bool:
    return equation.primitive.name in CALLS and len(called_by(equation)) == 1


def equations(trace: Trace) -> Iterator[Equation]:
    """Yield all operations of a trace, and of those that it holds."""
    for equation in jaxpr_of(trace).eqns:
        yield equation
        for inner in called_by(equation):
            yield from equations(inner)


def _as_array(like: Any, value: Any) -> Any:
    return value if isinstance(value, jax.Array) else np.asarray(value, like.dtype)


def interpret(
    trace: Trace,
    inputs: Sequence[Item],
    apply: Callable[[Equation, list[Item]], Sequence[Item]],
    constant: Callable[[Any, Any], Item] = _as_array,
) -> list[Item]:
    """Return the results of a trace, if `apply` gives those of each operation.

    `constant(like, value)` turns each constant, which has the shape and type of `like`, into an operand. A bare
    jaxpr does not know the values of its constants, so those are None.
    """
    jaxpr = jaxpr_of(trace)
    constants = zip(jaxpr.constvars, getattr(trace, "consts", [None] * len(jaxpr.constvars)), strict=True)
    values = {variable: constant(variable.aval, value) for variable, value in constants}
    values.update(zip(jaxpr.invars, inputs, strict=True))

    def read(atoms: Sequence[Any]) -> list[Item]:
        return [constant(atom.aval, atom.val) if isinstance(atom, Literal) else values[atom] for atom in atoms]

    for equation in jaxpr.eqns:
        values.update(zip(equation.outvars, apply(equation, read(equation.invars)), strict=True))
    return read(jaxpr.outvars)


def bind(equation: Equation, operands: Sequence[Any]) -> Sequence[Any]:
    """Return the results of one operation on these operands."""
    with equation.ctx.manager:
        results = equation.primitive.bind(*operands, **equation.params)
    return results if equation.primitive.multiple_results else [results]


def scope_of(equation: Equation) -> str:
    """Return the name of the innermost `jax.named_scope` around an operation."""
    return re.findall(r"\w+", f"unnamed {equation.source_info.name_stack}")[-1]


def scan_parts(equation: Equation, operands: Sequence[Item]) -> tuple[Sequence[Item], Sequence[Item], Sequence[Item]]:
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


def while_parts(equation: Equation, operands: Sequence[Item]) -> tuple[Sequence[Item], Sequence[Item], Sequence[Item]]:
    """Split a while loop's operands into the constants of its test, those of its body, and its carry."""
    first = equation.params["cond_nconsts"]
    second = first + equation.params["body_nconsts"]
    return operands[:first], operands[first:second], operands[second:]


class Dependence(NamedTuple):
    """What depends on some marked inputs of a trace."""

    results: list[bool]
    operations: list[tuple[Equation, bool]]
    """All operations, those of inner traces too, and whether each has a marked operand."""


def dependence(trace: Trace, marked: Sequence[bool]) -> Dependence:
    """Follow the marked inputs through a trace, and through any number of turns of its loops."""

    @functools.cache
    def follow(trace: Trace, *marked: bool) -> Dependence:
        operations: list[tuple[Equation, bool]] = []

        def apply(equation: Equation, operands: list[bool]) -> list[bool]:
            results, inner = _through(equation, operands, follow)
            operations.extend([(equation, any(operands)), *(pair for each in inner for pair in each.operations)])
            return results

        return Dependence(interpret(trace, marked, apply, lambda like, value: False), operations)

    return follow(trace, *marked)


def _through(
    equation: Equation, operands: list[bool], follow: Callable[..., Dependence]
) -> tuple[list[bool], list[Dependence]]:
    """Return the marks of one operation's results, and the dependence of each trace that it holds."""
    name, inner = equation.primitive.name, called_by(equation)
    if is_call(equation):
        return (called := follow(inner[0], *operands)).results, [called]
    if name == "cond":
        ways = [follow(branch, *operands[1:]) for branch in inner]
        return [operands[0] or any(marks) for marks in zip(*(way.results for way in ways), strict=True)], ways
    if name == "scan":
        fixed, carry, rows = scan_parts(equation, operands)
        carry = settled(carry, lambda carry: follow(inner[0], *fixed, *carry, *rows).results)
        body = follow(inner[0], *fixed, *carry, *rows)
        return carry + body.results[len(carry) :], [body]
    if name == "while":
        of_test, of_body, carry = while_parts(equation, operands)
        test = functools.partial(follow, equation.params["cond_jaxpr"], *of_test)
        turn = functools.partial(follow, equation.params["body_jaxpr"], *of_body)
        carry = settled(carry, lambda carry: [test(*carry).results[0] or mark for mark in turn(*carry).results])
        return carry, [test(*carry), turn(*carry)]
    others = [follow(trace, *[any(operands)] * len(jaxpr_of(trace).invars)) for trace in inner]
    return [any(operands) and name != "together"] * len(equation.outvars), others


def settled(marked: Sequence[bool], turn: Callable[[list[bool]], Sequence[bool]]) -> list[bool]:
    """Return the marks of a loop's carry after any number of turns. Further results of a turn are ignored."""
    before = list(marked)
    while (after := [old or new for old, new in zip(before, turn(before), strict=False)]) != before:
        before = after
    return before


def depends_on_first(function: Callable[..., Any], first: Any, *others: Any) -> bool:
    """Tell whether a function's result depends on its first argument, which is one array."""
    trace = jax.make_jaxpr(function)(first, *others)
    return any(dependence(trace, [place == 0 for place in range(len(jaxpr_of(trace).invars))]).results)
