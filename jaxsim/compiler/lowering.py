"""Turns operations into loop nests.

An array that is read once is not stored: its expression goes into that of its reader. Each stored array gets a buffer
of its own, and loops hand their carries on by copies. Later passes remove what that has in excess.
"""

import collections
import contextlib
import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from jaxsim.compiler import views
from jaxsim.compiler.coverage import REDUCTIONS
from jaxsim.compiler.expressions import (
    BOOL,
    INDEX,
    Node,
    apply,
    as_index,
    clamped,
    constant,
    counter,
    is_below,
    load,
    select,
)
from jaxsim.compiler.nests import (
    LAUNCH_TURNS,
    TINY,
    USUAL_TURNS,
    Block,
    Branch,
    Buffer,
    Copy,
    Index,
    Loop,
    Nest,
    Store,
    filling,
    indices_over,
)
from jaxsim.compiler.operations import Operation, Program, Variable
from jaxsim.compiler.views import View, long_axes, made_of, view_of

CHEAP, DEEPEST = 12, 40
"""A formula of the index alone is computed anew if it is `CHEAP`. A chain of views is stored once it is `DEEPEST`."""

SMALL_TABLE = 256
"""A constant part of a table up to this size is replaced by a select over all entries, and not by stores."""


def lowered(program: Program, inputs: Sequence[Buffer], outputs: Sequence[Buffer]) -> Block:
    """Return the statements that compute a program from one list of buffers into another, which may overlap."""
    lowering = _Lowering(collections.Counter(program.reads()))
    given = [view_of(buffer, variable.shape) for buffer, variable in zip(inputs, program.inputs, strict=True)]
    lowering.assign(outputs, lowering.run(program, given))
    return lowering.block


def identity(join: str, dtype: np.dtype) -> Node:
    """Return the total of no terms."""
    if join in ("max", "min"):
        limits = (
            (-np.inf, np.inf)
            if dtype.kind == "f"
            else (0, 1)
            if dtype == BOOL
            else (np.iinfo(dtype).min, np.iinfo(dtype).max)
        )
        return constant(limits[join == "min"], dtype)
    return constant(np.array({"and": -1, "mul": 1}.get(join, 0)).astype(dtype), dtype)


def joined(join: str, total: Node, term: Node) -> Node:
    """Return a total with one more term."""
    if term.kind == "product":
        return apply("fma", total.dtype, *term.operands, total)
    return apply(join, total.dtype, total, term)


def _buffer_for(array: Variable | View) -> Buffer:
    return Buffer(long_axes(array.shape, array.shape), array.dtype)


