"""A function of one lane as a kernel's source, with the places of its arrays in one stretch of memory."""

import dataclasses
import functools
import importlib.resources
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxsim.engine.backends.kernel import series
from jaxsim.engine.backends.kernel.flatten import Uncovered, Variable, flattened
from jaxsim.engine.backends.kernel.text import ALONG_ARRAYS, BY_ROWS, IN_REGISTERS
from jaxsim.engine.backends.kernel.values import SMALL, Memory, Value, c_type
from jaxsim.engine.backends.kernel.walk import Walk

LONG = 8000
"""A larger program would take long to compile if it were written out, and would not fit the registers."""

LINE = 64
"""Each array's bytes are a multiple of this, for all of a thread's lanes, so that vectors are aligned."""


class Slot(NamedTuple):
    """An array in the arena. One that is `varying` lies there as (threads, entries, a thread's lanes)."""

    size: int
    dtype: np.dtype
    varying: bool
    whole_lines: bool = False

    def bytes(self, width: int) -> int:
        """For one thread of so many lanes, or for all if they share it."""
        unit = min(8 * width, 4 * LINE) if self.varying and not self.whole_lines else 4 * LINE
        return unit * math.ceil(self.size * self.dtype.itemsize * (width if self.varying else 1) / unit)


@dataclasses.dataclass(frozen=True, eq=False)
class Source:
    slots: list[Slot]
    """The inputs. After them come the new values of those in the carry that the lanes share."""
    results: list[int]
    """The slot of each result."""
    scratch: list[Memory]
    tables: str
    body: str
    primitives: frozenset[str]
    along_arrays: bool

    def offsets(self, width: int, threads: int) -> list[int]:
        """Of each slot, in bytes, and then the arena's size."""
        shared, own = self._starts(width)
        return [
            first + shared[-1] * varying + each * threads * varying
            for first, each, varying in self._places(shared, own)
        ]

    def _starts(self, width: int) -> list[list[int]]:
        return [
            np.cumsum([0, *(own.bytes(width) * (own.varying == varying) for own in self.slots)]).tolist()
            for varying in (False, True)
        ]

    def _places(self, shared: list[int], own: list[int]) -> list[tuple[int, int, bool]]:
        flags = [*(slot.varying for slot in self.slots), True]
        return [(first * (not flag), each, flag) for first, each, flag in zip(shared, own, flags, strict=True)]

    def scratch_bytes(self, width: int) -> int:
        return sum(Slot(own.size, own.dtype, own.varying).bytes(width) for own in self.scratch)

    def text(self, width: int) -> str:
        """It defines `js::block`. With a width of 1 its scratch arrays are local, and else they follow the slots."""
        lines, shared, start = [], self.offsets(width, 0), 0
        each = np.subtract(self.offsets(width, 1), shared)
        for number, slot in enumerate(self.slots):
            own = f"{each[number]} * threads + {slot.bytes(width)} * thread" if slot.varying else 0
            lines.append(_pointer(slot, f"a{number}", f"{shared[number]} + {own}"))
        for memory in self.scratch:
            slot = Slot(memory.size, memory.dtype, memory.varying)
            local = f"alignas({LINE}) {c_type(slot.dtype, slot.varying)} {memory.name}[{memory.size}];"
            lines.append(
                local if width == 1 else _pointer(slot, memory.name, f"{shared[-1] + start} + {each[-1]} * threads")
            )
            start += slot.bytes(width)
        head = "INLINE void block(char* arena, long long thread, long long threads) {\nSetting setting;"
        return "\n".join(
            [
                f"#define W {width}\n#define ALONG_ARRAYS {self.along_arrays:d}",
                "namespace js {",
                _prelude(),
                self.tables,
                head,
                *lines,
                self.body,
                "}}\n#undef W",
            ]
        )


def source_of(trace: Any, varying: Sequence[bool], along_arrays: bool = False) -> Source:
    """The trace's last inputs are a carry, and its results are that carry's new values."""
    program = flattened(trace)
    walk = Walk(ALONG_ARRAYS if along_arrays else BY_ROWS if program.size() > LONG else IN_REGISTERS)
    pairs = zip(program.inputs, varying, strict=True)
    slots = [Slot(math.prod(own.shape), own.dtype, flag, along_arrays) for own, flag in pairs]
    inputs = [_in_arena(number, slots[number], own) for number, own in enumerate(program.inputs)]
    first = len(inputs) - len(program.outputs)
    # Small arrays are read once. Large ones of the carry are worked on where they lie, unless all lanes share them.
    given = [walk.computed(own) if own.size <= SMALL else own for own in inputs]
    with walk.keeping([own for number, own in enumerate(inputs) if number < first or not own.varying]):
        ends = walk.run(program, given)
    results, targets = [], []
    for number, (variable, end) in enumerate(zip(program.outputs, ends, strict=True), first):
        if not slots[number].varying:
            if end.varying:
                raise Uncovered("its replicas decide together how to go on")
            slots.append(slots[number])
        results.append(number if slots[number].varying else len(slots) - 1)
        targets.append(inputs[number] if slots[number].varying else _in_arena(results[-1], slots[-1], variable))
    walk.assign(targets, ends)
    return Source(
        slots, results, walk.scratch, "\n".join(walk.tables), "\n".join(walk.lines), frozenset(walk.names), along_arrays
    )


def _in_arena(number: int, slot: Slot, variable: Variable) -> Value:
    return Memory(f"a{number}", *slot[:3]).value(variable.shape)


def _pointer(slot: Slot, name: str, offset: str) -> str:
    kind = c_type(slot.dtype, slot.varying)
    return f"{kind}* const __restrict {name} = ({kind}*)(arena + {offset});"


@functools.cache
def _prelude() -> str:
    folder = importlib.resources.files(__package__)
    return "\n".join(
        [series.definitions(), *((folder / name).read_text("utf-8") for name in ("lanes.h", "functions.h"))]
    )
