"""Removes the copies between arrays that can share one buffer, and decides which arguments are worked on in place."""

import collections

from jaxsim.compiler.nests import (
    Block,
    Buffer,
    Copy,
    Nest,
    buffers_in,
    in_one_turn,
    live_after,
    nests_in,
    renamed,
    transformed,
    walk,
)


def is_given(buffer: Buffer) -> bool:
    """Tell whether a buffer exists before the launch and after it."""
    return buffer.argument is not None or buffer.values is not None


def given_in(block: Block) -> frozenset[Buffer]:
    return frozenset(filter(is_given, frozenset().union(*(each.reads | each.writes for each in block))))


def without_copies(block: Block) -> Block:
    """Merge the two buffers of each copy unless they clash, the busiest first. The other copies become nests."""
    clashes, merged = _clashes(block), dict[Buffer, Buffer]()

    def resolved(buffer: Buffer) -> Buffer:
        return resolved(merged[buffer]) if buffer in merged else buffer

    copies = [(statement, weight) for statement, weight in walk(block) if isinstance(statement, Copy)]
    for copy, _ in sorted(copies, key=lambda pair: -pair[1]):
        kept, dropped = sorted([resolved(copy.target), resolved(copy.source)], key=is_given, reverse=True)
        written_by_all = copy.target.argument is not None and copy.target.argument.shared
        possible = kept.shape and kept is not dropped and not is_given(dropped) and not written_by_all
        if possible and dropped not in map(resolved, clashes[kept]):
            merged[dropped] = kept
            clashes[kept] |= clashes[dropped]
    block = renamed(block, {buffer: resolved(buffer) for buffer in merged})
    return transformed(block, lambda statement: [statement.as_nest() if isinstance(statement, Copy) else statement])


def _clashes(block: Block) -> dict[Buffer, set[Buffer]]:
    """Find the pairs of arrays of which one is written while the other is still needed."""
    clashes: dict[Buffer, set[Buffer]] = collections.defaultdict(set)
    for statement, live in live_after(block, given_in(block)).items():
        if not isinstance(statement, Nest | Copy):
            continue
        for target in (buffer for buffer in statement.writes if buffer.shape):
            others = {buffer for buffer in live | statement.writes if buffer.shape == target.shape} - {target}
            if isinstance(statement, Copy):
                others.discard(statement.source)
            else:
                places = [index for buffer, index in statement.targets if buffer is target]
                others.update(
                    buffer
                    for buffer, index in statement.loads
                    if buffer.shape == target.shape
                    and (statement.partial or not all(in_one_turn(statement, place, index) for place in places))
                )
            clashes[target] |= others
            for other in others:
                clashes[other].add(target)
    return clashes


def with_working_copies(block: Block, largest_common: int) -> Block:
    """Copy the arguments that the loops use much into buffers of the kernel's own, and back if they change.

    The others stay where they lie, such as a trace or a large table. So do those that all replicas have in common, if
    they have more entries than `largest_common`.
    """
    uses: dict[Buffer, float] = collections.defaultdict(float)
    read, written = set[Buffer](), set[Buffer]()
    for nest, weight in nests_in(block):
        written |= nest.writes
        if weight > 1:
            read |= nest.reads
            for buffer, _ in nest.loads + nest.targets:
                uses[buffer] += weight * nest.turns
    copies = {
        buffer: buffer.like()
        for buffer in buffers_in(block)
        if buffer.argument and buffer in read and uses[buffer] > buffer.size
        if not buffer.argument.shared or buffer.size <= largest_common
    }
    before = [Copy(copy, argument).as_nest() for argument, copy in copies.items()]
    after = [Copy(argument, copy).as_nest() for argument, copy in copies.items() if argument in written]
    return [*before, *renamed(block, copies), *after]
