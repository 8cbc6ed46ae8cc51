"""Chooses the loops in which a worker takes the turns of a nest, and how many turns each loop's body writes out."""

import itertools
import math
from typing import NamedTuple

from jaxsim.compiler.expressions import Node, linear_form
from jaxsim.compiler.nests import Nest, extent
from jaxsim.compiler.registers import MOST_TOTALS, Assignment
from jaxsim.compiler.views import COSTS

BODY = 200
"""A loop's body writes out further turns until it has about so many instructions."""

CHAINS = 4
"""The fewest independent chains of additions that keep a processor busy."""

MOST_TURNS, MOST_CUTS = 10, 6


class Stretch(NamedTuple):
    """Some turns along one counter: from the `first`, a loop of so many `rounds` that each write out `each` turns."""

    first: int
    rounds: int
    each: int


class Loops(NamedTuple):
    stretches: dict[Node, list[Stretch]]
    """The counters from the outermost to the innermost. Those that totals run over come last."""
    chains: int
    """Each total is summed in so many parts. All entries of an array are summed alike."""


def is_addressing(node: Node) -> bool:
    """Tell whether a node only finds an entry. Most of those vanish once a loop is cut and written out."""
    return (
        bool(node.bounds) or node.kind == "negative" or (node.kind == "select" and node.operands[0].kind == "negative")
    )


def loops_of(plan: Assignment, nest: Nest) -> Loops:
    turns, forced, spread = plan.turns(nest), plan.written_out(nest), plan.spread_counters(nest)
    order = nest.counters if nest.ordered else sorted(nest.counters, key=lambda c: (c in nest.summed, c is spread[0]))
    kept = [each for each in order if each not in nest.summed]
    factors = {each: turns[each] for each in forced}
    turn = 1 + sum(COSTS.get(each.kind, 1) for each in nest.nodes if each.counters and not is_addressing(each))
    room = BODY // turn // math.prod(factors.values())
    totals = len({(store.buffer, store.index) for store in nest.stores if store.join})
    most_totals = plan.totals if len(kept) > 1 else MOST_TOTALS
    for each in [*reversed(kept), *reversed(nest.summed)]:
        if each not in factors:
            at_once = totals * math.prod(factors[other] for other in kept if other in factors)
            most = MOST_TURNS
            if totals and each not in nest.summed:
                most = min(most_totals // at_once, most_totals // 2 if each is spread[0] else 4)
            factors[each] = 1 if nest.ordered else _factor(turns[each], max(min(room, most), 1))
            room //= factors[each]
    wanted = -(-CHAINS // (totals * math.prod(factors[each] for each in kept))) if totals else 1
    terms = math.prod(factors[each] for each in nest.summed)
    stretches = {each: _stretches(turns[each], factors[each], _cuts(plan, nest, each)) for each in order}
    wanted = min(wanted, terms, max(math.prod(turns[each] for each in nest.summed) // 4, 1))
    return Loops(stretches, next((count for count in range(wanted, 2 * wanted) if terms % count == 0), wanted))


def _factor(turns: int, most: int) -> int:
    """Return how many turns to write out: nearly the `most`, and if possible a number that leaves none over."""
    return turns if turns <= most else next((count for count in range(most, most // 2, -1) if turns % count == 0), most)


def _cuts(plan: Assignment, nest: Nest, each: Node) -> set[int]:
    """Return the turns at which a test of the index changes, as at the seam of a roll. Between them it is known."""
    entries = {extent(each)}
    for node in nest.nodes:
        if node.kind in ("negative", "quotient", "remainder"):
            terms, offset = linear_form(node.operands[0])
            if list(terms) == [each] and abs(terms[each]) == 1:
                edges = [0] if node.kind == "negative" else range(0, node.operands[0].high + 1, node.detail)
                entries.update(
                    edge - offset if terms[each] > 0 else offset - edge + 1 for edge in edges[: MOST_CUTS + 1]
                )
    if each in (spread := plan.spread_counters(nest)) and plan.team.is_blocked(spread.index(each)):
        return set()
    unit, entries = plan.team.width if each in spread else 1, entries if len(entries) <= MOST_CUTS else {extent(each)}
    return {turn for entry in entries for turn in (entry // unit, -(-entry // unit))}


def _stretches(turns: int, factor: int, cuts: set[int]) -> list[Stretch]:
    if factor == turns:
        return [Stretch(0, 1, turns)]
    found: list[Stretch] = []
    for start, end in itertools.pairwise(sorted({0, turns, *(cut for cut in cuts if 0 < cut < turns)})):
        each = _factor(end - start, factor)
        rounds, left = divmod(end - start, each)
        for stretch in Stretch(start, rounds, each), Stretch(end - left, 1, left):
            if found and found[-1].rounds == stretch.rounds == 1 and found[-1].each + stretch.each <= factor:
                found[-1] = found[-1]._replace(each=found[-1].each + stretch.each)
            elif stretch.each:
                found.append(stretch)
    return found
