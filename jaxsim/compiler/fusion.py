"""Moves nests out of loops that need not repeat them, joins those that can share loops, and drops dead stores."""

import collections
import dataclasses
import itertools

from jaxsim.compiler.copies import given_in, is_given
from jaxsim.compiler.nests import (
    Block,
    Branch,
    Buffer,
    Loop,
    Nest,
    Statement,
    extent,
    in_one_turn,
    live_after,
    nests_in,
    transformed,
)

MOST_NODES = 2000
"""A nest with more expressions than this takes no further one in."""


def hoisted(block: Block) -> Block:
    """Move a nest before its loop if it computes the same in each turn, and nothing else writes its buffers."""
    writers = collections.Counter(buffer for nest, _ in nests_in(block) for buffer in nest.writes)

    def change(loop: Statement) -> Block:
        if not isinstance(loop, Loop):
            return [loop]
        changing, before = set(loop.writes), []
        for nest in itertools.chain(*loop.blocks):
            alone = all(writers[buffer] == 1 and not is_given(buffer) for buffer in nest.writes)
            if isinstance(nest, Nest) and alone and changing.isdisjoint(nest.reads):
                before.append(nest)
                changing -= nest.writes
        head, body = ([inner for inner in part if inner not in before] for part in loop.blocks)
        return [*before, dataclasses.replace(loop, blocks=(head, body))]

    return transformed(block, change)


def fused(block: Block) -> Block:
    """Join each nest to an earlier one that touches the same entries, if it can be moved up to it."""
    done: Block = []
    for statement in block:
        if isinstance(statement, Loop | Branch):
            first, second = map(fused, statement.blocks)
            statement = dataclasses.replace(statement, blocks=(first, second))
        if not (isinstance(statement, Nest) and statement.counters and _move_up(statement, done)):
            done.append(statement)
    return done


def _depends(later: Statement, earlier: Statement) -> bool:
    return not (earlier.writes.isdisjoint(later.reads | later.writes) and earlier.reads.isdisjoint(later.writes))


def _move_up(nest: Nest, done: Block) -> bool:
    """Join a nest to one of the statements so far, and tell whether it could. The scalars it needs move with it."""
    scalars: Block = []
    for place in reversed(range(len(done))):
        earlier = done[place]
        needed_by_scalars = any(_depends(scalar, earlier) for scalar in scalars)
        if isinstance(earlier, Nest) and not needed_by_scalars and (both := _joined(earlier, nest)):
            done[place:] = [*scalars, both, *(passed for passed in done[place + 1 :] if passed not in scalars)]
            return True
        if needed_by_scalars or _depends(nest, earlier):
            if not isinstance(earlier, Nest) or earlier.counters:
                return False
            scalars.insert(0, earlier)
    return False


def _joined(first: Nest, second: Nest) -> Nest | None:
    common = (first.reads | first.writes) & (second.reads | second.writes)
    if first.partial or second.partial or len(first.counters) != len(second.counters) or len(first.nodes) > MOST_NODES:
        return None
    if len(first.counters) > 4 or not any(buffer.shape for buffer in common):
        return None
    for order in itertools.permutations(first.counters):
        if list(map(extent, order)) == list(map(extent, second.counters)):
            aligned = second.changed(dict(zip(second.counters, order, strict=True)))
            if _can_follow(first, aligned):
                later = _with_stored_values(aligned, first)
                kept = (store for store in first.stores if store.buffer not in later.writes)
                return Nest(first.counters, (*kept, *later.stores))
    return None


def _with_stored_values(nest: Nest, earlier: Nest) -> Nest:
    """Replace each load of what an earlier nest stores in the same turn by the value itself."""
    values = {(store.buffer, store.index): store.value for store in earlier.stores}
    return nest.changed(on_load=lambda old: values.get((old.detail, old.operands), old))


def _can_follow(first: Nest, second: Nest) -> bool:
    """Tell whether each turn of the second nest can come right after that of the first, and gains by it."""
    if first.summed and second.summed and set(first.summed) != set(second.summed):
        return False
    totals = {store.buffer for store in first.stores if store.join}
    touched = set(first.loads + first.targets)
    return (
        any(access in touched and set(access.index) >= set(first.counters) for access in second.loads)
        and totals.isdisjoint(second.reads | second.writes)
        and all(access in first.targets for access in second.loads if access.buffer in first.writes)
        and all(
            in_one_turn(first, target.index, access.index)
            for target in second.targets
            for access in touched
            if access.buffer is target.buffer
        )
    )


def without_dead_stores(block: Block) -> Block:
    """Drop the stores whose entries nothing reads."""
    while True:
        pruned = _pruned(block, live_after(block, given_in(block)))
        if _count_stores(pruned) == _count_stores(block):
            return pruned
        block = pruned


def _count_stores(block: Block) -> int:
    return sum(len(nest.stores) for nest, _ in nests_in(block))


def _pruned(block: Block, live: dict[Statement, frozenset[Buffer]]) -> Block:
    scalars = given_in(block).union(buffer for each in block for buffer in each.reads if not buffer.shape)

    def change(nest: Statement) -> Block:
        if not isinstance(nest, Nest):
            return [nest]
        needed = tuple(store for store in nest.stores if store.buffer in (live[nest] if store.index else scalars))
        return [nest if needed == nest.stores else dataclasses.replace(nest, stores=needed)] if needed else []

    return transformed(block, change)
