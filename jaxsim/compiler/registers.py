"""Decides which arrays live in registers.

Registers have no addresses. So each worker must know, as the text is compiled, which of its registers an access means.
Within a warp it can also read another thread's register, by a shuffle. All other arrays go to memory.
"""

import collections
import dataclasses
import math
from collections.abc import Mapping
from typing import NamedTuple

from jaxsim.compiler.copies import given_in, is_given
from jaxsim.compiler.expressions import Node, in_order
from jaxsim.compiler.nests import Access, Block, Buffer, Nest, buffers_in, counters_of, extent, live_after, nests_in
from jaxsim.compiler.teams import WARP, Share, Spreads, Team

MOST_CHOICES = 8
"""An index that is data may choose among so many registers, by selects."""

MOST_TOTALS = 16
"""A nest sums up to so many totals at once."""

COLD, CROWDED = 8, 64
"""Once `CROWDED` words are taken, an array leaves the registers if the largest is used `COLD` times as often."""


class Row(NamedTuple):
    """The entries of a buffer that have one index along its spread axis."""

    buffer: Buffer
    entry: Node


class Room(NamedTuple):
    """What the registers of one worker may hold."""

    words: int
    """The 32-bit words of all arrays that are alive at once."""
    entries: int
    """The entries of one array."""
    expressions: int
    """The expressions of one nest, once it is written out for its registers."""
    spread: bool
    """Whether an array that is spread over the team can be there at all."""
    totals: int = MOST_TOTALS
    """The entries of a product of matrices that are summed at once."""


@dataclasses.dataclass
class Assignment:
    """The statements of a kernel, with the workers that take them and the arrays that are in registers."""

    block: Block
    team: Team
    spreads: Spreads
    shares: Mapping[Nest, Share] = dataclasses.field(default_factory=dict)
    totals: int = MOST_TOTALS
    registers: set[Buffer] = dataclasses.field(default_factory=set)
    words: int = 0
    """The most words that those arrays take at once."""

    def local_shape(self, buffer: Buffer) -> tuple[int, ...]:
        """Return the shape of the part of an array that one worker has."""
        axes = self.spreads.of_buffer(buffer)
        return tuple(
            self.team.slots(axes.index(at), size) if at in axes else size for at, size in enumerate(buffer.shape)
        )

    def copied_row(self, nest: Nest) -> Row | None:
        """Return the row that a nest copies out of one worker's registers, if that is all it does."""
        source = nest.stores[0].value
        if len(nest.stores) > 1 or nest.partial or nest.summed or not nest.counters or self.team.height > 1:
            return None
        if source.kind != "load" or source.detail not in self.registers or source.detail not in self.spreads.buffers:
            return None
        entry = source.operands[self.spreads.across(source.detail)]
        return None if entry.counters else Row(source.detail, entry)

    def spread_counters(self, nest: Nest) -> tuple[Node | None, Node | None]:
        return (None, None) if self.copied_row(nest) else self.spreads.of_nest(nest)

    def turns(self, nest: Nest) -> dict[Node, int]:
        """Return how many turns a worker takes along each counter."""
        spread = self.spread_counters(nest)
        return {c: self.team.slots(spread.index(c), extent(c)) if c in spread else extent(c) for c in nest.counters}

    def written_out(self, nest: Nest) -> frozenset[Node]:
        """Return the counters that can have no loop, since they number registers."""
        indices = (index for buffer, index in nest.loads + nest.targets if buffer in self.registers)
        return frozenset().union(*map(counters_of, indices)) & set(nest.counters)

    def is_own(self, nest: Nest, access: Access, side: int) -> bool:
        """Tell whether each worker touches only its own entries, along one side of the team."""
        axis, each = self.spreads.of_buffer(access.buffer)[side], self.spread_counters(nest)[side]
        if axis is None or each is None or access.index[axis] is not each:
            return False
        return (
            not self.team.is_blocked(side)
            or self.team.slots(side, extent(each)) == self.local_shape(access.buffer)[axis]
        )

    def choices(self, nest: Nest, access: Access, writing: bool) -> float:
        """Return among how many registers an access would have to choose. It is infinite if none would do."""
        (buffer, index), spread, sole = access, self.spread_counters(nest), self.copied_row(nest)
        axes, count = self.spreads.of_buffer(buffer), 1.0
        workers = {*spread, *self.team.coordinates}
        for side, (axis, each) in enumerate(zip(axes, spread, strict=True)):
            if self.is_own(nest, access, side):
                continue
            if writing and (sole or each in counters_of(index) or self.team.coordinates[side] in counters_of(index)):
                return math.inf
            if axis is None:
                continue
            place, slots = index[axis], self.local_shape(buffer)[axis]
            shuffled = (self.team.width, self.team.height) == (WARP, 1) and place.counters <= workers
            if not (writing or shuffled or (buffer, place) == sole):
                return math.inf
            if each and (place - each).is_constant and self.team.slots(side, extent(each)) == slots:
                count *= 1 if self.team.is_blocked(side) else min(slots, 2)
            elif not _is_known(place, workers):
                count *= slots
        for axis, place in enumerate(index):
            if axis not in axes and not _is_known(place, workers):
                count *= min(place.high - place.low + 1, buffer.shape[axis])
        return count


