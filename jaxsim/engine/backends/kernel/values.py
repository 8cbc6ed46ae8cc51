"""An array within a kernel: a function from an index to the C++ expression of that entry."""

import dataclasses
import math
from collections.abc import Callable, Sequence

import numpy as np

Position = int | str
"""A number, or the expression of one that all lanes share."""

Index = tuple[Position, ...]

SMALL = 128
"""An array of up to so many entries has its loops written out, so that it can live in registers."""


def c_type(dtype: np.dtype, varying: bool = False) -> str:
    item = "u8" if dtype.kind == "b" else f"{dtype.kind}{8 * dtype.itemsize}"
    return f"V<{item}>" if varying else item


@dataclasses.dataclass(eq=False)
class Memory:
    name: str
    size: int
    dtype: np.dtype
    varying: bool
    touched: set[Position] = dataclasses.field(default_factory=set)
    """The places whose entries were last asked for."""

    def entry(self, place: Position) -> str:
        self.touched.add(place)
        return f"{self.name}[{place}]"

    def value(self, shape: tuple[int, ...]) -> "Value":
        return Value(
            shape, self.dtype, self.varying, lambda index: self.entry(flat(index, shape)), frozenset([self]), 0, self
        )


@dataclasses.dataclass(frozen=True, eq=False)
class Value:
    shape: tuple[int, ...]
    dtype: np.dtype
    varying: bool
    """Whether it differs between the lanes. If not, it is a scalar in the text."""
    at: Callable[[Index], str]
    reads: frozenset[Memory] = frozenset()
    cost: int = 0
    """About how many instructions an entry takes."""
    memory: Memory | None = None
    """The one that holds exactly its entries, in order."""

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def type(self) -> str:
        return c_type(self.dtype, self.varying)

    def entry(self, index: Index, varying: bool) -> str:
        """As an operand of an operation that is `varying` or not, with axes of length 1 or none broadcast."""
        own = self.at(tuple(0 if size == 1 else at for at, size in zip(index, self.shape, strict=False)))
        return f"({c_type(self.dtype, True)})({own})" if varying and not self.varying else own

    def moved(self, shape: Sequence[int], source: Callable[[Index], Index]) -> "Value":
        return dataclasses.replace(self, shape=tuple(shape), at=lambda index: self.at(source(index)), memory=None)

    def reshaped(self, shape: tuple[int, ...]) -> "Value":
        if self.memory is not None:
            return self.memory.value(shape)
        if [size for size in shape if size != 1] != [size for size in self.shape if size != 1]:
            return self.moved(shape, lambda index: unflat(flat(index, shape), self.shape))

        def source(index: Index) -> Index:
            kept = (at for at, size in zip(index, shape, strict=True) if size != 1)
            return tuple(0 if size == 1 else next(kept) for size in self.shape)

        return self.moved(shape, source)


def made_of(
    operands: Sequence[Value], shape: tuple[int, ...], dtype: np.dtype, at: Callable[[Index], str], cost: int
) -> Value:
    reads = frozenset().union(*(own.reads for own in operands))
    return Value(shape, dtype, any(own.varying for own in operands), at, reads, cost)


def literal(number: np.ndarray) -> str:
    """By its bits, which covers NaN and the least integer too."""
    word = np.dtype(f"u{number.dtype.itemsize}")
    return f"bits<{c_type(number.dtype)}>(({c_type(word)}){number.view(word).item():#x}ull)"


def scaled(position: Position, factor: int, offset: int = 0) -> Position:
    if isinstance(position, int):
        return position * factor + offset
    return position if (factor, offset) == (1, 0) else f"({position} * {factor} + {offset})"


def flat(index: Index, shape: Sequence[int]) -> Position:
    terms = [scaled(at, math.prod(shape[axis + 1 :])) for axis, at in enumerate(index) if shape[axis] != 1]
    number, names = sum(own for own in terms if isinstance(own, int)), [own for own in terms if isinstance(own, str)]
    return f"({' + '.join(names)} + {number})" if names else number


def unflat(place: Position, shape: Sequence[int]) -> Index:
    parts = [(math.prod(shape[axis + 1 :]), size) for axis, size in enumerate(shape)]
    if isinstance(place, int):
        return tuple(place // stride % size for stride, size in parts)
    return tuple(0 if size == 1 else f"(int)((u32){place} / {stride} % {size})" for stride, size in parts)
