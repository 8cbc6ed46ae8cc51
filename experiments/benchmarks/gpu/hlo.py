"""Counts the work in the text of a compiled program. That text is no stable interface of XLA.

Each kernel and each copy is an operation. Its bytes are those of its operands and results, whatever the caches hold.
A sync is a wait for the host: at each branch, and at each test of a loop whose length is data.
"""

import dataclasses
import math
import re
from collections.abc import Mapping
from typing import NamedTuple

_NO_WORK = {
    "parameter",
    "constant",
    "tuple",
    "get-tuple-element",
    "bitcast",
    "after-all",
    "opt-barrier",
    "add-dependency",
}
_READS_A_PART = {"slice", "dynamic-slice", "gather"}
_IN_PLACE = {"dynamic-update-slice": 1, "scatter": -1}
"""Which operand each of these writes into its first."""


@dataclasses.dataclass(frozen=True)
class Counts:
    operations: float = 0
    syncs: float = 0
    megabytes: float = 0

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(*map(sum, zip(dataclasses.astuple(self), dataclasses.astuple(other), strict=True)))

    def __mul__(self, factor: float) -> "Counts":
        return Counts(*(factor * own for own in dataclasses.astuple(self)))


class Instruction(NamedTuple):
    name: str
    size: int
    kind: str
    operands: list[str]
    settings: str

    def called(self, role: str) -> list[str]:
        found = re.search(rf"\b{role}=(\{{.*?\}}|\S+)", self.settings)
        return _names(found[1]) if found else []

    def scope(self) -> str:
        """The innermost `jax.named_scope` around a loop or a branch."""
        found = re.search(r'op_name="[^"]*?(\w+)\)*/(?:while|cond)"', self.settings)
        return found[1] if found else ""


def count(text: str, turns: Mapping[str, float]) -> Counts:
    """The work of one call. A loop whose length is data takes the `turns` of its scope, or else one.

    Of a branch the dearest way counts, or the cheapest if its scope has no turns.
    """
    code = _computations(text)

    def of_all(names: list[str]) -> Counts:
        return sum((of(own) for name in names for own in code[name]), Counts())

    def of(step: Instruction) -> Counts:
        if step.kind == "while":
            body = of_all(step.called("body"))
            if known := re.search(r'"known_trip_count":\{"n":"(\d+)"', step.settings):
                return body * int(known[1])
            test = of_all(step.called("condition")) + Counts(syncs=1)
            return test + (body + test) * turns.get(step.scope(), 1)
        if step.kind == "conditional":
            ways = [of_all([name]) for name in step.called("branch_computations")]
            ways = ways or [of_all(step.called(f"{way}_computation")) for way in ("true", "false")]
            return Counts(syncs=1) + (max if turns.get(step.scope(), 1) else min)(ways, key=lambda way: way.megabytes)
        if step.kind == "call":
            return of_all(step.called("to_apply"))
        if step.kind in _NO_WORK:
            return Counts()
        if step.kind == "fusion":
            return Counts(1, 0, _traffic(code[step.called("calls")[0]]) / 1e6)
        return Counts(1, 0, (step.size + (sum(map(sizes.get, step.operands)) or step.size)) / 1e6)

    sizes = {step.name: step.size for steps in code.values() for step in steps}
    return of_all(["ENTRY"])


def _traffic(kernel: list[Instruction]) -> int:
    """A kernel reads only the slices that it takes, and writes only the part that it updates."""
    steps, root = {step.name: step for step in kernel}, kernel[-1]

    def read_of(source: Instruction) -> int:
        parts = []
        for user in (step for step in kernel if source.name in step.operands):
            first = user.operands[0] == source.name
            if user.kind == "bitcast" and user is not root:
                parts.append(read_of(user))
            elif not (first and user.kind in _IN_PLACE):
                parts.append(user.size if first and user.kind in _READS_A_PART else source.size)
        return min(source.size, sum(parts))

    written = root.size
    for step in sorted(kernel, key=lambda step: -step.size):
        if step.kind in _IN_PLACE and step.size <= written:
            written -= step.size - steps[step.operands[_IN_PLACE[step.kind]]].size
    return written + sum(read_of(step) for step in kernel if step.kind == "parameter")


def _computations(text: str) -> dict[str, list[Instruction]]:
    code: dict[str, list[Instruction]] = {}
    for line in text.splitlines():
        if head := re.match(r"(?:(ENTRY) )?%(\S+) .*\{$", line):
            steps = code[head[1] or head[2]] = []
        elif found := re.match(r" +(?:ROOT )?%(\S+) = (.*?) ([a-z][\w-]*)\((.*?)\)(.*)", line):
            name, shape, kind, operands, settings = found.groups()
            steps.append(Instruction(name, _bytes(shape), kind, _names(operands), settings))
    return code


def _names(text: str) -> list[str]:
    return re.findall(r"%([\w.-]+)", text)


def _bytes(shape: str) -> int:
    arrays = re.findall(r"\b[a-z]+(\d*)\[([\d,]*)\]", shape)
    return sum(
        max(int(bits or 8) // 8, 1) * math.prod(map(int, filter(None, sizes.split(",")))) for bits, sizes in arrays
    )
