"""The statements of a kernel, and the memory that they use."""

import contextlib
import itertools
import math
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxsim.engine.backends.kernel.flatten import Uncovered
from jaxsim.engine.backends.kernel.values import SMALL, Index, Memory, Value, c_type, flat, literal


class Style(NamedTuple):
    """How much is written out in one turn of a loop: the entries of a small and of a large array, and instructions."""

    small: int
    large: int
    instructions: int


IN_REGISTERS, BY_ROWS, ALONG_ARRAYS = Style(SMALL, 16, 2000), Style(4, 64, 300), Style(4, 4, 300)

SHORT, VECTOR = 1000, 16
MOST_CHARACTERS, MOST_CONSTANTS = 1_500_000, 2**16


class Text:
    def __init__(self, style: Style) -> None:
        self.style = style
        self.lines: list[str] = []
        self.tables: list[str] = []
        self.scratch: list[Memory] = []
        """The large arrays that it makes. They are used again once nothing reads them."""
        self.needed: list[Collection[Value]] = []
        """Values that are still to be read, so that their memory must not be written."""
        self.held: list[list[Value]] = [[]]
        """The operands and new arrays of the operations under way."""
        self._numbers, self._characters = itertools.count(), 0

    def name(self, letter: str) -> str:
        return f"{letter}{next(self._numbers)}"

    def say(self, line: str) -> None:
        self.lines.append(line)
        self._characters += len(line)
        if self._characters > MOST_CHARACTERS:
            raise Uncovered(f"the step is too long: its kernel would pass {MOST_CHARACTERS} characters")

    @contextlib.contextmanager
    def block(self, head: str) -> Iterator[None]:
        self.say(f"{head} {{")
        yield
        self.say("}")

    @contextlib.contextmanager
    def keeping(self, values: Collection[Value]) -> Iterator[None]:
        self.needed.append(values)
        yield
        self.needed.pop()

    @contextlib.contextmanager
    def styled(self, size: int) -> Iterator[None]:
        """A short loop within a long program is written out."""
        before = self.style
        self.style = IN_REGISTERS if before == BY_ROWS and size <= SHORT else before
        yield
        self.style = before

    @contextlib.contextmanager
    def rows(self, shape: Sequence[int], cost: int, apart: bool = True, inner: bool = False) -> Iterator[list[Index]]:
        """Opens loops over the first axes of an array, and gives the indices that one turn is to take."""
        small, large, instructions = self.style
        most = max(min(small if math.prod(shape) <= SMALL and not inner else large, instructions // (cost + 1)), 1)
        most = max(most, min(small, instructions // (cost + 1))) if math.prod(shape) <= SMALL else most
        looped = next(axis for axis in range(len(shape) + 1) if math.prod(shape[axis:]) <= most)
        with contextlib.ExitStack() as loops:
            outer = tuple(
                0 if size == 1 else loops.enter_context(self.counting(size, apart and axis == looped - 1))
                for axis, size in enumerate(shape[:looped])
            )
            yield [(*outer, *inner) for inner in np.ndindex(*shape[looped:])] if math.prod(shape) else []

    @contextlib.contextmanager
    def counting(self, turns: int, apart: bool) -> Iterator[str]:
        """With `apart`, no turn reads what another writes, but for a sum."""
        turn, start, along = self.name("t"), len(self.lines), self.style == ALONG_ARRAYS

        def head(kind: str, first: int, end: int) -> str:
            return f"{kind} for (int {turn} = {first}; {turn} < {end}; {turn}++) {{"

        self.say(head("LOOP" if apart or not along else "", 0, turns))
        yield turn
        self.say("}")
        body, whole = self.lines[start + 1 :], turns - turns % VECTOR
        if along and apart and whole < turns and not any(" for (" in line for line in body):
            # One masked vector takes the last turns, which would else cost more than many whole ones.
            self.lines[start:] = [head("LOOP", 0, whole), *body, head("REST", whole, turns), *body]

    def named(self, kind: str, expression: str) -> str:
        self.say(f"const {kind} {(name := self.name('v'))} = {expression};")
        return name

    def constant(self, array: np.ndarray) -> Value:
        if array.size > MOST_CONSTANTS:
            raise Uncovered(f"the step reads a constant of {array.size} numbers, and the limit is {MOST_CONSTANTS}")
        words = array.ravel().view(f"u{array.dtype.itemsize}")
        if not np.any(words != words[:1]):
            return Value(array.shape, array.dtype, False, lambda index: literal(array.ravel()[0]))
        name, kind = self.name("c"), c_type(array.dtype)
        self.tables.append(f"TABLE {c_type(words.dtype)} {name}[] = {{{', '.join(map(hex, words.tolist()))}}};")
        return Value(array.shape, array.dtype, False, lambda index: f"bits<{kind}>({name}[{flat(index, array.shape)}])")

    def fresh(self, shape: tuple[int, ...], dtype: np.dtype, varying: bool) -> Value:
        """An array that is yet to be written."""
        memory = Memory(self.name("m"), math.prod(shape), dtype, varying)
        if memory.size <= SMALL:
            aligned = "alignas(64) " * (self.style == ALONG_ARRAYS and memory.size >= VECTOR)
            self.say(f"{aligned}{c_type(dtype, varying)} {memory.name}[{max(memory.size, 1)}];")
        else:
            busy = {own for values in (*self.needed, *self.held) for value in values for own in value.reads}
            alike = (own for own in self.scratch if (own.dtype, own.varying) == (dtype, varying) and own not in busy)
            if free := [own for own in alike if own.size >= memory.size]:
                memory = min(free, key=lambda own: own.size)
            else:
                self.scratch.append(memory)
        self.held[-1].append(value := memory.value(shape))
        return value

    def copied(self, value: Value, varying: bool = False) -> Value:
        self.write(copy := self.fresh(value.shape, value.dtype, value.varying or varying), value)
        return copy

    def computed(self, value: Value) -> Value:
        """So that it costs nothing to read, and depends on no other array."""
        if value.size != 1:
            return self.copied(value)
        name = self.named(value.type(), value.at((0,) * len(value.shape)))
        return Value(value.shape, value.dtype, value.varying, lambda index: name)

    def owned(self, value: Value, varying: bool, others: Collection[Value] = ()) -> Value:
        """In memory that may be written: its own, unless something is still to read that."""
        read = any(value.memory in own.reads for values in (*self.needed, others) for own in values)
        return value if value.memory and not read and value.varying >= varying else self.copied(value, varying)

    def stored(self, value: Value) -> Value:
        """As `computed`, but a large array takes the place of one that nothing else reads."""
        read = {own for values in self.needed for other in values for own in other.reads}
        for memory in sorted(value.reads - read, key=lambda own: own.name) if value.size > SMALL else ():
            alike = (memory.size, memory.dtype, memory.varying) == (value.size, value.dtype, value.varying)
            if alike and self._written(target := memory.value(value.shape), value):
                return target
        return self.computed(value)

    def write(self, target: Value, value: Value) -> None:
        """The value may read the target."""
        if not self._written(target, value):
            self.write(target, self.copied(value))

    def _written(self, target: Value, value: Value) -> bool:
        """It refuses if a turn would read what an earlier one wrote."""
        assert target.memory is not None
        start = len(self.lines)
        with self.rows(value.shape, value.cost) as row:
            places = [target.at(index) for index in row]
            written, target.memory.touched = {flat(index, target.shape) for index in row}, set()
            entries = [value.entry(index, target.varying) for index in row]
            if overlapping := target.memory in value.reads:
                entries = [self.named(target.type(), own) for own in entries]
            for place, entry in zip(places, entries, strict=True):
                self.say(f"{place} = {entry};")
        if overlapping and len(row) < value.size and not target.memory.touched <= written:
            del self.lines[start:]
            return False
        return True

    def assign(self, targets: Sequence[Value], values: Sequence[Value]) -> None:
        """All at once. Each is written after those that read it, or else they are copied first."""
        waiting = {
            target: value for target, value in zip(targets, values, strict=True) if value.memory is not target.memory
        }

        def readers(target: Value) -> list[Value]:
            return [other for other, value in waiting.items() if other is not target and target.memory in value.reads]

        with self.keeping([*values]):
            while waiting:
                target = min(waiting, key=lambda own: sum(other.size for other in readers(own)))
                waiting |= {other: self.copied(waiting[other]) for other in readers(target)}
                self.write(target, waiting.pop(target))