def _is_known(place: Node, workers: set[Node | None]) -> bool:
    """Tell whether an index becomes a constant when its loops are written out."""
    if place.is_constant or place.kind == "counter":
        return place.is_constant or place not in workers
    loads = (each.detail for each in in_order([place]) if each.kind == "load")
    return place.counters.isdisjoint(workers) and all(buffer.values is not None for buffer in loads)


def use_of(block: Block) -> dict[Buffer, float]:
    """Estimate how often each entry of each buffer is touched."""
    use: dict[Buffer, float] = collections.defaultdict(float)
    for nest, weight in nests_in(block):
        for buffer, _ in nest.loads + nest.targets:
            use[buffer] += weight * nest.turns / buffer.size
    return use


def assigned(block: Block, team: Team, spreads: Spreads, room: Room, shares: Mapping[Nest, Share] = {}) -> Assignment:
    """Put all arrays into registers that can be there. Then take out the least used ones, until the rest fit."""
    plan, use, live = (
        Assignment(block, team, spreads, shares, room.totals),
        use_of(block),
        live_after(block, given_in(block)),
    )
    nests = [nest for nest, _ in nests_in(block) if any(buffer.shape for buffer in nest.reads | nest.writes)]
    order = {buffer: place for place, buffer in enumerate(buffers_in(block))}
    entries = {buffer: math.prod(plan.local_shape(buffer)) for buffer in order}
    words = {buffer: entries[buffer] * max(buffer.dtype.itemsize // 4, 1) for buffer in order}
    plan.registers = {
        buffer
        for buffer in order
        if not is_given(buffer) and entries[buffer] <= room.entries and (room.spread or buffer not in spreads.buffers)
    }.difference(*(nest.writes for nest in shares))

    def misfits(nest: Nest) -> set[Buffer]:
        accesses = [(access, False) for access in nest.loads] + [(access, True) for access in nest.targets]
        accesses = [(access, writing) for access, writing in accesses if access.buffer in plan.registers]
        found = {access.buffer for access, writing in accesses if plan.choices(nest, access, writing) > MOST_CHOICES}
        turns, forced = plan.turns(nest), plan.written_out(nest)
        if not found and forced and math.prod(turns[each] for each in forced) * len(nest.nodes) > room.expressions:
            rolled = max(
                (each for each in nest.counters if each in forced),
                key=lambda c: turns[c] * (4 if c in nest.summed else 1),
            )
            return {access.buffer for access, _ in accesses if rolled in counters_of(access.index)}
        return found

    moments = [live[nest] | nest.reads if nest.summed else live[nest] for nest in nests]
    while True:
        while leaving := set().union(*map(misfits, nests)):
            plan.registers -= leaving
        before = len(plan.registers)
        for alive in moments:
            arrays = sorted((b for b in alive & plan.registers if b.shape), key=lambda b: (-use[b], order[b]))
            while (taken := sum(words[buffer] for buffer in arrays)) > room.words or (
                taken > CROWDED and COLD * use[arrays[-1]] < use[max(arrays, key=words.__getitem__)]
            ):
                plan.registers.remove(arrays.pop())
        if len(plan.registers) == before:
            plan.words = max((sum(words[b] for b in alive & plan.registers) for alive in moments), default=0)
            return plan
