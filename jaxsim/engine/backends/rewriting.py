"""Turns the branches of a traced program into selects, since a GPU must ask the host which way a branch goes."""

import math
import re
from collections.abc import Sequence
from typing import Any

from jax import lax
from jaxtyping import Array

from jaxsim.compiler.jaxprs import CALLS, bind, called_by, jaxpr_of, programs, read, scan_parts, scope_of
from jaxsim.numerics.steering import RARE

LIGHT, IDLE = 1024, 2**22
"""Work on fewer numbers than the first for each lane, or than the second in all, costs less than asking the host."""


def without_branches(program: Any, arguments: Sequence[Array], lanes: int) -> list[Array]:
    """Return the results of a program for a tile of so many lanes. The model's own loops stay as they are."""
    jaxpr = jaxpr_of(program)
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*getattr(program, "consts", []), *arguments], strict=True))
    for equation in jaxpr.eqns:
        results = _results(equation, [read(values, atom) for atom in equation.invars], lanes)
        values.update(zip(equation.outvars, results, strict=True))
    return [read(values, atom) for atom in jaxpr.outvars]


def _results(equation: Any, operands: list[Array], lanes: int) -> Sequence[Array]:
    name, settings, inner = equation.primitive.name, equation.params, called_by(equation)
    if name in CALLS and len(inner) == 1:
        return without_branches(inner[0], operands, lanes)
    if name == "scan" and not equation.effects:
        fixed, start, stacks = scan_parts(equation, operands)

        def turn(carry: list[Array], rows: list[Array]) -> tuple[list[Array], list[Array]]:
            results = without_branches(inner[0], [*fixed, *carry, *rows], lanes)
            return results[: len(carry)], results[len(carry) :]

        end, stacks = lax.scan(turn, list(start), list(stacks), settings["length"], settings["reverse"])
        return [*end, *stacks]
    if name == "cond" and not equation.effects and not settings.get("branches_platforms"):
        index, *given = operands
        if _is_harmless(inner) and (scope_of(equation) != RARE or _is_light(inner, lanes)):
            ways = [without_branches(branch, given, lanes) for branch in inner]
            return [lax.select_n(index, *cases) for cases in zip(*ways, strict=True)]
        return lax.switch(index, [lambda branch=branch: without_branches(branch, given, lanes) for branch in inner])
    return bind(equation, operands)


def _equations(parts: Sequence[Any]) -> list[Any]:
    return [equation for part in parts for program in programs(part) for equation in jaxpr_of(program).eqns]


def _is_harmless(branches: Sequence[Any]) -> bool:
    """Tell whether they can run where the model would not run them: they surely end, and call nothing outside XLA."""
    names = {equation.primitive.name for equation in _equations(branches)}
    return not any(re.search("while|random_gamma|callback|ffi|host", name) for name in names)


def _is_light(branches: Sequence[Any], lanes: int) -> bool:
    equations = _equations(branches)
    work = sum(math.prod(getattr(result.aval, "shape", ())) for equation in equations for result in equation.outvars)
    return work <= max(LIGHT * lanes, IDLE) and not any(equation.primitive.name == "scan" for equation in equations)
