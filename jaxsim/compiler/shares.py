"""Cuts the long nests of a large replica into parts, which several cores of a CPU can take at once.

The parts follow from the nests alone, and each keeps totals of its own. So no bit of a result depends on how many cores
there are, or on which of them takes a part.
"""

import math
from typing import NamedTuple

from jaxsim.compiler.costs import instructions
from jaxsim.compiler.expressions import counter
from jaxsim.compiler.nests import Block, Nest, Statement, nests_in, transformed
from jaxsim.compiler.registers import Assignment
from jaxsim.compiler.teams import Share, totalled_in_parts

MOST_PARTS = 64


class Grain(NamedTuple):
    """The least that is worth handing to another core. A word can take half a microsecond to get there and back."""

    long_nest: int
    """A kernel is shared if half of its work is in nests of so many instructions.

    Its shorter nests are then shared too, since their entries lie in the caches of the other cores.
    """
    part: int
    """The instructions of one part."""
    turns: int
    """The turns of one part, along the counter that is cut."""


COARSE, FINEST = Grain(2**14, 2**11, 16), Grain(0, 1, 1)


def with_shares(plan: Assignment, grain: Grain) -> tuple[Block, dict[Nest, Share]]:
    """Cut each nest that is long enough along its longest counter. A further nest joins the totals of its parts."""
    shares: dict[Nest, Share] = {}

    def change(nest: Statement) -> Block:
        if not isinstance(nest, Nest) or nest.ordered or not nest.counters:
            return [nest]
        turns = plan.turns(nest)
        along = max(nest.counters, key=lambda each: turns[each] / (4 if each in nest.summed else 1))
        most = min(MOST_PARTS, turns[along] // grain.turns, _work(plan, nest) // grain.part)
        if most < 2:
            return [nest]
        part = counter(2 ** int(math.log2(most)))
        first, *joins = totalled_in_parts(nest, part, None, plan.spreads) if along in nest.summed else [nest]
        shares[first] = Share(along, part)
        return [first, *joins]

    works = [(_work(plan, nest), weight) for nest, weight in nests_in(plan.block)]
    in_long_nests = sum(work * weight for work, weight in works if work >= grain.long_nest)
    is_worth_it = 2 * in_long_nests >= sum(work * weight for work, weight in works)
    return transformed(plan.block, change) if is_worth_it else plan.block, shares


def _work(plan: Assignment, nest: Nest) -> float:
    """Count a nest's instructions, with one for each load and store."""
    return instructions(plan, nest) + len(nest.loads + nest.targets) * math.prod(plan.turns(nest).values())
