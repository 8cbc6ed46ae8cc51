"""How much memory one replica needs, as its traces tell."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import jax

from jaxsim.core.jaxprs import Dependence, Equation, called_by
from jaxsim.memory import COPIES, tree_bytes


class Footprint(NamedTuple):
    """The bytes of one replica."""

    carry: int
    scratch: int
    """The largest array that is computed on the way."""
    busy: int
    """What a step works on, which should stay in a CPU's cache. Of a trace, it touches only one row."""

    def peak(self) -> int:
        return max(COPIES * self.carry, 2 * (self.carry + self.scratch), 1)


def footprint_of(
    carry: Sequence[jax.ShapeDtypeStruct],
    state: Sequence[jax.ShapeDtypeStruct],
    steps: Dependence,
    other_stages: Sequence[Dependence],
) -> Footprint:
    """Return the footprint, given the operations that work on a replica's own values."""
    in_steps = [equation for equation, is_own in steps.operations if is_own]
    elsewhere = [equation for stage in other_stages for equation, is_own in stage.operations if is_own]
    busy = tree_bytes(state) + _largest_result([equation for equation in in_steps if not _works_in_place(equation)])
    return Footprint(tree_bytes(carry), _largest_result(in_steps + elsewhere), min(busy, tree_bytes(carry)))


def _works_in_place(equation: Equation) -> bool:
    return bool(called_by(equation) or re.match("dynamic_update|scatter", equation.primitive.name))


def _largest_result(operations: Sequence[Equation]) -> int:
    results = (result.aval for equation in operations for result in equation.outvars)
    return max((tree_bytes(result) for result in results if hasattr(result, "shape")), default=0)


def even_width(lanes: int, slots: int, widest: int, multiple: int) -> int:
    """Return the width of the fewest equal tiles that keep all slots busy, rounded up to the `multiple`."""
    widest = widest // multiple * multiple if widest > multiple else max(widest, 1)
    width = math.ceil(lanes / (slots * math.ceil(lanes / widest / slots)))
    return multiple * math.ceil(width / multiple) if width > multiple else width
