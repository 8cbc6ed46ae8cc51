"""Gives each array that is not in registers its place in memory. Arrays that are never needed at once share one."""

import dataclasses
import functools
import math

import numpy as np

from jaxsim.compiler.copies import is_given
from jaxsim.compiler.expressions import Node
from jaxsim.compiler.nests import Argument, Block, Branch, Buffer, Index, Loop, Nest, buffers_in, nests_in
from jaxsim.compiler.registers import Assignment, use_of
from jaxsim.compiler.views import flat

LINE = 64
"""Each place begins at a multiple of so many bytes."""

CLASHING = 512
"""Rows of a multiple of so many bytes would put a column into a few sets of a CPU's cache. They get one more vector."""

MARGIN = 256
"""A vector that is only partly wanted may reach so many bytes beyond the first place or the last."""


@dataclasses.dataclass(eq=False)
class Place:
    """A stretch of memory for arrays of one type."""

    dtype: np.dtype
    space: str
    """It is "fast" (a GPU's shared memory), "scratch", "tables" or "argument"."""
    size: int = 0
    buffers: list[Buffer] = dataclasses.field(default_factory=list)

    @property
    def bytes(self) -> int:
        return self.size * self.dtype.itemsize


@dataclasses.dataclass
class Memory:
    plan: Assignment
    padded: bool
    """Whether the spread axis of every array is filled up to whole turns of the team, and not only that of a vector."""
    places: dict[Buffer, Place] = dataclasses.field(default_factory=dict)

    @functools.cached_property
    def multiplied(self) -> frozenset[Buffer]:
        """The matrices of which a product reads the columns again and again."""
        products = (nest for nest, _ in nests_in(self.plan.block) if 0 < len(nest.summed) < len(nest.counters) - 1)
        return frozenset(buffer for nest in products for buffer in nest.reads if len(buffer.shape) > 1)

    def order(self, buffer: Buffer) -> list[int]:
        """Return the order of the axes in memory. The spread one is the last, unless the array is an argument."""
        across = None if buffer.argument else self.plan.spreads.of_buffer(buffer)[0]
        return sorted(range(len(buffer.shape)), key=lambda axis: axis == across)

    def shape(self, buffer: Buffer) -> list[int]:
        """Return the lengths of the axes in memory, in their order there."""
        shape = [buffer.shape[axis] for axis in self.order(buffer)]
        if buffer in self.plan.spreads.buffers and not buffer.argument and (self.padded or len(shape) == 1):
            shape[-1] = self.plan.team.slots(0, shape[-1]) * self.plan.team.width
            if self.padded and buffer in self.multiplied and shape[-1] * buffer.dtype.itemsize % CLASHING == 0:
                shape[-1] += self.plan.team.width
        return shape

    def address(self, buffer: Buffer, index: Index) -> Node:
        return flat(tuple(index[axis] for axis in self.order(buffer)), self.shape(buffer))

    def in_space(self, space: str) -> list[Place]:
        return [place for place in dict.fromkeys(self.places.values()) if place.space == space]

    def arguments(self) -> dict[Place, Argument]:
        """Return the arrays of the launch that the kernel touches."""
        return {place: buffer.argument for buffer, place in self.places.items() if buffer.argument}

    def written(self) -> frozenset[int]:
        """Return the numbers of those that it changes."""
        buffers = (buffer for statement in self.plan.block for buffer in statement.writes)
        return frozenset(buffer.argument.number for buffer in buffers if buffer.argument)

    def tables(self) -> tuple[np.ndarray, dict[Place, int]]:
        """Return the bytes of all constant tables, and where each begins."""
        parts, starts = [bytes(MARGIN)], {}
        for place in self.in_space("tables"):
            (buffer,), starts[place] = place.buffers, sum(map(len, parts))
            values = np.transpose(np.asarray(buffer.values), self.order(buffer))
            filled = np.pad(
                values, [(0, end - size) for size, end in zip(values.shape, self.shape(buffer), strict=True)]
            )
            parts.append(filled.tobytes() + bytes(-filled.nbytes % LINE))
        return np.frombuffer(b"".join([*parts, bytes(MARGIN)]), np.uint32), starts


def laid_out(plan: Assignment, fast_bytes: int, padded: bool, apart: frozenset[Buffer] = frozenset()) -> Memory:
    """Place the arrays, the most used first, in fast memory while it has room. Those `apart` share only with such."""
    memory, use, spans = Memory(plan, padded), use_of(plan.block), _spans(plan.block)
    places: list[Place] = []

    def is_free(place: Place, buffer: Buffer) -> bool:
        alike = place.dtype == buffer.dtype and all((other in apart) == (buffer in apart) for other in place.buffers)
        start, end = spans[buffer]
        return alike and all(spans[other][1] < start or end < spans[other][0] for other in place.buffers)

    for buffer in sorted(buffers_in(plan.block), key=lambda buffer: -use[buffer]):
        if buffer in plan.registers:
            continue
        size = math.prod(memory.shape(buffer))
        if is_given(buffer):
            place = Place(buffer.dtype, "argument" if buffer.argument else "tables")
        else:
            left = fast_bytes - sum(place.bytes for place in places if place.space == "fast")
            options = [place for place in places if is_free(place, buffer)]
            options += [Place(buffer.dtype, "fast"), Place(buffer.dtype, "scratch")]
            options = [p for p in options if p.space != "fast" or (size - p.size) * p.dtype.itemsize <= left]
            place = min(options, key=lambda p: (p.space != "fast", max(size - p.size, 0), p.size))
            places += [] if place.buffers else [place]
        place.size, memory.places[buffer] = max(place.size, size), place
        place.buffers.append(buffer)
    return memory


def _spans(block: Block) -> dict[Buffer, tuple[int, int]]:
    """Return the first and the last nest for which each buffer must keep its entries, counted in the text's order."""
    spans: dict[Buffer, tuple[int, int]] = {}

    def visit(block: Block, count: int) -> int:
        for statement in block:
            start = count
            if isinstance(statement, Nest):
                count += 1
                spans.update((b, (spans.get(b, [count])[0], count)) for b in statement.reads | statement.writes)
            elif isinstance(statement, Loop | Branch):
                count = visit(statement.blocks[1], visit(statement.blocks[0], count))
            if isinstance(statement, Loop):  # The next turn needs again whatever came from before the loop.
                spans.update(
                    (b, (spans[b][0], count)) for b in statement.reads | statement.writes if spans[b][0] <= start
                )
        return count

    visit(block, 0)
    return spans
