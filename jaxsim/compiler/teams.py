"""Shares the turns of each nest, and the entries of each array, among the workers that take one replica.

Those workers are a *team*: the threads of a warp or a block on a GPU, or the lanes of one vector on a CPU. A team is
a grid. One counter of a nest may be spread across its columns, and another down its rows. Every worker takes all the
turns of the other counters, and so all of them compute each scalar.
"""

import dataclasses
import math
from typing import NamedTuple

from jaxsim.compiler.expressions import Node, as_index, counter, is_below, load
from jaxsim.compiler.nests import (
    TINY,
    Block,
    Buffer,
    Nest,
    Statement,
    Store,
    extent,
    indices_over,
    nests_in,
    transformed,
)

WARP = 32

FEW = 8
"""A nest with so few turns is not worth spreading."""


@dataclasses.dataclass(frozen=True)
class Team:
    width: int = 1
    height: int = 1
    blocked: bool = False
    """Whether a column takes neighbouring entries, so that a stencil stays within its registers. Else they take turns.

    A row always takes neighbouring ones.
    """

    @property
    def size(self) -> int:
        return self.width * self.height

    @property
    def coordinates(self) -> tuple[Node, Node]:
        """The column and the row of a worker."""
        return counter(self.width, name="column"), counter(self.height, name="row")

    def is_blocked(self, side: int) -> bool:
        return self.blocked or side == 1

    def slots(self, side: int, length: int) -> int:
        """Return how many of an axis's entries each worker takes, if it is spread across (side 0) or down (1)."""
        return -(-length // (self.width, self.height)[side])

    def entry(self, side: int, length: int, slot: Node) -> Node:
        """Return the index of the entry that a worker has in this slot."""
        if self.is_blocked(side):
            return self.coordinates[side] * self.slots(side, length) + slot
        return slot * self.width + self.coordinates[0]

    def holder(self, side: int, length: int, entry: Node) -> tuple[Node, Node]:
        """Return the column or the row that has this entry, and its slot there."""
        if self.is_blocked(side):
            return entry // self.slots(side, length), entry % self.slots(side, length)
        return entry % self.width, entry // self.width


class Spreads(NamedTuple):
    """The counters of each nest and the axes of each buffer that are spread: across and down, or None."""

    nests: dict[Nest, tuple[Node | None, Node | None]]
    buffers: dict[Buffer, tuple[int, int | None]]

    def of_nest(self, nest: Nest) -> tuple[Node | None, Node | None]:
        return self.nests.get(nest, (None, None))

    def of_buffer(self, buffer: Buffer) -> tuple[int | None, int | None]:
        return self.buffers.get(buffer, (None, None))

    def across(self, buffer: Buffer) -> int:
        """Return the axis of a spread buffer that goes across the columns."""
        return self.buffers[buffer][0]


class Share(NamedTuple):
    """How the cores of a CPU share a nest: the counter whose turns are cut, and one that numbers the parts."""

    along: Node
    part: Node


def only_counts(nest: Nest) -> bool:
    """Tell whether an ordered nest only adds to 32-bit integers, which a GPU's threads can do in any order."""
    return nest.ordered and all(
        value.kind == "add" and value.operands[0] is load(buffer, index) and value.dtype.str[1:] in ("i4", "u4")
        for buffer, index, value, _, _ in nest.stores
    )


def spreadable(block: Block, atomics: bool) -> dict[Nest, list[Node]]:
    """Return the nests that can be spread, the busiest first. Each has its counters, the likeliest choice first."""
    found = {}
    for nest, _ in sorted(nests_in(block), key=lambda pair: -pair[1] * pair[0].turns * len(pair[0].nodes)):
        long = [each for each in reversed(nest.counters) if extent(each) > TINY]
        if math.prod(map(extent, long)) > FEW and (not nest.ordered or (atomics and only_counts(nest))):
            found[nest] = sorted(long, key=lambda each: -extent(each) / (4 if each in nest.summed else 1))
    return found


def spread_from(choices: dict[Nest, list[Node]], choice: int, rows: bool) -> Spreads:
    """Spread the busiest nest along the counter that is its `choice`, and let the others follow.

    A buffer is spread as the first nest that runs along it. A nest follows the largest of its buffers that is spread
    already, so that each worker mostly touches its own entries.
    """
    spreads, links = Spreads({}, {}), dict[Nest, tuple[int, Node, Node | None]]()
    users: dict[Buffer, list[Nest]] = {}
    for nest in choices:
        for buffer in nest.reads | nest.writes:
            users.setdefault(buffer, []).append(nest)

    def counter_at(nest: Nest, place: Node) -> Node | None:
        return next((each for each in choices[nest] if _runs_along(place, each)), None)

    def decide(nest: Nest, across: Node, down: Node | None) -> None:
        others = [each for each in choices[nest] if each is not across]
        down = (down if down in others else others[0]) if rows and others else None
        spreads.nests[nest] = across, down
        for buffer, index in nest.targets + nest.loads:
            axes = [
                next((at for at, place in enumerate(index) if _runs_along(place, each)), None)
                for each in (across, down)
            ]
            if buffer not in spreads.buffers and axes[0] is not None:
                spreads.buffers[buffer] = axes[0], axes[1] if axes[1] != axes[0] else None
                for user in users[buffer]:
                    link(user, buffer)

    def link(nest: Nest, buffer: Buffer) -> None:
        across, down = spreads.buffers[buffer]
        for index in (access.index for access in nest.targets + nest.loads if access.buffer is buffer):
            if (found := counter_at(nest, index[across])) and buffer.size > links.get(nest, [0])[0]:
                links[nest] = buffer.size, found, None if down is None else counter_at(nest, index[down])

    while waiting := [nest for nest in choices if nest not in spreads.nests]:
        nest = max(waiting, key=lambda nest: links.get(nest, [0])[0])
        follows = nest in links and (links[nest][0] > extent(links[nest][1]) or len(choices[nest]) == 1)
        decide(nest, *links[nest][1:] if follows else (choices[nest][0 if spreads.nests else choice], None))
    return spreads


def _runs_along(place: Node, each: Node | None) -> bool:
    """Tell whether an index is this counter, but for a shift."""
    return each is not None and each in place.counters and each not in (place - each).counters


def with_partial_totals(block: Block, team: Team, spreads: Spreads) -> Block:
    """Split each total that runs over several warps or rows. Each stores its part, and a second nest joins those."""
    column, row = team.coordinates

    def change(nest: Statement) -> Block:
        if not isinstance(nest, Nest):
            return [nest]
        across, down = (each in nest.summed for each in spreads.of_nest(nest))
        warps, rows = -(-team.width // WARP) if across else 1, team.height if down else 1
        if warps * rows == 1:
            return [nest]
        part = (column // WARP * rows if across else as_index(0)) + (row if down else 0)
        leads = is_below(column % WARP, 1) if across else None
        return [*totalled_in_parts(nest, part, leads, spreads)]

    return transformed(block, change)


def totalled_in_parts(nest: Nest, part: Node, when: Node | None, spreads: Spreads) -> list[Nest]:
    """Return the nest as one that stores its totals under the number of a `part`, and those that then join them."""
    joins = {store.buffer: store.join for store in nest.stores if store.join}
    parts = {total: Buffer((extent(part), *total.shape), total.dtype) for total in joins}
    stores = [
        Store(parts[store.buffer], (part, *store.index), store.value, store.join, when) if store.join else store
        for store in nest.stores
    ]
    new = [first := Nest(nest.counters, tuple(stores), nest.partial)]
    spreads.nests[first] = spreads.of_nest(nest)
    for total, join in joins.items():
        (counters, indices), each = indices_over(total.shape), counter(extent(part))
        stores = [Store(total, index, load(parts[total], (each, *index)), join) for index in indices]
        new.append(second := Nest((*counters, each), tuple(stores)))
        places = (None if axis is None else indices[0][axis] for axis in spreads.of_buffer(total))
        across, down = (place if place in counters else None for place in places)
        spreads.nests[second] = across, down
    return new
