"""What a flag takes: a number, or a value, a list or a range."""

import math
from decimal import Decimal, InvalidOperation
from typing import Any, ClassVar

import click

MAX_RANGE = 2**22


class Number(click.ParamType):
    """A number, as an int if it is whole, so that 1e6 counts steps. The library checks its range."""

    name = "integer"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int | float:
        try:
            number = Decimal(str(value))
            return int(number) if number.is_finite() and number.adjusted() < 30 and number % 1 == 0 else float(number)
        except (InvalidOperation, ValueError):
            hint = "; only a model's parameters take lists" if "," in str(value) else ""
            self.fail(f"{value!r} is not a number{hint}", param, ctx)


class Replicas(Number):
    """A count, or `first:end` for those from the first up to the end."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        ends = [Number.convert(self, part, param, ctx) for part in str(value).split(":")]
        if len(ends) > 1 and (len(ends) > 2 or not all(isinstance(end, int) for end in ends)):
            self.fail(f"a range of replicas is first:end, such as 256:1024, not {value!r}", param, ctx)
        return ends[0] if len(ends) == 1 else range(*map(int, ends))


class Errors(click.ParamType):
    name = "name=error,..."

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> dict[str, float]:
        pairs = [part.rpartition("=") for part in value.split(",")]
        if not all(name for name, _, _ in pairs):
            self.fail(f"write each observable's name and error, such as mean=1e-3, not {value!r}", param, ctx)
        return {name.strip(): Number().convert(error, param, ctx) for name, _, error in pairs}


class Values(click.ParamType):
    """One value, or a list from `a,b,c` or `first:last:points[:log]`, of the kind of the parameter's default."""

    NAMES: ClassVar = {bool: "yes|no", int: "integer", float: "real", str: "name"}

    def __init__(self, kind: type) -> None:
        self.kind, self.name = kind, self.NAMES[kind]

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if ":" in value and self.kind in (int, float):
            return self._range(value, param, ctx)
        values = [self._one(part.strip(), param, ctx) for part in value.removesuffix(",").split(",")]
        return values if "," in value else values[0]

    def _one(self, text: str, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            value: Any = {bool: click.BOOL, str: click.STRING}.get(self.kind, Number()).convert(text, param, ctx)
        except click.BadParameter:
            wanted = "yes or no" if self.kind is bool else "a number, a list such as 8,12, or a range such as 6:20:15"
            self.fail(f"{text!r} is not {wanted}", param, ctx)
        return float(value) if self.kind is float else value

    def _range(self, text: str, param: click.Parameter | None, ctx: click.Context | None) -> list[Any]:
        parts = [Number().convert(part, param, ctx) for part in text.removesuffix(":log").split(":")]
        if len(parts) != 3 or not all(map(math.isfinite, parts)) or parts[2] not in range(2, MAX_RANGE + 1):
            self.fail(
                f"a range is first:last:points, or that and :log, with 2 to {MAX_RANGE} points, not {text!r}",
                param,
                ctx,
            )
        if text.endswith(":log"):
            if parts[0] * parts[1] <= 0:
                self.fail(f"a logarithmic range cannot reach or cross 0, as {text!r} does", param, ctx)
            spaced = (parts[0] * (parts[1] / parts[0]) ** (index / (parts[2] - 1)) for index in range(int(parts[2])))
            return list(dict.fromkeys(round(own) if self.kind is int else float(f"{own:.12g}") for own in spaced))
        # In decimal arithmetic, 0.1:0.5:5 holds 0.3 and not 0.30000000000000004.
        first, last, points = (Decimal(str(part)) for part in parts)
        values = (first + (last - first) * index / (points - 1) for index in range(int(points)))
        return [float(value) if self.kind is float else self._one(str(value), param, ctx) for value in values]
