"""Turns the branches of a traced function into selects, since a GPU must ask the host which way a branch goes."""

import functools
import re
from collections.abc import Callable, Sequence

import jax
from jax import lax
from jaxtyping import Array, PyTree

from jaxsim.core import jaxprs
from jaxsim.core.jaxprs import Equation, Trace
from jaxsim.numerics.hints import RARE


def without_branches(function: Callable[..., PyTree], *arguments: PyTree) -> PyTree:
    """Call the function, and take both ways of each branch. Only one that guards a loop or a callback stays."""
    trace, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
    return jax.tree.unflatten(jax.tree.structure(shapes), _run(trace, *jax.tree.leaves(arguments)))


def _run(trace: Trace, *operands: Array) -> list[Array]:
    return jaxprs.interpret(trace, operands, _results)


def _results(equation: Equation, operands: list[Array]) -> Sequence[Array]:
    name, settings = equation.primitive.name, equation.params
    inner = [functools.partial(_run, trace) for trace in jaxprs.called_by(equation)]
    if jaxprs.is_call(equation):
        return inner[0](*operands)
    if name == "scan":
        fixed, start, stacks = jaxprs.scan_parts(equation, operands)

        def turn(carry: list[Array], rows: list[Array]) -> tuple[list[Array], list[Array]]:
            results = inner[0](*fixed, *carry, *rows)
            return results[: len(carry)], results[len(carry) :]

        end, stacks = lax.scan(turn, list(start), list(stacks), settings["length"], settings["reverse"])
        return [*end, *stacks]
    if name == "while" and jaxprs.scope_of(equation) == RARE:  # Its one turn changes nothing unless it is due.
        _, of_body, start = jaxprs.while_parts(equation, operands)
        return _run(settings["body_jaxpr"], *of_body, *start)
    # Under `vmap`, a loop that some lanes leave earlier has a test for each lane. It has no branches left.
    if name == "while" and not jaxprs.jaxpr_of(settings["cond_jaxpr"]).outvars[0].aval.shape:
        of_test, of_body, start = jaxprs.while_parts(equation, operands)
        return lax.while_loop(
            lambda carry: _run(settings["cond_jaxpr"], *of_test, *carry)[0],
            lambda carry: _run(settings["body_jaxpr"], *of_body, *carry),
            list(start),
        )
    if name == "cond" and not equation.effects and not settings.get("branches_platforms"):
        index, *given = operands
        within = [step for branch in settings["branches"] for step in jaxprs.equations(branch)]
        if _is_harmless(within):
            return [lax.select_n(index, *cases) for cases in zip(*(way(*given) for way in inner), strict=True)]
        return lax.switch(index, inner, *given)
    return jaxprs.bind(equation, operands)


def _is_harmless(equations: Sequence[Equation]) -> bool:
    """Tell whether they can run where the model would not run them: they surely end, and call nothing outside XLA."""
    return not any(re.search("while|random_gamma|callback|ffi|host", step.primitive.name) for step in equations)