class _Lowering:
    def __init__(self, uses: collections.Counter[Variable]) -> None:
        self.uses = uses
        self.block: Block = []
        self.outermost = self.block
        self.views: dict[Variable, View] = {}

    def run(self, program: Program, inputs: Sequence[View]) -> list[View]:
        self.views.update(zip(program.inputs, inputs, strict=True))
        for place, operation in enumerate(program.operations):
            if operation.name == "put":
                self._read_ahead(self._read(operation.inputs[0]), program.operations[:place])
            results = self._results(operation, [self._read(variable) for variable in operation.inputs])
            for variable, view in zip(operation.outputs, results, strict=True):
                wanted = variable in program.outputs or self._is_worth_storing(view, self.uses[variable])
                self.views[variable] = self._stored(view) if wanted and operation.name != "product" else view
        return [self._read(variable) for variable in program.outputs]

    def assign(self, targets: Sequence[Buffer], values: Sequence[View]) -> None:
        """Write all targets at once, so that each value is the one from before."""
        changed = [(target, value) for target, value in zip(targets, values, strict=True) if value.buffer is not target]
        sources = [self._copied(value) if value.buffer in (None, *targets) else value.buffer for _, value in changed]
        pairs = zip(changed, sources, strict=True)
        self.block += [Copy(target, source) for (target, _), source in pairs if source and target.size]

    def _read(self, variable: Variable) -> View:
        if variable not in self.views:
            self.views[variable] = views.constant_view(np.asarray(variable.constant))
        return self.views[variable]

    def _read_ahead(self, table: View, earlier: Sequence[Operation]) -> None:
        """Store the small parts of a table that were asked for so far, so that it can then be written in place."""
        for variable in (
            variable for operation in earlier for variable in operation.outputs if operation.name != "product"
        ):
            if table.buffer in (view := self.views[variable]).reads and TINY * view.size < table.size:
                self.views[variable] = self._stored(view)

    def _is_worth_storing(self, view: View, uses: int) -> bool:
        """Tell whether it is computed twice, or would keep arrays alive that could else be overwritten."""
        if view.depth > DEEPEST or (uses > 1 and view.cost > (0 if view.reads else CHEAP)):
            return True
        sizes = [buffer.size for buffer in view.reads if buffer.values is None]
        return view.cost > 0 and view.size > 2 * TINY and sum(size >= view.size for size in sizes) > 1

    def _stored(self, view: View) -> View:
        return view if view.buffer else view_of(self._copied(view), view.shape)

    def _copied(self, view: View) -> Buffer:
        buffer = _buffer_for(view)
        if view.size:
            self.block.append(
                Copy(buffer, view.buffer) if view.buffer else filling(buffer, view.reshaped(buffer.shape).at)
            )
        return buffer

    def _cheap(self, view: View) -> View:
        """Return the view in a form whose entries can be read many times."""
        return self._stored(view) if view.cost > (0 if view.reads else CHEAP) else view

    @contextlib.contextmanager
    def _new_block(self) -> Iterator[Block]:
        outer, self.block = self.block, []
        yield self.block
        self.block = outer

    def _results(self, operation: Operation, operands: list[View]) -> Sequence[View]:
        name, result = operation.name, operation.outputs[0]
        if operation.bodies:
            return getattr(self, f"_{name}")(operation, operands)
        if not result.size:
            return [view_of(_buffer_for(result), result.shape)]
        if name in ("take", "put"):
            return [getattr(self, f"_{name}")(*operands, **operation.settings)]
        if name in REDUCTIONS:
            return [self._reduced(operands[0], REDUCTIONS[name], operation.settings["axes"])]
        if name != "concatenate":
            operands = [self._cheap(view) if view.size < result.size else view for view in operands]
        return [views.result_of(operation, operands)]

    def _reduced(self, terms: View, join: str, axes: Sequence[int]) -> View:
        kept = [axis for axis in range(len(terms.shape)) if axis not in axes]
        shape, summed = (tuple(terms.shape[axis] for axis in part) for part in (kept, axes))
        order, count = np.argsort([*kept, *axes]), math.prod(summed)

        def total_at(index: Index) -> Node:
            inner = (tuple(map(as_index, places)) for places in np.ndindex(*summed))
            each = [terms.at(tuple((*index, *places)[axis] for axis in order)) for places in inner]
            return functools.reduce(functools.partial(joined, join), each or [identity(join, terms.dtype)])

        counters, indices = indices_over(terms.shape)
        if count <= TINY or not any(indices[0][axis] in counters for axis in axes):
            return made_of([terms], shape, terms.dtype, total_at, (count - 1) * (terms.cost + 1) if count else 0)
        total = Buffer(long_axes(shape, shape), terms.dtype)
        stores = (Store(total, long_axes([at[axis] for axis in kept], shape), terms.at(at), join) for at in indices)
        self.block.append(Nest(counters, tuple(stores)))
        return view_of(total, shape)

    def _take(self, table: View, *starts: View, axes: tuple) -> View:
        """Unless its places are known, it is stored at once, since the table may soon be overwritten."""
        (shape, rules), table = axes, self._cheap(table)
        found = made_of([table, *starts], shape, table.dtype, lambda index: table.at(_place(rules, starts, index)))
        return self._stored(found) if any(start.reads for start in starts) else found

    def _put(self, table: View, *operands: View, axes: tuple, how: str | None, unique: bool) -> View:
        (shape, rules), values = axes, operands[-1]
        count = sum(rule.last_start is not None for rule in rules)
        if not values.size:
            return table
        if (
            unique
            and not any(operand.reads for operand in operands[:-1])
            and table.size <= max(SMALL_TABLE, 8 * values.size)
        ):
            return _with_window(table, rules, [self._cheap(operand) for operand in operands], count, how)
        if unique:
            counters, indices = indices_over(shape)
        else:  # One thread makes such stores, so all threads compute their operands first.
            operands = tuple(map(self._cheap, operands))
            indices = [tuple(map(counter, shape))]
            counters = long_axes(indices[0], shape)
        operands = tuple(self._stored(view) if view.reads & table.reads else view for view in operands)
        target, stores = self._copied(table), []
        for index in indices:
            place, new = long_axes(_place(rules, operands[:count], index), table.shape), operands[-1].at(index)
            when = operands[count].at(index) if len(operands) > count + 1 else None
            stores.append(
                Store(target, place, apply(how, new.dtype, load(target, place), new) if how else new, None, when)
            )
        self.block.append(Nest(counters, tuple(stores), partial=True, ordered=not unique))
        return view_of(target, table.shape)

    def _while(self, operation: Operation, starts: list[View]) -> list[View]:
        (test, body), carry = operation.bodies, [view_of(self._copied(start), start.shape) for start in starts]
        with self._new_block() as head:
            (going,) = self.run(test, carry)
            flag = self._copied(self._reduced(going, "or", range(len(going.shape))))
        with self._new_block() as turn:
            ends = self.run(body, carry)
            if going.size > 1:  # Under `vmap`, the test has the carry's first axes.
                ends = [_where(going, new, old) for new, old in zip(ends, carry, strict=True)]
            self.assign(_buffers(carry), ends)
        self.block.append(Loop(flag, (head, turn), LAUNCH_TURNS if self.block is self.outermost else USUAL_TURNS))
        return carry

    def _scan(self, operation: Operation, operands: list[View]) -> list[View]:
        length, carried = operation.settings["length"], operation.settings["carried"]
        carry = [view_of(self._copied(start), start.shape) for start in operands[:carried]]
        rows, blanks = map(self._cheap, operands[carried:]), operation.outputs[carried:]
        stacks = [self._stored(views.constant_view(np.zeros(blank.shape, blank.dtype))) for blank in blanks]
        if not length:
            return [*carry, *stacks]
        done, flag = Buffer((), INDEX), Buffer((), BOOL)
        row = clamped(load(done, ()), length - 1)
        row = row * -1 + (length - 1) if operation.settings["reverse"] else row
        now = [stack.moved(stack.shape[1:], lambda index: (row, *index)) for stack in rows]
        self.block.append(filling(done, lambda _: as_index(0)))
        with self._new_block() as turn:
            ends = self.run(operation.bodies[0], [*carry, *(self._stored(view) for view in now)])
            for stack, end in zip(_buffers(stacks), ends[carried:], strict=True):
                counters, indices = indices_over(end.shape)
                stores = [Store(stack, long_axes((row, *at), (length, *end.shape)), end.at(at)) for at in indices]
                turn += [Nest(counters, tuple(stores), partial=True)] if stores else []
            self.assign(_buffers(carry), ends[:carried])
            turn.append(filling(done, lambda _: apply("add", INDEX, load(done, ()), as_index(1))))
        head: Block = [filling(flag, lambda _: apply("lt", BOOL, load(done, ()), as_index(length)))]
        self.block.append(Loop(flag, (head, turn), length))
        return [*carry, *stacks]

    def _cond(self, operation: Operation, operands: list[View]) -> list[View]:
        results, which = [_buffer_for(variable) for variable in operation.outputs], self._cheap(operands[0]).at(())

        def from_branch(number: int) -> None:
            if number == len(operation.bodies) - 1:
                return self.assign(results, self.run(operation.bodies[number], []))
            flag = Buffer((), BOOL)
            self.block.append(filling(flag, lambda _: apply("le", BOOL, which, constant(number, which.dtype))))
            with self._new_block() as taken:
                self.assign(results, self.run(operation.bodies[number], []))
            with self._new_block() as others:
                from_branch(number + 1)
            self.block.append(Branch(flag, (taken, others)))

        from_branch(0)
        return [view_of(buffer, variable.shape) for buffer, variable in zip(results, operation.outputs, strict=True)]


