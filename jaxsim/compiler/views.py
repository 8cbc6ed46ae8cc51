"""Arrays that need no memory: each is a function from an index to the expression of that entry."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxsim.compiler.coverage import ELEMENTARY, Uncovered
from jaxsim.compiler.expressions import BOOL, Node, apply, as_index, constant, converted, is_below, load, select
from jaxsim.compiler.nests import Buffer, Index
from jaxsim.compiler.operations import Operation

KEY, WORD = np.dtype(np.uint64), np.dtype(np.uint32)

COSTS = dict.fromkeys(ELEMENTARY, 25) | {"threefry": 75, "div": 8, "rem": 12, "sqrt": 8, "constant": 0, "counter": 0}
"""About how many instructions a primitive takes, where that is not one."""


@dataclasses.dataclass(frozen=True, eq=False)
class View:
    shape: tuple[int, ...]
    dtype: np.dtype
    at: Callable[[Index], Node]
    reads: frozenset[Buffer] = frozenset()
    cost: int = 0
    """About how many instructions an entry takes, beside its loads."""
    depth: int = 0
    """How many views lie between it and the buffers."""
    buffer: Buffer | None = None
    """The buffer that holds just its entries, in order."""

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def broadcast_at(self, index: Index) -> Node:
        """Return its entry as the operand of a larger array, along whose axes it is repeated."""
        return self.at(tuple(as_index(0) if size == 1 else at for at, size in zip(index, self.shape, strict=False)))

    def moved(self, shape: Sequence[int], source: Callable[[Index], Index]) -> "View":
        """Return the array whose entry at an index is this one's at `source(index)`."""
        return made_of([self], tuple(shape), self.dtype, lambda index: self.at(source(index)))

    def reshaped(self, shape: tuple[int, ...]) -> "View":
        if long_axes(shape, shape) != long_axes(self.shape, self.shape):
            return self.moved(shape, lambda index: unflat(flat(index, shape), self.shape))

        def source(index: Index) -> Index:
            places = iter(long_axes(index, shape))
            return tuple(as_index(0) if size == 1 else next(places) for size in self.shape)

        return view_of(self.buffer, shape) if self.buffer else self.moved(shape, source)


def long_axes(items: Sequence[Any], shape: Sequence[int]) -> tuple[Any, ...]:
    """Keep the items that belong to the axes whose length is not 1."""
    return tuple(item for item, size in zip(items, shape, strict=True) if size != 1)


def flat(index: Index, shape: Sequence[int]) -> Node:
    return sum((place * math.prod(shape[axis + 1 :]) for axis, place in enumerate(index)), as_index(0))


def unflat(place: Node, shape: Sequence[int]) -> Index:
    index = []
    for size in reversed(shape[1:]):
        index.append(place % size)
        place //= size
    return (place, *index[::-1])[: len(shape)]


def view_of(buffer: Buffer, shape: tuple[int, ...]) -> View:
    return View(shape, buffer.dtype, lambda at: load(buffer, long_axes(at, shape)), frozenset([buffer]), buffer=buffer)


def made_of(
    operands: Sequence[View], shape: tuple[int, ...], dtype: np.dtype, at: Callable[[Index], Node], cost: int = 0
) -> View:
    reads = frozenset().union(*(operand.reads for operand in operands))
    cost += sum(operand.cost for operand in operands)
    return View(shape, dtype, functools.cache(at), reads, cost, 1 + max(operand.depth for operand in operands))


def constant_view(array: np.ndarray) -> View:
    """An array of equal entries becomes a literal, and one of evenly spaced integers a formula. Others are tables."""
    shape, dtype, words = array.shape, array.dtype, array.ravel().view(f"u{array.dtype.itemsize}")
    if np.all(words == words[:1]):
        return View(shape, dtype, lambda index: constant(array.ravel()[0], dtype))
    if dtype.kind in "iu" and np.abs(array.astype(float)).max() < 2**24:
        first, rises = int(array.flat[0]), [np.diff(array.astype(int), axis=axis) for axis in range(array.ndim)]
        if all(np.all(rise == rise.flat[:1]) for rise in rises):
            slopes = [int(rise.flat[:1].sum()) for rise in rises]
            return View(shape, dtype, lambda at: converted(sum(map(Node.__mul__, at, slopes), as_index(first)), dtype))
    return view_of(Buffer(array.squeeze().shape, dtype, array.squeeze()), shape)


