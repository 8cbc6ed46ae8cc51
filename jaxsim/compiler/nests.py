"""The loop nests that stand between the operations and the text. They describe one replica, and know of no threads."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from jaxsim.compiler import expressions
from jaxsim.compiler.expressions import Node, as_index, counter, in_order, load, substituted

Index: TypeAlias = tuple[Node, ...]

TINY, MOST_WRITTEN_OUT = 4, 64
"""An axis of up to four entries gets no loop. Its entries are statements of their own, up to 64 in a nest."""

LAUNCH_TURNS, USUAL_TURNS, USUAL_SHARE = 256, 16, 0.25
"""The guesses at how often the outermost loop and any other of unknown length turn, and how often a branch is taken."""


class Argument(NamedTuple):
    """The place of an array among those that a kernel is launched with."""

    number: int
    shared: bool
    """Whether all replicas share it. If not, they lie along its first axis."""


@dataclasses.dataclass(eq=False)
class Buffer:
    """An array that is stored. It has no axes of length 1."""

    shape: tuple[int, ...]
    dtype: np.dtype
    values: np.ndarray | None = None
    """The entries of a constant table."""
    argument: Argument | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def bytes(self) -> int:
        return self.size * self.dtype.itemsize

    def like(self) -> "Buffer":
        """Return a new buffer with this shape and type."""
        return Buffer(self.shape, self.dtype)


class Access(NamedTuple):
    """A read or a write of one entry in each turn of a nest."""

    buffer: Buffer
    index: Index  # type: ignore[assignment]


class Store(NamedTuple):
    """`buffer[index] = value`, where `when` holds if it is given."""

    buffer: Buffer
    index: Index  # type: ignore[assignment]
    value: Node
    join: str | None = None
    """With this operation, the entry becomes the total of the values over the counters that the index lacks."""
    when: Node | None = None


@dataclasses.dataclass(frozen=True, eq=False)
class Nest:
    """Loops over the counters. Each turn first reads all that it needs, and then makes its stores."""

    counters: tuple[Node, ...]
    stores: tuple[Store, ...]
    partial: bool = False
    """Whether its buffers keep some of their earlier entries."""
    ordered: bool = False
    """Whether two turns may store to one entry. If not, the turns can be taken in any order, or all at once."""

    @functools.cached_property
    def nodes(self) -> list[Node]:
        """All its expressions, each after its operands."""
        parts = (part for store in self.stores for part in (*store.index, store.value, store.when))
        return in_order(part for part in parts if part is not None)

    @functools.cached_property
    def loads(self) -> list[Access]:
        return [Access(each.detail, each.operands) for each in self.nodes if each.kind == "load"]

    @functools.cached_property
    def targets(self) -> list[Access]:
        return list(dict.fromkeys(Access(store.buffer, store.index) for store in self.stores))

    @functools.cached_property
    def reads(self) -> frozenset[Buffer]:
        return frozenset(access.buffer for access in self.loads)

    @functools.cached_property
    def writes(self) -> frozenset[Buffer]:
        return frozenset(store.buffer for store in self.stores)

    @functools.cached_property
    def summed(self) -> tuple[Node, ...]:
        """The counters over which its totals run."""
        totals = [store for store in self.stores if store.join]
        kept = counters_of(totals[0].index) if totals else self.counters
        return tuple(each for each in self.counters if each not in kept)

    @property
    def turns(self) -> int:
        return math.prod(map(extent, self.counters))

    def changed(
        self,
        given: Mapping[Node, Node] = {},
        on_load: Callable[[Node], Node] | None = None,
        on_store: Callable[[Store], Store] = lambda store: store,
    ) -> "Nest":
        """Return the nest with some counters replaced, and with each load and store passed through a function."""
        new = substituted(self.nodes, given, on_load)
        stores = (
            on_store(Store(buffer, tuple(new[place] for place in index), new[value], join, when and new[when]))
            for buffer, index, value, join, when in self.stores
        )
        counters = tuple(given.get(each, each) for each in self.counters)
        return Nest(tuple(each for each in counters if not each.is_constant), tuple(stores), self.partial, self.ordered)


@dataclasses.dataclass(frozen=True, eq=False)
class Copy:
    """`target[...] = source`. Most of them vanish, when the two buffers become one."""

    target: Buffer
    source: Buffer
    partial = False

    @property
    def reads(self) -> frozenset[Buffer]:
        return frozenset([self.source])

    @property
    def writes(self) -> frozenset[Buffer]:
        return frozenset([self.target])

    def as_nest(self) -> Nest:
        return filling(self.target, lambda index: load(self.source, index))


class _Control:
    """A statement that holds blocks of others, and a scalar buffer that decides which of them run."""

    test: Buffer
    blocks: tuple["Block", "Block"]

    @functools.cached_property
    def reads(self) -> frozenset[Buffer]:
        return frozenset([self.test]).union(*(inner.reads for block in self.blocks for inner in block))

    @functools.cached_property
    def writes(self) -> frozenset[Buffer]:
        return frozenset().union(*(inner.writes for block in self.blocks for inner in block))


@dataclasses.dataclass(frozen=True, eq=False)
class Loop(_Control):
    """Runs the first block, which sets the test. While that holds, it runs the second block and begins again."""

    test: Buffer
    blocks: tuple["Block", "Block"]
    turns: float


@dataclasses.dataclass(frozen=True, eq=False)
class Branch(_Control):
    """Runs the first block if the test holds, and else the second."""

    test: Buffer
    blocks: tuple["Block", "Block"]
    turns: float = USUAL_SHARE


class Barrier:
    """The threads of a replica wait here for each other."""

    reads = writes = frozenset[Buffer]()


Statement: TypeAlias = Nest | Copy | Loop | Branch | Barrier
Block: TypeAlias = list[Statement]


def extent(each: Node) -> int:
    """Return the number of values that a counter takes."""
    return each.high + 1


def counters_of(index: Sequence[Node]) -> frozenset[Node]:
    return frozenset().union(*(place.counters for place in index))


def in_one_turn(nest: Nest, written: Index, read: Index) -> bool:
    """Tell whether no turn of a nest reads at the second index what another turn writes at the first."""
    return all(
        any(ours is each is theirs for ours, theirs in zip(written, read, strict=True)) for each in nest.counters
    )


def indices_over(shape: Sequence[int]) -> tuple[Index, list[Index]]:
    """Return the counters of a nest over an array, and the indices that one turn takes."""
    written_out: dict[int, int] = {}
    for axis in sorted(range(len(shape)), key=lambda axis: shape[axis]):
        if shape[axis] <= TINY and shape[axis] * math.prod(written_out.values()) <= MOST_WRITTEN_OUT:
            written_out[axis] = shape[axis]
    counters = {axis: counter(size) for axis, size in enumerate(shape) if axis not in written_out}
    axes = sorted(written_out)
    places = (dict(zip(axes, map(as_index, at), strict=True)) for at in np.ndindex(*(shape[axis] for axis in axes)))
    return tuple(counters.values()), [tuple((counters | at)[axis] for axis in range(len(shape))) for at in places]


def filling(buffer: Buffer, value_at: Callable[[Index], Node]) -> Nest:
    """Return the nest that writes all of a buffer."""
    counters, indices = indices_over(buffer.shape)
    return Nest(counters, tuple(Store(buffer, index, value_at(index)) for index in indices))


def walk(block: Block, weight: float = 1) -> Iterator[tuple[Statement, float]]:
    """Yield all statements in order, those within others too, each with a guess at how often it runs."""
    for statement in block:
        yield statement, weight
        if isinstance(statement, Loop | Branch):
            for inner in statement.blocks:
                yield from walk(inner, weight * statement.turns)


def nests_in(block: Block) -> list[tuple[Nest, float]]:
    return [(statement, weight) for statement, weight in walk(block) if isinstance(statement, Nest)]


def buffers_in(block: Block) -> list[Buffer]:
    """List the buffers of a block without copies, in the order in which they first appear."""
    return list(dict.fromkeys(buffer for nest, _ in nests_in(block) for buffer, _ in nest.loads + nest.targets))


def transformed(block: Block, change: Callable[[Statement], Sequence[Statement]]) -> Block:
    """Replace each statement by what `change` makes of it. A loop or a branch comes after its contents."""
    new: Block = []
    for statement in block:
        if isinstance(statement, Loop | Branch):
            first, second = (transformed(inner, change) for inner in statement.blocks)
            statement = dataclasses.replace(statement, blocks=(first, second))
        new += change(statement)
    return new


def renamed(block: Block, names: Mapping[Buffer, Buffer]) -> Block:
    """Replace some buffers by others of the same shape, and drop the copies that then do nothing."""

    def change(statement: Statement) -> Block:
        if isinstance(statement, Copy):
            target, source = (names.get(buffer, buffer) for buffer in (statement.target, statement.source))
            return [] if target is source else [Copy(target, source)]
        if isinstance(statement, Nest) and not names.keys().isdisjoint(statement.reads | statement.writes):
            statement = statement.changed(
                on_load=lambda old: expressions.load(names.get(old.detail, old.detail), old.operands),
                on_store=lambda old: old._replace(buffer=names.get(old.buffer, old.buffer)),
            )
        return [statement]

    return transformed(block, change)


def live_after(block: Block, at_end: frozenset[Buffer]) -> dict[Statement, frozenset[Buffer]]:
    """Find the arrays whose entries are still to be read after each statement. Scalars are left out."""
    found: dict[Statement, frozenset[Buffer]] = {}

    def live_before(block: Block, live: frozenset[Buffer]) -> frozenset[Buffer]:
        for statement in reversed(block):
            found[statement] = live
            if isinstance(statement, Branch):
                live = frozenset().union(*(live_before(inner, live) for inner in statement.blocks))
            elif isinstance(statement, Loop):
                head, body = statement.blocks
                at_top = live_before(head, live | live_before(body, frozenset()))
                live = live_before(head, live | live_before(body, at_top))
            elif isinstance(statement, Nest | Copy):
                kept = live | statement.writes if statement.partial else live - statement.writes
                live = kept.union(buffer for buffer in statement.reads if buffer.shape)
        return live

    live_before(block, at_end)
    return found
