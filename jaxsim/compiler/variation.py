"""Finds which arrays differ between the replicas that a CPU's vector takes side by side.

Where those replicas part, at a branch or a loop, all go both ways. A mask says which of them keep what is stored.
"""

import collections
from typing import NamedTuple

from jaxsim.compiler.copies import is_given
from jaxsim.compiler.expressions import Node
from jaxsim.compiler.nests import Block, Branch, Buffer, Loop, Nest, buffers_in, nests_in


class Variation(NamedTuple):
    varying: frozenset[Buffer]
    masked: frozenset[tuple[Nest, Buffer]]
    """The stores that only some of the lanes may make, since the others still need the old entries."""


def variation_of(block: Block) -> Variation:
    varying = {buffer for buffer in buffers_in(block) if buffer.argument and not buffer.argument.shared}
    masked, everywhere = set[tuple[Nest, Buffer]](), _uses(block)

    def visit(block: Block, outliving: frozenset[Buffer]) -> None:
        for statement in block:
            if isinstance(statement, Loop | Branch):
                shared = outliving
                if statement.test in varying:
                    within = _uses([statement])
                    shared = frozenset(b for b in statement.writes if is_given(b) or within[b] < everywhere[b])
                for inner in statement.blocks:
                    visit(inner, shared)
            elif isinstance(statement, Nest):
                masked.update((statement, buffer) for buffer in statement.writes & outliving)
                varying.update(statement.writes & outliving, _written_apart(statement, varying))

    count = -1
    while count < len(varying):
        count = len(varying)
        masked.clear()
        visit(block, frozenset())
    return Variation(frozenset(varying), frozenset(masked))


def _uses(block: Block) -> collections.Counter[Buffer]:
    return collections.Counter(buffer for nest, _ in nests_in(block) for buffer in nest.reads | nest.writes)


def _written_apart(nest: Nest, varying: set[Buffer]) -> set[Buffer]:
    """Return the buffers to which a nest gives something else in each lane."""
    if nest.writes <= varying or nest.reads.isdisjoint(varying):
        return set()
    differing: set[Node | None] = set()
    for each in nest.nodes:
        if each.kind != "together" and (
            (each.kind == "load" and each.detail in varying) or differing & set(each.operands)
        ):
            differing.add(each)
    return {buffer for buffer, index, value, _, when in nest.stores if differing & {*index, value, when}}
