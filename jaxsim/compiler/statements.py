"""Writes the statements of a kernel as C++. What differs between a CPU and a GPU is left to `cpu` and `cuda`."""

import abc
import contextlib
import functools
import itertools
import math
from collections.abc import Callable, Collection, Sequence
from typing import ClassVar

from jaxsim.compiler import expressions
from jaxsim.compiler.expressions import Node, counter, is_below, select, substituted
from jaxsim.compiler.loops import Loops, loops_of
from jaxsim.compiler.lowering import identity, joined
from jaxsim.compiler.nests import Access, Block, Branch, Buffer, Loop, Nest, Store, counters_of, extent
from jaxsim.compiler.terms import FORMULAS, Term, TermWriter, all_of, c_type, is_equal

Turn = tuple[tuple[int, ...], dict[Node, Node]]
"""A turn that is written out: its number along each counter within the loop's body, and the counters' values."""


class Writer(TermWriter):
    is_one_thread: ClassVar[bool]
    """Whether the team is the lanes of one thread's vector, which then makes a scalar's store just once."""

    # What a target provides.

    @abc.abstractmethod
    def prepare_write(self, nest: Nest, store: Store, address: Node, guard: Node) -> str:
        """Compute what a store to memory needs, and return the line that makes it where the guard holds."""

    def may_store(self, nest: Nest, buffer: Buffer) -> Node | None:
        """Return the lanes that are to make a store, unless all are."""
        return None

    def before_stores(self, nest: Nest) -> None:
        """Write what must come between the loads of a turn and its stores."""

    def rounds_taken(self, nest: Nest, each: Node, rounds: int) -> tuple[str, str]:
        """Return the first round of a loop that this thread takes, and the one after its last."""
        return "0", str(rounds)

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
            # A store that may not happen reads the old entry.
            blank = " = {}" if buffer.shape or buffer in masked else ""
            self.say(f"{kind} {name}[{math.prod(self.plan.local_shape(buffer))}]{blank};")

    def nest(self, nest: Nest) -> None:
        loops, self.copied = loops_of(self.plan, nest), self.plan.copied_row(nest)
        kept = [each for each in loops.stretches if each not in nest.summed]
        body = functools.partial(self._totals if nest.summed else self._plain, nest, loops)
        self._turns(nest, loops, kept, [((), {})], body)

    def _turns(
        self, nest: Nest, loops: Loops, counters: Sequence[Node], turns: list[Turn], body: Callable[[list[Turn]], None]
    ) -> None:
        """Open the loops along some counters, and call `body` with the turns that each innermost body writes out."""
        if not counters:
            return body(turns)
        each, spread = counters[0], self.plan.spread_counters(nest)
        for first, rounds, count in loops.stretches[each]:
            with contextlib.ExitStack() as opened:
                start, end = self.rounds_taken(nest, each, rounds)
                if not (round_ := counter(rounds)).is_constant or (start, end) != ("0", "1"):
                    name = f"t{next(self._numbers)}"
                    opened.enter_context(self.braces(f"LOOP for (int {name} = {start}; {name} < {end}; {name}++)"))
                    if not round_.is_constant:
                        self.variables[round_] = Term(name, round_.dtype)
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
        sums = {Access(store.buffer, store.index): (store, store.join) for store in nest.stores if store.join}
        chains: dict[tuple[tuple[int, ...], Access], list[Node]] = {}
        for (numbers, _), (target, (store, join)) in itertools.product(outer, sums.items()):
            vector, dtype = self.total_is_vector(nest, store), store.buffer.dtype
            start = self.term(identity(join, dtype)).spread(vector)
            chains[numbers, target] = [self.variable(self.named(start, dtype, vector)) for _ in range(loops.chains)]
        add = functools.partial(self._add_terms, nest, chains, len(outer[0][0]))
        self._turns(nest, loops, [each for each in loops.stretches if each in nest.summed], outer, add)
        for (numbers, given), (target, (store, join)) in itertools.product(outer, sums.items()):
            total = _in_pairs(join, chains[numbers, target])
            if self.plan.spread_counters(nest)[0] in nest.summed:
                total = self.across_team(join, total)
            places = expressions.in_order([*store.index, *filter(None, [store.when])])
            self._stores(nest, [store], substituted(places, given) | {store.value: total})

    def _add_terms(
        self, nest: Nest, chains: dict[tuple[tuple[int, ...], Access], list[Node]], depth: int, turns: list[Turn]
    ) -> None:
        """Add each turn's terms to a chain of their total. Its first `depth` numbers are those of the outer loops."""
        ragged = [each for each in self.plan.spread_counters(nest) if each in nest.summed]
        positions = {inner: at for at, inner in enumerate(dict.fromkeys(numbers[depth:] for numbers, _ in turns))}
        apart: dict[tuple[Node, Node, str], Node] = {}  # The terms that only some workers have share one select.
        for numbers, given in sorted(turns, key=lambda turn: turn[0][depth:]):
            new = substituted(nest.nodes, given)
            inside = all_of(*(is_below(given[each], extent(each)) for each in ragged))
            for buffer, index, value, join, _ in nest.stores:
                if not join:
                    continue
                parts = chains[numbers[:depth], Access(buffer, index)]
                total = parts[positions[numbers[depth:]] % len(parts)]
                if inside.is_constant and inside.detail:
                    self._update(total, join, new[value], inside)
                else:
                    part = apart.get((total, inside, join))
                    part = joined(join, part, new[value]) if part else new[value]
                    apart[total, inside, join] = self.variable(self.term(part))
            self._stores(nest, [store for store in nest.stores if not store.join], new)
        for (total, inside, join), part in apart.items():
            self._update(total, join, part, inside)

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
        if join == "add":
            call = f"sum_across({term.text})"
        else:
            call = f"join_across({term.text}, []({kind} a, {kind} b) {{ return {step}; }})"
        return self.variable(self.named(call, term.dtype, False))

    def _stores(self, nest: Nest, stores: Sequence[Store], new: dict[Node, Node]) -> None:
        """Make the stores of one turn, in which each of the nest's nodes has become a `new` one."""
        ready = []
        for store in stores:
            index, value = tuple(new[place] for place in store.index), new[store.value]
            guard = all_of(store.when and new[store.when], self.may_store(nest, store.buffer))
            if store.buffer in self.plan.registers:
                guard = all_of(guard, self._is_within_nest(nest, store, new))
                ready += self._to_registers(Access(store.buffer, index), value, guard)
            else:
                guard = all_of(guard, self._is_writer(nest, store, new))
                address = self.memory.address(store.buffer, index)
                ready.append(self.prepare_write(nest, store._replace(index=index, value=value), address, guard))
        if stores:
            self.before_stores(nest)
        for line in ready:
            self.say(line)
        if nest.ordered:
            self.known = {}

    def _is_within_nest(self, nest: Nest, store: Store, new: dict[Node, Node]) -> Node:
        """Return whether a turn is one of the nest's, if the turns past its end would overwrite further entries."""
        spread = zip(self.plan.spread_counters(nest), self.plan.spreads.of_buffer(store.buffer), strict=True)
        along = [(store.index[axis], axis) for each, axis in spread if axis is not None and store.index[axis] is each]
        short = [each for each, axis in along if extent(each) < store.buffer.shape[axis]]
        return all_of(*(is_below(new[each], extent(each)) for each in short))

    def _to_registers(self, access: Access, value: Node, guard: Node) -> list[str]:
        options, holders = self.registers_of(access)
        for holder, worker in zip(holders, self.team.coordinates, strict=True):
            guard = all_of(guard, holder and is_equal(holder, worker))
        lines = []
        for test, register in options:
            target, test = self.variables[register], all_of(guard, test)
            new = self.term(value).spread(target.vector)
            if not (test.is_constant and test.detail):
                new = f"pick({self.term(test).spread(target.vector)}, {new}, {target.text})"
            lines.append(f"{target.text} = {new};")
        return lines

    def _is_writer(self, nest: Nest, store: Store, new: dict[Node, Node]) -> Node:
        """Return whether this worker makes a store to memory. It does not past the end of an axis, and of several
        that have the same value only the first does."""
        tests, used = [], counters_of(store.index)
        for side, (each, worker) in enumerate(zip(self.plan.spread_counters(nest), self.team.coordinates, strict=True)):
            if self.copied and not side:
                source, entry = self.copied
                column, _ = self.team.holder(0, source.shape[self.plan.spreads.across(source)], entry)
                tests.append(is_equal(worker, column))
            elif each is None or (store.join and each in nest.summed):
                if worker not in used and not self.is_one_thread:
                    tests.append(is_equal(worker, 0))
            elif side or not self._is_padding(nest, store, each, new[each]):
                tests.append(is_below(new[each], extent(each)))
        return all_of(*tests)

    def _is_padding(self, nest: Nest, store: Store, across: Node, entry: Node) -> bool:
        """Tell whether the turns past the end of the counter that is spread `across` only store into padding."""
        buffer = store.buffer
        if buffer.argument or not self.plan.is_own(nest, Access(buffer, store.index), 0):
            return False
        whole_axis = extent(across) == buffer.shape[self.plan.spreads.across(buffer)]
        return whole_axis and entry.high < self.memory.shape(buffer)[-1]


def _in_pairs(join: str, parts: Sequence[Node]) -> Node:
    """Join neighbouring parts, and then their results, until one is left."""
    while len(parts) > 1:
        pairs = (parts[at : at + 2] for at in range(0, len(parts), 2))
        parts = [functools.reduce(functools.partial(joined, join), pair) for pair in pairs]
    return parts[0]
