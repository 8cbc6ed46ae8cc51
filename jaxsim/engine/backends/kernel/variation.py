"""Which results of a loop or a branch differ between the lanes. That must be known before its body is written."""

import itertools
from collections.abc import Sequence
from typing import Any, TypeVar

from jaxsim.engine.backends.kernel.flatten import Operation, Program

Item = TypeVar("Item")
Flags = list[bool]

TOGETHER = "chunks"
"""The scope of a loop whose further turns do a lane no harm, so that all go on until the last one is done."""


def loop_parts(operation: Operation, operands: list[Item]) -> tuple[list[Item], list[Item], list[Item]]:
    """The constants of a while loop's test and of its body, and its carry."""
    first, second = itertools.accumulate(operation.settings[name] for name in ("cond_nconsts", "body_nconsts"))
    return operands[:first], operands[first:second], operands[second:]


def scan_parts(operation: Operation, operands: list[Item]) -> tuple[list[Item], list[Item], list[Item]]:
    """Its constants, carry and rows. Versions of JAX differ in how they count those, but rows have one more axis."""
    body = operation.bodies[0]
    rows, stacks = (
        sum(len(ours.shape) != len(theirs.shape) for ours, theirs in zip(*pair, strict=True))
        for pair in [(operation.inputs, body.inputs), (operation.outputs, body.outputs)]
    )
    end = len(operands) - rows
    first = end - (len(body.outputs) - stacks)
    return operands[:first], operands[first:end], operands[end:]


class Variation:
    """Its methods take operands that have the attribute `varying`, or such flags themselves."""

    def __init__(self) -> None:
        self._known: dict[Any, Flags] = {}

    def of_program(self, program: Program, inputs: Sequence[bool]) -> Flags:
        if (key := (program, *inputs)) not in self._known:
            varying = set(itertools.compress(program.inputs, inputs))
            for operation in program.operations:
                flags = [own in varying for own in operation.inputs]
                if operation.name == "while":
                    flags = self.of_while(operation, flags)[0]
                elif operation.bodies:
                    flags = getattr(self, f"of_{operation.name}")(operation, flags)
                else:
                    flags = [any(flags)]
                varying.update(itertools.compress(operation.outputs, flags))
            self._known[key] = [own in varying for own in program.outputs]
        return self._known[key]

    def of_while(self, operation: Operation, operands: Sequence[Any]) -> tuple[Flags, bool]:
        """The carry's flags, and whether the lanes leave the loop at different turns."""
        (test, body), (asked, fixed, carry) = operation.bodies, loop_parts(operation, _flags(operands))
        carry = self._settled(body, fixed, carry, [])
        if self.of_program(test, [*asked, *carry])[0] and operation.settings["scope"] != TOGETHER:
            return [True] * len(carry), True
        return carry, False

    def of_scan(self, operation: Operation, operands: Sequence[Any]) -> Flags:
        return self._settled(operation.bodies[0], *scan_parts(operation, _flags(operands)))

    def of_cond(self, operation: Operation, operands: Sequence[Any]) -> Flags:
        index, *given = _flags(operands)
        return [
            index or any(own) for own in zip(*(self.of_program(own, given) for own in operation.bodies), strict=True)
        ]

    def _settled(self, body: Program, fixed: Flags, carry: Flags, rows: Flags) -> Flags:
        ends = self.of_program(body, [*fixed, *carry, *rows])
        wider = [old or new for old, new in zip(carry, ends, strict=False)]
        return [*carry, *ends[len(carry) :]] if wider == carry else self._settled(body, fixed, wider, rows)


def _flags(operands: Sequence[Any]) -> Flags:
    return [getattr(own, "varying", own) for own in operands]
