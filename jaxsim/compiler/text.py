"""Writes the statements of a kernel as C++. What differs between a CPU and a GPU is left to `cpu` and `cuda`."""

import abc
import contextlib
import functools
import importlib.resources
import itertools
import math
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from jaxsim.compiler import expressions
from jaxsim.compiler.coverage import Uncovered
from jaxsim.compiler.expressions import (
    BOOL,
    Node,
    apply,
    as_index,
    clamped,
    constant,
    counter,
    is_below,
    select,
    substituted,
)
from jaxsim.compiler.loops import Loops, loops_of
from jaxsim.compiler.lowering import identity, joined
from jaxsim.compiler.memory import Memory
from jaxsim.compiler.nests import Access, Block, Branch, Buffer, Loop, Nest, Store, buffers_in, counters_of, extent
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

Turn = tuple[tuple[int, ...], dict[Node, Node]]
"""A turn that is written out: its number along each counter within the loop's body, and the counters' values."""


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


def both(first: Node, second: Node | None) -> Node:
    return first if second is None else apply("and", BOOL, first, second)


def is_equal(first: Node, second: Node | int) -> Node:
    return apply("eq", BOOL, first, as_index(second))


class Writer(abc.ABC):
    is_one_thread: ClassVar[bool]
    """Whether the team is the lanes of one thread's vector, which then makes a scalar's store just once."""

    def __init__(self, memory: Memory) -> None:
        self.memory, self.plan, self.team = memory, memory.plan, memory.plan.team
        self.lines: list[str] = []
        self.names = {
            buffer: f"r{at}" for at, buffer in enumerate(buffers_in(self.plan.block)) if buffer in self.plan.registers
        }
        self.pointers = {place: f"m{at}" for at, place in enumerate(dict.fromkeys(memory.places.values()))}
        self.variables: dict[Node, Term] = {}
        """The nodes that stand for a variable of the text, such as a loop's counter or a total so far."""
        self.known: dict[Node, Term] = {}
        """The nodes that have been computed in the present turn of a loop."""
        self.copied: Row | None = None
        """The row that the present nest copies, if one column does that alone."""
        self._numbers = itertools.count()

    # What a target provides.

    @abc.abstractmethod
    def read(self, buffer: Buffer, address: Node) -> Term:
        """Load an entry from memory. If the address lies outside the buffer, the result is not used."""

    @abc.abstractmethod
    def prepare_write(self, nest: Nest, store: Store, address: Node, guard: Node) -> str:
        """Compute what a store to memory needs, and return the line that makes it where the guard holds."""

    def is_vector(self, buffer: Buffer) -> bool:
        return False

    def may_store(self, nest: Nest, buffer: Buffer) -> Node | None:
        """Return the lanes that are to make a store, unless all are."""
        return None

    def before_stores(self, nest: Nest) -> None:  # noqa: B027
        """Write what must come between the loads of a turn and its stores."""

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
                self.known[node] = self.variables.get(node) or self._computed(
                    node, [self.known[each] for each in operands]
                )
        return self.known[root]

    def _computed(self, node: Node, operands: list[Term]) -> Term:
        kind, dtype, item = node.kind, node.dtype, c_type(node.dtype)
        if kind == "constant":
            bits = f"({c_type(np.dtype(f'u{dtype.itemsize}'))}){node.detail % 256**dtype.itemsize:#x}ull"
            return Term(f"bits<{item}>({bits})" if dtype.kind == "f" else f"({item}){bits}", dtype)
        if kind == "load":
            access = Access(node.detail, node.operands)
            in_registers = access.buffer in self.plan.registers
            return (
                self.term(self._from_registers(access))
                if in_registers
                else self.read(node.detail, self.memory.address(*access))
            )
        vector = any(operand.vector for operand in operands)
        texts = [operand.spread(vector and kind != "sum") for operand in operands]
        if kind == "sum":
            text = " + ".join(
                [
                    *(f"{term} * {factor}" for term, factor in zip(texts, node.detail[0], strict=True)),
                    str(node.detail[1]),
                ]
            )
        elif kind == "not" and dtype == BOOL:
            text = f"truth({texts[0]} == 0)"
        else:
            formula = FORMULAS.get(kind, f"{kind}({{all}})")
            text = formula.format(
                *texts, all=", ".join(texts), type=c_type(dtype, vector), item=item, detail=node.detail
            )
        return self.named(text, dtype, vector and kind != "together")

    # Registers.

    def _registers(self, access: Access) -> tuple[list[tuple[Node, Node]], list[Node | None]]:
        """Return the registers that an access may mean, each with its test; and the worker's column and row that has it."""
        (buffer, index), holders, local = access, [None, None], list(access.index)
        for side, axis in enumerate(self.plan.spreads.of_buffer(buffer)):
            if axis is not None:
                holders[side], local[axis] = self.team.holder(side, buffer.shape[axis], index[axis])
        shape, options = self.plan.local_shape(buffer), []
        local = [clamped(place, size - 1) for place, size in zip(local, shape, strict=True)]
        for at in itertools.product(*(range(place.low, place.high + 1) for place in local)):
            test = functools.reduce(both, map(is_equal, local, at), constant(True, BOOL))
            text = f"{self.names[buffer]}[{flat(tuple(map(as_index, at)), shape).detail}]"
            options.append((test, self.variable(Term(text, buffer.dtype, self.is_vector(buffer)))))
        return options, holders

    def _from_registers(self, access: Access) -> Node:
        options, (holder, _) = self._registers(access)
        values = [expressions.node("copy_of", [register], register.dtype) for _, register in options]
        if holder is not None and holder is not self.team.coordinates[0] and not self._is_copied_row(access):
            values = [expressions.node("shuffle", [value, holder], value.dtype) for value in values]
        found = values[-1]
        for (test, _), value in zip(options[:-1], values, strict=False):
            found = select(test, value, found)
        return found

    def _is_copied_row(self, access: Access) -> bool:
        return (
            self.copied is not None
            and (access.buffer, access.index[self.plan.spreads.of_buffer(access.buffer)[0]]) == self.copied
        )

    # Statements.

    def block(self, block: Block) -> None:
        for statement in block:
            self.known = {}
            if isinstance(statement, Nest):
                self.nest(statement)
            elif isinstance(statement, Loop):
                self.loop(statement)
            elif isinstance(statement, Branch):
                self.branch(statement)
            else:
                self.say("wait_for_team();")

    def test_of(self, statement: Loop | Branch) -> str:
        return f"{self.names[statement.test]}[0]"

    def loop(self, loop: Loop, repeats: int = 1) -> None:
        with self.braces("LOOP while (true)"):
            for _ in range(repeats):
                self.block(loop.blocks[0])
                self.say(f"if (!{self.test_of(loop)}) break;")
                self.block(loop.blocks[1])

    def branch(self, branch: Branch) -> None:
        for head, block in zip((f"if ({self.test_of(branch)})", "else"), branch.blocks, strict=True):
            with self.braces(head):
                self.block(block)

    def declare_registers(self, masked: Collection[Buffer] = ()) -> None:
        for buffer, name in self.names.items():
            kind = c_type(buffer.dtype, self.is_vector(buffer))
            blank = " = {}" if buffer.shape or buffer in masked else ""  # A store that may not happen reads the old entry.
            self.say(f"{kind} {name}[{math.prod(self.plan.local_shape(buffer))}]{blank};")

    def nest(self, nest: Nest) -> None:
        loops, self.copied = loops_of(self.plan, nest), self.plan.copied_row(nest)
        kept = [each for each in loops.stretches if each not in nest.summed]
        self._turns(
            nest, loops, kept, [((), {})], functools.partial(self._totals if nest.summed else self._plain, nest, loops)
        )

    def _turns(
        self, nest: Nest, loops: Loops, counters: Sequence[Node], turns: list[Turn], body: Callable[[list[Turn]], None]
    ) -> None:
        """Open the loops along some counters, and call `body` with the turns that each innermost body writes out."""
        if not counters:
            return body(turns)
        each, spread = counters[0], self.plan.spread_counters(nest)
        for first, rounds, count in loops.stretches[each]:
            with contextlib.ExitStack() as opened:
                if not (round_ := counter(rounds)).is_constant:
                    self.variables[round_] = Term(name := f"t{next(self._numbers)}", round_.dtype)
                    opened.enter_context(self.braces(f"LOOP for (int {name} = 0; {name} < {rounds}; {name}++)"))
                values = [round_ * count + first + at for at in range(count)]
                if each in spread:
                    values = [self.team.entry(spread.index(each), extent(each), slot) for slot in values]
                inner = [
                    ((*numbers, at), given | {each: value})
                    for numbers, given in turns
                    for at, value in enumerate(values)
                ]
                self._turns(nest, loops, counters[1:], inner, body)

    def _plain(self, nest: Nest, loops: Loops, turns: list[Turn]) -> None:
        for _, given in turns:
            self._stores(nest, nest.stores, substituted(nest.nodes, given))

    def _totals(self, nest: Nest, loops: Loops, outer: list[Turn]) -> None:
        """Sum the totals of some turns of the outer loops, in one pass through the inner ones."""
        sums = {(store.buffer, store.index): store for store in nest.stores if store.join}
        spread, depth = self.plan.spread_counters(nest), len(outer[0][0])
        ragged = [each for each in spread if each in nest.summed]
        totals = {}
        for (numbers, _), (key, store), chain in itertools.product(outer, sums.items(), range(loops.chains)):
            vector = self.total_is_vector(nest, store)
            start = self.term(identity(store.join, store.buffer.dtype)).spread(vector)
            totals[numbers, key, chain] = self.variable(self.named(start, store.buffer.dtype, vector))

        def add(turns: list[Turn]) -> None:
            positions = {inner: at for at, inner in enumerate(dict.fromkeys(numbers[depth:] for numbers, _ in turns))}
            apart: dict[tuple[Node, Node, str], Node] = {}  # The terms that only some workers have share one select.
            for numbers, given in sorted(turns, key=lambda turn: turn[0][depth:]):
                new = substituted(nest.nodes, given)
                inside = functools.reduce(
                    both, (is_below(given[each], extent(each)) for each in ragged), constant(True, BOOL)
                )
                for buffer, index, value, join, _ in (store for store in nest.stores if store.join):
                    total = totals[numbers[:depth], (buffer, index), positions[numbers[depth:]] % loops.chains]
                    if inside.is_constant and inside.detail:
                        self._update(total, join, new[value], constant(True, BOOL))
                    else:
                        part = apart.get((total, inside, join))
                        apart[total, inside, join] = self.variable(
                            self.term(joined(join, part, new[value]) if part else new[value])
                        )
                self._stores(nest, [store for store in nest.stores if not store.join], new)
            for (total, inside, join), part in apart.items():
                self._update(total, join, part, inside)

        self._turns(nest, loops, [each for each in loops.stretches if each in nest.summed], outer, add)
        for (numbers, given), (key, store) in itertools.product(outer, sums.items()):
            parts = [totals[numbers, key, chain] for chain in range(loops.chains)]
            while len(parts) > 1:
                parts = [
                    functools.reduce(functools.partial(joined, store.join), parts[at : at + 2])
                    for at in range(0, len(parts), 2)
                ]
            total = self.across_team(store.join, parts[0]) if spread[0] in nest.summed else parts[0]
            places = expressions.in_order([*store.index, *filter(None, [store.when])])
            self._stores(nest, [store], substituted(places, given) | {store.value: total})

    def _update(self, total: Node, join: str, value: Node, inside: Node) -> None:
        before = self.variable(self.named(self.variables[total].text, total.dtype, self.variables[total].vector))
        after = self.term(select(inside, joined(join, before, value), before))
        self.say(f"{self.variables[total].text} = {after.spread(self.variables[total].vector)};")

    def total_is_vector(self, nest: Nest, store: Store) -> bool:
        return False

    def across_team(self, join: str, part: Node) -> Node:
        """Return the total of a part from each column, or from each of a warp's."""
        term = self.term(part)
        kind = c_type(term.dtype, term.vector)
        step = FORMULAS.get(join, f"{join}({{all}})").format("a", "b", all="a, b", type=kind)
        call = (
            f"sum_across({term.text})"
            if join == "add"
            else f"join_across({term.text}, []({kind} a, {kind} b) {{ return {step}; }})"
        )
        return self.variable(self.named(call, term.dtype, False))

    def _stores(self, nest: Nest, stores: Sequence[Store], new: dict[Node, Node]) -> None:
        """Make the stores of one turn, in which each of the nest's nodes has become a `new` one."""
        ready = []
        for store in stores:
            index, value = tuple(new[place] for place in store.index), new[store.value]
            guard = both(both(constant(True, BOOL), store.when and new[store.when]), self.may_store(nest, store.buffer))
            if store.buffer in self.plan.registers:
                for each, axis in zip(
                    self.plan.spread_counters(nest), self.plan.spreads.of_buffer(store.buffer), strict=True
                ):
                    if axis is not None and store.index[axis] is each and extent(each) < store.buffer.shape[axis]:
                        guard = both(guard, is_below(new[each], extent(each)))
                ready += self._to_registers(Access(store.buffer, index), value, guard)
            else:
                address, guard = (
                    self.memory.address(store.buffer, index),
                    both(guard, self._is_writer(nest, store, new)),
                )
                ready.append(self.prepare_write(nest, store._replace(index=index, value=value), address, guard))
        if stores:
            self.before_stores(nest)
        for line in ready:
            self.say(line)
        if nest.ordered:
            self.known = {}

    def _to_registers(self, access: Access, value: Node, guard: Node) -> list[str]:
        options, holders = self._registers(access)
        for holder, worker in zip(holders, self.team.coordinates, strict=True):
            guard = both(guard, holder and is_equal(holder, worker))
        lines = []
        for test, register in options:
            target, test = self.variables[register], both(guard, test)
            new = self.term(value).spread(target.vector)
            if not (test.is_constant and test.detail):
                new = f"pick({self.term(test).spread(target.vector)}, {new}, {target.text})"
            lines.append(f"{target.text} = {new};")
        return lines

    def _is_writer(self, nest: Nest, store: Store, new: dict[Node, Node]) -> Node:
        """Return whether this worker makes a store to memory: not past the end of an axis, nor if others have the same."""
        test, used = constant(True, BOOL), counters_of(store.index)
        for side, (each, worker) in enumerate(zip(self.plan.spread_counters(nest), self.team.coordinates, strict=True)):
            if self.copied and not side:
                source, row = self.copied
                test = is_equal(worker, self.team.holder(0, source.shape[self.plan.spreads.buffers[source][0]], row)[0])
            elif each is None or (store.join and each in nest.summed):
                test = both(test, None if worker in used or self.is_one_thread else is_equal(worker, 0))
            elif not self._is_padding(nest, store, side, new[each]):
                test = both(test, is_below(new[each], extent(each)))
        return test

    def _is_padding(self, nest: Nest, store: Store, side: int, entry: Node) -> bool:
        """Tell whether the turns past the end of a spread counter only store into the padding of their buffer."""
        access = Access(store.buffer, store.index)
        if side or store.buffer.argument or not self.plan.is_own(nest, access, 0):
            return False
        whole_axis = (
            extent(self.plan.spread_counters(nest)[0]) == store.buffer.shape[self.memory.order(store.buffer)[-1]]
        )
        return whole_axis and entry.high < self.memory.shape(store.buffer)[-1]
