"""A window that shifts, as in `concatenate([s, x[:-1]])`, need not move.

It becomes part of a longer buffer, and a step moves only the place at which it begins. When that place reaches the
buffer's end, the window is copied back once.
"""

from typing import NamedTuple

from jaxsim.compiler.expressions import BOOL, INDEX, Node, apply, as_index, clamped, counter, load
from jaxsim.compiler.nests import (
    Block,
    Branch,
    Buffer,
    Copy,
    Index,
    Loop,
    Nest,
    Statement,
    Store,
    extent,
    filling,
    indices_over,
    transformed,
)

STEPS_OF_ROOM = 64


class _Shift(NamedTuple):
    """The nest makes the next window from the present one, each of whose entries moves on by `by` along the axis."""

    nest: Nest
    copy: Copy
    axis: int
    by: int


def with_sliding_windows(block: Block, shortest: int) -> Block:
    """Let each window of at least this length slide."""

    def change(statement: Statement) -> Block:
        if not isinstance(statement, Loop):
            return [statement]
        before, after = Block(), Block()
        for copy in [inner for inner in statement.blocks[1] if isinstance(inner, Copy)]:
            if shift := _shift_of(statement, copy, shortest):
                start, statement, end = _sliding(statement, shift)
                before, after = [*before, *start], [*after, end]
        return [*before, statement, *after]

    return transformed(block, change)


def _moved(index: Index, axis: int, by: Node | int) -> Index:
    return (*index[:axis], index[axis] + by, *index[axis + 1 :])


def _shift_of(loop: Loop, copy: Copy, shortest: int) -> _Shift | None:
    writers = [statement for statement in loop.blocks[1] if copy.source in statement.writes]
    if copy not in loop.blocks[1] or len(writers) != 1 or not isinstance(nest := writers[0], Nest) or nest.partial:
        return None
    for axis, place in enumerate(nest.stores[0].index):
        if place not in nest.counters or extent(place) < shortest or nest.summed:
            continue
        for gap in (place - index[axis] for buffer, index in nest.loads if buffer is copy.target):
            if gap.is_constant and 0 < 4 * abs(by := gap.detail) <= extent(place):
                kept = nest.changed({place: counter(extent(place) + min(by, 0), max(by, 0))})
                if all(store.value is load(copy.target, _moved(store.index, axis, -by)) for store in kept.stores):
                    return _Shift(nest, copy, axis, by)
    return None


def _sliding(loop: Loop, shift: _Shift) -> tuple[Block, Loop, Nest]:
    """Return what comes before the loop, the new loop, and the nest that hands its last window on."""
    window, following, axis, by = shift.copy.target, shift.copy.source, shift.axis, shift.by
    length, room = window.shape[axis], min(STEPS_OF_ROOM * abs(by), 4 * window.shape[axis] // abs(by) * abs(by))
    tape = Buffer((*window.shape[:axis], length + room, *window.shape[axis + 1 :]), window.dtype)
    starts = {window: Buffer((), INDEX), following: Buffer((), INDEX)}
    first, last = (room, 0) if by > 0 else (0, room)

    def on_tape(buffer: Buffer, index: Index) -> Index:
        return _moved(index, axis, clamped(load(starts[buffer], ()), room))

    def entry(old: Node) -> Node:
        return load(tape, on_tape(old.detail, old.operands)) if old.detail in starts else old

    def laid_out(source: Buffer) -> Block:
        counters, indices = indices_over(window.shape)
        stores = tuple(Store(tape, _moved(index, axis, first), load(source, index)) for index in indices)
        return [Nest(counters, stores), filling(starts[window], lambda _: as_index(first))]

    def change(statement: Statement) -> Block:
        if statement is shift.copy:
            return [Copy(starts[window], starts[following])]
        if statement is shift.nest:
            place = shift.nest.stores[0].index[axis]
            new = shift.nest.changed({place: (turn := counter(abs(by))) + (0 if by > 0 else length + by)})
            counters = tuple(turn if each is place else each for each in shift.nest.counters)
            stores = [store._replace(buffer=tape, index=on_tape(following, store.index)) for store in new.stores]
            statement = Nest(tuple(each for each in counters if not each.is_constant), tuple(stores), partial=True)
        if isinstance(statement, Nest | Copy) and not statement.reads.isdisjoint(starts):
            return [(statement.as_nest() if isinstance(statement, Copy) else statement).changed(on_load=entry)]
        return [statement]

    spare, at_end, start = window.like(), Buffer((), BOOL), load(starts[window], ())
    opening: Block = [
        filling(at_end, lambda _: apply("eq", BOOL, start, as_index(last))),
        Branch(
            at_end,
            ([filling(spare, lambda index: entry(load(window, index))), *laid_out(spare)], []),
            1 / STEPS_OF_ROOM,
        ),
        filling(starts[following], lambda _: apply("sub", INDEX, start, as_index(by))),
    ]
    head, body = (transformed(block, change) for block in loop.blocks)
    ending = filling(window, lambda index: entry(load(window, index)))
    return laid_out(window), Loop(loop.test, (head, opening + body), loop.turns), ending
