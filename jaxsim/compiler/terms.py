"""Writes expressions as C++, one operation to a line. An entry of an array comes from a register or from memory."""

import abc
import contextlib
import functools
import importlib.resources
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxsim.compiler import expressions
from jaxsim.compiler.coverage import Uncovered
from jaxsim.compiler.expressions import BOOL, Node, apply, as_index, clamped, constant, select
from jaxsim.compiler.memory import Memory
from jaxsim.compiler.nests import Access, Buffer, buffers_in
from jaxsim.compiler.registers import Row
from jaxsim.compiler.views import flat

MOST_LINES = 60_000

_COMPARISONS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}

FORMULAS = {
    **{name: f"truth({{0}} {sign} {{1}})" for name, sign in _COMPARISONS.items()},
    "and": "({type})({0} & {1})",
    "or": "({type})({0} | {1})",
    "xor": "({type})({0} ^ {1})",
    "not": "({type})(~{0})",
    "copy_of": "{0}",
    "product": "mul({all})",
    "fma": "fused({all})",
    "fnma": "fused(-{0}, {1}, {2})",
    "div": "quotient({all})",
    "rem": "rest({all})",
    "max": "maximum({all})",
    "min": "minimum({all})",
    "abs": "magnitude({0})",
    "sqrt": "root({0})",
    "floor": "down({0})",
    "ceil": "up({0})",
    "round": "nearest_even({0})",
    "round_outwards": "nearest_outwards({0})",
    "clz": "leading_zeros({0})",
    "nextafter": "next_after({all})",
    "select": "pick({all})",
    "convert": "as<{item}>({0})",
    "bitcast": "bits<{item}>({0})",
    "negative": "truth({0} < 0)",
    "quotient": "index_quotient<{detail}>({0})",
    "remainder": "index_remainder<{detail}>({0})",
    "clamped": "index_clamped<{detail}>({0})",
    "together": "(u8)any({0})",
}
"""The text of each kind of node, in terms of the headers. Any other kind is a function with its own name there."""


class Term(NamedTuple):
    """A name or a literal in the text."""

    text: str
    dtype: np.dtype
    vector: bool = False
    """Whether it has a value for each lane of a CPU's vector."""

    def spread(self, vector: bool) -> str:
        """Return its text as the operand of an operation on vectors, or on scalars."""
        return f"({c_type(self.dtype, True)})({self.text})" if vector and not self.vector else self.text


def c_type(dtype: np.dtype, vector: bool = False) -> str:
    item = "u8" if dtype.kind == "b" else f"{dtype.kind}{8 * dtype.itemsize}"
    return f"V<{item}>" if vector else item


@functools.cache
def header(name: str) -> str:
    return (importlib.resources.files(__package__) / name).read_text("utf-8")


def all_of(*tests: Node | None) -> Node:
    """Return the truth of all the tests that are given."""
    return functools.reduce(functools.partial(apply, "and", BOOL), filter(None, tests), constant(True, BOOL))


def is_equal(first: Node, second: Node | int) -> Node:
    return apply("eq", BOOL, first, as_index(second))