def _buffers(stored: Sequence[View]) -> list[Buffer]:
    return [view.buffer for view in stored if view.buffer]


def _place(rules: Sequence, starts: Sequence[View], index: Index) -> Index:
    """Return the place in a table of the entry at this index of the values that are taken or put."""
    given = iter(starts)
    return tuple(
        (as_index(0) if last is None else clamped(next(given).at(index), last)) + (0 if along is None else index[along])
        for last, along in rules
    )


def _with_window(table: View, rules: Sequence, operands: Sequence[View], count: int, how: str | None) -> View:
    """Return a table in which one window, whose corner is known, has other values. `count` operands are starts."""
    values = operands[-1]
    origin = (as_index(0),) * len(values.shape)
    corner = _place(rules, operands[:count], origin)

    def at(index: Index) -> Node:
        inside, source = constant(True, BOOL), list(origin)
        for place, first, rule in zip(index, corner, rules, strict=True):
            length = 1 if rule.runs_along is None else values.shape[rule.runs_along]
            for test in is_below(first - 1, place), is_below(place, first + length):
                inside = apply("and", BOOL, inside, test)
            if length > 1:
                source[rule.runs_along] = place - first
        for flags in operands[count:-1]:
            inside = apply("and", BOOL, inside, flags.at(origin))
        old, new = table.at(index), values.at(tuple(source))
        return select(inside, apply(how, old.dtype, old, new) if how else new, old)

    return made_of([table, values], table.shape, table.dtype, at, int(how is not None))


def _where(test: View, yes: View, no: View) -> View:
    return made_of(
        [test, yes, no], no.shape, no.dtype, lambda at: select(test.broadcast_at(at), yes.at(at), no.at(at)), 1
    )