def result_of(operation: Operation, operands: list[View]) -> View:
    """Return the view of an operation that works entry by entry, or only moves entries."""
    name, settings, (result,) = operation.name, operation.settings, operation.outputs
    if name in _MOVES:
        return _MOVES[name](*operands, **settings | {"shape": result.shape})
    if name == "bitcast_convert_type" and operands[0].shape != result.shape:
        raise Uncovered("kernels have no primitive bitcast_convert_type between types of two widths")

    def at(index: Index) -> Node:
        entries = [operand.broadcast_at(index) for operand in operands]
        if name == "select_n":
            return _selected(*entries)
        if name in ("pow", "mul"):  # Their operands can have another type than their result.
            entries = [converted(entry, result.dtype) for entry in entries]
        outwards = name == "round" and not settings["rounding_method"]
        return apply("round_outwards" if outwards else _RENAMED.get(name, name), result.dtype, *entries)

    return made_of(operands, result.shape, result.dtype, at, COSTS.get(name, 1))


def _selected(which: Node, first: Node, *others: Node) -> Node:
    for place, other in enumerate(others, 1):
        first = select(
            which if which.dtype == BOOL else apply("ge", BOOL, which, constant(place, which.dtype)), other, first
        )
    return first


def _broadcast(x: View, *, shape: tuple[int, ...], broadcast_dimensions: Sequence[int], **_: Any) -> View:
    return made_of([x], shape, x.dtype, lambda index: x.broadcast_at(tuple(index[at] for at in broadcast_dimensions)))


def _transpose(x: View, *, permutation: Sequence[int], **_: Any) -> View:
    shape = [x.shape[axis] for axis in permutation]
    return x.moved(shape, lambda index: tuple(index[axis] for axis in np.argsort(permutation)))


def _reshape(x: View, *, shape: tuple[int, ...], dimensions: Sequence[int] | None, **_: Any) -> View:
    return (x if dimensions is None else _transpose(x, permutation=dimensions)).reshaped(shape)


def _slice(x: View, *, shape: tuple[int, ...], start_indices: Any, strides: Any, **_: Any) -> View:
    axes = list(zip(map(int, start_indices), map(int, strides or [1] * len(shape)), strict=True))
    return x.moved(shape, lambda index: tuple(at * step + start for at, (start, step) in zip(index, axes, strict=True)))


def _reverse(x: View, *, dimensions: Sequence[int], **_: Any) -> View:
    def source(index: Index) -> Index:
        return tuple(at * -1 + (x.shape[axis] - 1) if axis in dimensions else at for axis, at in enumerate(index))

    return x.moved(x.shape, source)


def _concatenate(*given: View, shape: tuple[int, ...], dimension: int, **_: Any) -> View:
    parts = [part for part in given if part.shape[dimension]]
    starts = [0, *itertools.accumulate(part.shape[dimension] for part in parts)]

    def at(index: Index) -> Node:
        place, found = index[dimension], None
        for number in reversed(range(len(parts))):
            part, start, end = parts[number], starts[number], starts[number + 1]
            if (place.high >= start or number == 0) and (place.low < end or number == len(parts) - 1):
                entry = part.broadcast_at((*index[:dimension], place - start, *index[dimension + 1 :]))
                found = entry if found is None else select(is_below(place, end), entry, found)
        assert found is not None
        return found

    return dataclasses.replace(made_of(given, shape, given[0].dtype, at), cost=max(part.cost for part in given))


def _iota(*, shape: tuple[int, ...], dtype: Any, dimension: int, **_: Any) -> View:
    return View(shape, np.dtype(dtype), lambda index: converted(index[dimension], np.dtype(dtype)))


def _wrap(words: View, *, shape: tuple[int, ...], **_: Any) -> View:
    return made_of(
        [words], shape, KEY, lambda at: apply("key_of", KEY, *(words.at((*at, as_index(n))) for n in (0, 1)))
    )


def _unwrap(keys: View, *, shape: tuple[int, ...], **_: Any) -> View:
    return made_of([keys], shape, WORD, lambda index: apply("word_of", WORD, keys.at(index[:-1]), index[-1]))


_RENAMED = {"add_any": "add", "convert_element_type": "convert", "bitcast_convert_type": "bitcast"}

_MOVES: dict[str, Callable[..., View]] = {
    "broadcast_in_dim": _broadcast,
    "transpose": _transpose,
    "reshape": _reshape,
    "slice": _slice,
    "rev": _reverse,
    "concatenate": _concatenate,
    "iota": _iota,
    "random_wrap": _wrap,
    "random_unwrap": _unwrap,
}