class TermWriter(abc.ABC):
    """Keeps the lines of a kernel so far, and the names of what they have computed."""

    def __init__(self, memory: Memory) -> None:
        self.memory, self.plan, self.team = memory, memory.plan, memory.plan.team
        self.lines: list[str] = []
        in_registers = [buffer for buffer in buffers_in(self.plan.block) if buffer in self.plan.registers]
        self.names = {buffer: f"r{at}" for at, buffer in enumerate(in_registers)}
        self.pointers = {place: f"m{at}" for at, place in enumerate(dict.fromkeys(memory.places.values()))}
        self.variables: dict[Node, Term] = {}
        """The nodes that stand for a variable of the text, such as a loop's counter or a total so far."""
        self.known: dict[Node, Term] = {}
        """The nodes that have been computed in the present turn of a loop."""
        self.copied: Row | None = None
        """The row that the present nest copies, if one column does that alone."""
        self._numbers = itertools.count()

    @abc.abstractmethod
    def read(self, buffer: Buffer, address: Node) -> Term:
        """Load an entry from memory. If the address lies outside the buffer, the result is not used."""

    def is_vector(self, buffer: Buffer) -> bool:
        return False

    # Lines.

    def say(self, line: str) -> None:
        self.lines.append(line)
        if len(self.lines) > MOST_LINES:
            raise Uncovered(f"the step is too long: its kernel would have more than {MOST_LINES} lines")

    @contextlib.contextmanager
    def braces(self, head: str) -> Iterator[None]:
        self.say(f"{head} {{")
        self.known = {}
        yield
        self.known = {}
        self.say("}")

    def named(self, text: str, dtype: np.dtype, vector: bool) -> Term:
        self.say(f"{c_type(dtype, vector)} {(name := f'v{next(self._numbers)}')} = {text};")
        return Term(name, dtype, vector)

    def variable(self, term: Term) -> Node:
        """Return a node that stands for this text."""
        self.variables[found := expressions.node("variable", (), term.dtype, term)] = term
        return found

    # Expressions.

    def term(self, root: Node) -> Term:
        """Write what an expression still needs, and return its name."""
        waiting = [root]
        while waiting:
            node = waiting.pop()
            if node in self.known:
                continue
            operands = () if node.kind == "load" else node.operands
            if missing := [operand for operand in reversed(operands) if operand not in self.known]:
                waiting += [node, *missing]
            else:
                terms = [self.known[operand] for operand in operands]
                self.known[node] = self.variables.get(node) or self._computed(node, terms)
        return self.known[root]

    def _computed(self, node: Node, operands: list[Term]) -> Term:
        kind, dtype, item = node.kind, node.dtype, c_type(node.dtype)
        if kind == "constant":
            bits = f"({c_type(np.dtype(f'u{dtype.itemsize}'))}){node.detail % 256**dtype.itemsize:#x}ull"
            return Term(f"bits<{item}>({bits})" if dtype.kind == "f" else f"({item}){bits}", dtype)
        if kind == "load":
            access = Access(node.detail, node.operands)
            if access.buffer in self.plan.registers:
                return self.term(self._from_registers(access))
            return self.read(access.buffer, self.memory.address(*access))
        vector = any(operand.vector for operand in operands)
        texts = [operand.spread(vector and kind != "sum") for operand in operands]
        if kind == "sum":
            factors, offset = node.detail
            text = "".join(f"{term} * {factor} + " for term, factor in zip(texts, factors, strict=True)) + str(offset)
        elif kind == "not" and dtype == BOOL:
            text = f"truth({texts[0]} == 0)"
        else:
            fields = {"all": ", ".join(texts), "type": c_type(dtype, vector), "item": item, "detail": node.detail}
            text = FORMULAS.get(kind, f"{kind}({{all}})").format(*texts, **fields)
        return self.named(text, dtype, vector and kind != "together")

    # Registers.

    def registers_of(self, access: Access) -> tuple[list[tuple[Node, Node]], list[Node | None]]:
        """Return the registers that an access may mean, each with its test, and the column and row that have it."""
        (buffer, index), local = access, list(access.index)
        holders: list[Node | None] = [None, None]
        for side, axis in enumerate(self.plan.spreads.of_buffer(buffer)):
            if axis is not None:
                holders[side], local[axis] = self.team.holder(side, buffer.shape[axis], index[axis])
        shape, options = self.plan.local_shape(buffer), []
        local = [clamped(place, size - 1) for place, size in zip(local, shape, strict=True)]
        for at in itertools.product(*(range(place.low, place.high + 1) for place in local)):
            test = all_of(*map(is_equal, local, at))
            text = f"{self.names[buffer]}[{flat(tuple(map(as_index, at)), shape).detail}]"
            options.append((test, self.variable(Term(text, buffer.dtype, self.is_vector(buffer)))))
        return options, holders

    def _from_registers(self, access: Access) -> Node:
        options, (holder, _) = self.registers_of(access)
        values = [expressions.node("copy_of", [register], register.dtype) for _, register in options]
        if holder is not None and holder is not self.team.coordinates[0] and not self._is_copied_row(access):
            values = [expressions.node("shuffle", [value, holder], value.dtype) for value in values]
        found = values[-1]
        for (test, _), value in zip(options[:-1], values, strict=False):
            found = select(test, value, found)
        return found

    def _is_copied_row(self, access: Access) -> bool:
        if self.copied is None or self.copied.buffer is not access.buffer:
            return False
        return access.index[self.plan.spreads.across(access.buffer)] is self.copied.entry
