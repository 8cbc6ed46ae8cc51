"""The walk through a program, which writes its statements.

An array that is used once is never stored: its expression goes into its user's. Where the lanes part, at a branch or a
loop of their own, all go both ways, and each keeps the results that are meant for it.
"""

import contextlib
import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from jaxsim.engine.backends.kernel import primitives
from jaxsim.engine.backends.kernel.flatten import Operation, Program, Variable
from jaxsim.engine.backends.kernel.primitives import FORMULAS, REDUCTIONS, elementwise, formula
from jaxsim.engine.backends.kernel.text import ALONG_ARRAYS, Style, Text
from jaxsim.engine.backends.kernel.values import SMALL, Index, Value, literal, made_of, unflat
from jaxsim.engine.backends.kernel.variation import Variation, loop_parts, scan_parts

CHEAP, DEEPEST = 8, 40
"""Costs of an expression."""

FEW, CHAINS = 16, 4
"""The entries among which a select is faster than an index; a sum's partial sums."""

_BOOL = np.dtype(bool)


class Walk(Text):
    def __init__(self, style: Style) -> None:
        super().__init__(style)
        self.variation = Variation()
        self.active: Value | None = None
        """The lanes that are meant to be here, unless all are."""
        self.names: set[str] = set()

    def run(self, program: Program, inputs: Sequence[Value]) -> list[Value]:
        uses = program.uses()
        values = {variable: value for variable, value in zip(program.inputs, inputs, strict=True) if uses[variable]}

        def read(variable: Variable) -> Value:
            if variable not in values:
                values[variable] = self.constant(np.asarray(variable.constant))
            uses[variable] -= 1
            return values[variable] if uses[variable] else values.pop(variable)

        with self.keeping(values.values()), self.styled(program.size()):
            for operation in program.operations:
                self.names.add(operation.name)
                self.held.append(operands := list(map(read, operation.inputs)))
                for variable, value in zip(operation.outputs, self._results(operation, [*operands]), strict=True):
                    if uses[variable]:
                        values[variable] = self._settled(value, uses[variable])
                self.held.pop()
        self.held[-1] += (outputs := list(map(read, program.outputs)))
        return outputs

    def _settled(self, value: Value, uses: int) -> Value:
        """A small part of a large array is copied out, so that the array is free to be written."""
        if value.size == 1:
            return self.computed(value) if value.cost or value.reads else value
        part = value.size <= SMALL and any(own.size > SMALL for own in value.reads) and value.size < 2 * FEW
        # Whole numbers come out the same each time, and a few operations cost less than a pass through memory.
        again = (
            value.size > (FEW if self.style == ALONG_ARRAYS else SMALL)
            and value.dtype.kind != "f"
            and value.cost <= CHEAP
        )
        return self.stored(value) if part or value.cost > DEEPEST or (value.cost and uses > 1 and not again) else value

    def _results(self, operation: Operation, operands: list[Value]) -> Sequence[Value]:
        if operation.bodies or operation.name in ("take", "put"):
            return getattr(self, f"_{operation.name}")(operation, operands)
        if operation.name in REDUCTIONS:
            return [self._reduced(operands[0], REDUCTIONS[operation.name], operation.settings["axes"])]
        size = math.prod(operation.outputs[0].shape) * (operation.name != "concatenate")
        operands = [self.computed(own) if own.cost and own.size < size else own for own in operands]
        return [primitives.expression(operation, operands)]

    def _reduced(self, value: Value, how: str, axes: Sequence[int]) -> Value:
        kept = [axis for axis in range(len(value.shape)) if axis not in axes]
        shape, summed = (tuple(value.shape[axis] for axis in own) for own in (kept, axes))
        if math.prod(summed) == 1:
            return value.reshaped(shape)
        if self.style == ALONG_ARRAYS and value.dtype.kind in "iu" and value.cost and value.size > SMALL:
            value = self.copied(value)  # LLVM would make a count into selects of the sum, which it cannot vectorise.
        total, order = self.fresh(shape, value.dtype, value.varying), np.argsort([*kept, *axes])
        loose = (self.style, how, value.dtype.kind) == (ALONG_ARRAYS, "add", "f")
        join = functools.partial(
            formula, "add_in_any_order({all})" if loose else FORMULAS[how], value.dtype, value.varying
        )
        with self.rows(shape, math.prod(summed) * (value.cost + 1)) as row:
            for index in row:
                self.say(
                    f"{value.type()} {(own := self.name('s'))} = {literal(primitives.identity(how, value.dtype))};"
                )
                with self.rows(summed, value.cost, inner=value.size > SMALL) as inner:
                    terms = [value.at(tuple((*index, *at)[axis] for axis in order)) for at in inner]
                    chains = [functools.reduce(join, terms[first::CHAINS]) for first in range(min(CHAINS, len(terms)))]
                    if chains := chains + [own] * (len(terms) < math.prod(summed)):
                        self.say(f"{own} = {functools.reduce(join, chains)};")
                self.say(f"{total.at(index)} = {own};")
        return total

    def _take(self, operation: Operation, operands: list[Value]) -> list[Value]:
        table, places = operands
        varying = table.varying or places.varying
        if table.size <= FEW:
            table, places = (self.computed(own) if own.cost else own for own in operands)
            return [
                self.computed(
                    made_of(
                        [table, places],
                        places.shape,
                        table.dtype,
                        functools.partial(_picked, table, places),
                        table.size,
                    )
                )
            ]
        table = table if table.memory else self.copied(table)

        def at(index: Index) -> str:
            assert table.memory is not None
            table.memory.touched.add(place := places.at(index))
            return f"take({table.memory.name}, {place})" if places.varying else table.memory.entry(place)

        gathers = places.varying and self.style != ALONG_ARRAYS
        found = Value(places.shape, table.dtype, varying, at, table.reads | places.reads, 1 + 30 * gathers)
        return [self.computed(found) if gathers or places.size <= SMALL else found]

    def _put(self, operation: Operation, operands: list[Value]) -> list[Value]:
        varying, how = any(own.varying for own in operands), FORMULAS.get(operation.settings["how"], "{1}")
        places, values, *inside = (
            self.computed(own) if operands[0].memory in own.reads else own for own in operands[1:]
        )
        table = self.owned(operands[0], varying)
        assert table.memory is not None

        def updated(old: str, new: str, *tests: str) -> str:
            new = formula(how, table.dtype, varying, old, new)
            return f"pick({' & '.join(tests)}, {new}, {old})" if tests else new

        with self.rows(places.shape, values.cost + min(table.size, FEW) + 30 * places.varying, apart=False) as row:
            for index in row:
                place, new = (
                    self.named(places.type(), places.at(index)),
                    self.named(table.type(), values.entry(index, varying)),
                )
                tests = [own.entry(index, places.varying) for own in inside]
                if table.size > FEW:
                    old = self.named(table.type(), f"take({table.memory.name}, {place})")
                    self.say(f"put({table.memory.name}, {place}, {updated(old, new, *tests)});")
                for at in range(table.size * (table.size <= FEW)):
                    own = table.memory.entry(at)
                    self.say(f"{own} = {updated(own, new, *tests, f'truth({place} == {at})')};")
        return [table]

    def _while(self, operation: Operation, operands: list[Value]) -> list[Value]:
        (test, body), (varying, parting) = operation.bodies, self.variation.of_while(operation, operands)
        asked, fixed, starts = loop_parts(operation, operands)
        with self._looping([*asked, *fixed], starts, varying) as (constants, carry), self.block("while (true)"):
            with self.keeping(carry):
                (going,) = self.run(test, [*constants[: len(asked)], *carry])
                going = self.computed(going) if going.cost or going.reads else going
                some = self._among_active(self._reduced(going, "or", range(len(going.shape))))
            self.say(f"if (!any({some.at(())})) break;")
            if not parting and not going.shape:
                self.assign(carry, self.run(body, [*constants[len(asked) :], *carry]))
            else:
                with self.keeping(carry), self._only(some):
                    ends = self.run(body, [*constants[len(asked) :], *carry])
                self._assign_where(going, carry, ends)
        return carry

    def _scan(self, operation: Operation, operands: list[Value]) -> list[Value]:
        fixed, starts, rows = scan_parts(operation, operands)
        varying, length = self.variation.of_scan(operation, operands), operation.settings["length"]
        stacked = zip(operation.outputs[len(starts) :], varying[len(starts) :], strict=True)
        stacks = [self.fresh(own.shape, own.dtype, flag) for own, flag in stacked]
        with (
            self._looping([*fixed, *rows], starts, varying) as (constants, carry),
            self.counting(length, apart=False) as turn,
        ):
            turn = f"({length - 1} - {turn})" if operation.settings["reverse"] else turn
            now = [_row(own, turn) for own in constants[len(fixed) :]]
            ends = self.run(operation.bodies[0], [*constants[: len(fixed)], *carry, *now])
            for stack, end in zip(stacks, ends[len(carry) :], strict=True):
                with self.rows(end.shape, end.cost) as row:
                    for index in row:
                        self.say(f"{stack.at((turn, *index))} = {end.entry(index, stack.varying)};")
            self.assign(carry, ends[: len(carry)])
        return [*carry, *stacks]

    def _cond(self, operation: Operation, operands: list[Value]) -> list[Value]:
        index, *given = operands
        results: list[Value] = []
        for place, (variable, varying) in enumerate(
            zip(operation.outputs, self.variation.of_cond(operation, operands), strict=True)
        ):
            # A result that some branch hands on unchanged stays where it is.
            handed = [
                own.inputs.index(own.outputs[place]) for own in operation.bodies if own.outputs[place] in own.inputs
            ]
            if handed and given[at := handed[0]].size > SMALL and given[at].varying == varying:
                given[at] = self.owned(given[at], varying, [*results, *given[:at], *given[at + 1 :]])
                results.append(given[at])
            else:
                results.append(self.fresh(variable.shape, variable.dtype, varying))
        for number, branch in enumerate(operation.bodies):
            taken = self.computed(elementwise(f"truth({{0}} == {number})", _BOOL, index))
            some = self._among_active(taken)
            with self.block(f"if (any({some.at(())}))"):
                if not index.varying:
                    self.assign(results, self.run(branch, given))
                    continue
                with self.keeping(given), self._only(some):
                    ends = self.run(branch, given)
                self._assign_where(taken, results, ends)
        return results

    @contextlib.contextmanager
    def _looping(
        self, fixed: Sequence[Value], starts: Sequence[Value], varying: Sequence[bool]
    ) -> Iterator[tuple[list[Value], list[Value]]]:
        """A loop's constants, and its carry in memory of its own."""
        constants = [self.computed(own) if own.cost else own for own in fixed]
        carry: list[Value] = []
        with self.keeping(constants):
            for place, start in enumerate(starts):
                others = [*carry, *starts[place + 1 :]]
                carry.append(
                    self.owned(start, varying[place], others)
                    if start.size > SMALL
                    else self.copied(start, varying[place])
                )
            yield constants, carry

    @contextlib.contextmanager
    def _only(self, lanes: Value) -> Iterator[None]:
        before, self.active = self.active, lanes
        yield
        self.active = before

    def _among_active(self, test: Value) -> Value:
        return self.computed(test if self.active is None else elementwise(FORMULAS["and"], _BOOL, test, self.active))

    def _assign_where(self, test: Value, targets: Sequence[Value], values: Sequence[Value]) -> None:
        """The test has the targets' first axes."""

        def chosen(old: Value, new: Value) -> Value:
            spread = test.moved(old.shape, lambda index: index[: len(test.shape)])
            return new if new.memory is old.memory else elementwise("pick({all})", old.dtype, spread, new, old)

        self.assign(targets, list(map(chosen, targets, values)))


def _row(stack: Value, turn: str) -> Value:
    return stack.moved(stack.shape[1:], lambda index: (turn, *index))


def _picked(table: Value, places: Value, index: Index) -> str:
    entries = [table.entry(unflat(at, table.shape), places.varying) for at in range(table.size)]
    tests = (f"pick(truth({places.at(index)} == {at}), {entry}, " for at, entry in enumerate(entries[:-1]))
    return "".join(tests) + entries[-1] + ")" * (table.size - 1)
