"""A model's parameters as flags, each of which takes a value, a list or a range."""

import contextlib
import dataclasses
import difflib
import inspect
import math
import re
import signal
import threading
from collections.abc import Collection, Iterator
from decimal import Decimal, InvalidOperation
from typing import TYPE_CHECKING, Any, ClassVar

import click

import jaxsim as js
from jaxsim.cli import cluster
from jaxsim.cli.sources import find_model

if TYPE_CHECKING:
    from jaxsim.model import Model

MAX_RANGE = 100_000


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


class Values(click.ParamType):
    """One value, or a list of them from `a,b,c` or `first:last:points`, of the kind of the parameter's default."""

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
        parts = [Number().convert(part, param, ctx) for part in text.split(":")]
        if len(parts) != 3 or not all(map(math.isfinite, parts)) or parts[2] not in range(2, MAX_RANGE + 1):
            self.fail(f"a range is first:last:points, with 2 to {MAX_RANGE} points, not {text!r}", param, ctx)
        # In decimal arithmetic, 0.1:0.5:5 holds 0.3 and not 0.30000000000000004.
        first, last, points = (Decimal(str(part)) for part in parts)
        values = (first + (last - first) * index / (points - 1) for index in range(int(points)))
        return [self._one(str(value), param, ctx) for value in values]


class ModelFlag(click.Option):
    def __init__(self, parameter: str, kind: type, default: Any, description: str, taken: Collection[str]) -> None:
        flag = "--" + parameter.replace("_", "-")
        flag = f"--model-{flag[2:]}" if flag in taken else flag
        switch: dict[str, Any] = {"is_flag": False, "flag_value": "yes"} if kind is bool else {}
        name = "model_" + parameter.encode().hex()
        text = description if default is None else f"{description} [default: {default}]".strip()
        super().__init__([flag, name], type=Values(kind), help=text, multiple=True, **switch)
        self.parameter = parameter


def model_flags(model: "Model", taken: Collection[str] = ()) -> list[ModelFlag]:
    """A flag for each parameter that is a single value, described as in the Args of the model's docstring."""
    described = dict(re.findall(r"^    (\w+): (.*(?:\n {8}.*)*)", inspect.getdoc(type(model)) or "", re.MULTILINE))
    defaults = {
        name: value.item() if getattr(value, "shape", None) == () else value
        for name, value in model.parameters().items()
    }
    hints: dict[str, Any] = inspect.get_annotations(type(model).__init__)
    hints |= {field.name: field.type for field in dataclasses.fields(model)}
    optional = {kind | None: kind for kind in Values.NAMES}
    kinds = {
        name: optional.get(hints.get(name, object)) if value is None else type(value)
        for name, value in defaults.items()
    }
    return [
        ModelFlag(name, kind, defaults[name], " ".join(described.get(name, "").split()), taken)
        for name, kind in kinds.items()
        if kind is not None and kind in Values.NAMES
    ]


class ModelCommand(click.Command):
    """A command whose flags depend on its MODEL. Its callback gets `name`, `model`, the `given` values and `sweep`."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        cluster.join_if_asked(args)
        if (model := self.model(ctx, args)) is not None:
            ctx.meta["model"] = model
            ctx.meta["flags"] = model_flags(model, [flag for param in self.get_params(ctx) for flag in param.opts])
        try:
            return super().parse_args(ctx, args)
        except click.NoSuchOption as error:
            flags = [flag for param in self.get_params(ctx) for flag in param.opts if flag.startswith("--")]
            raise ValueError(f"unknown flag {error.option_name}{_alternatives(error.option_name, flags)}") from None
        except click.UsageError as error:
            if "extra argument" not in error.message:
                raise
            raise ValueError(f"{error.message}; write --flag 8, or a list without spaces, --flag 8,12") from None

    def get_params(self, ctx: click.Context) -> list[click.Parameter]:
        return [*ctx.meta.get("flags", []), *super().get_params(ctx), *cluster.FLAGS]

    def invoke(self, ctx: click.Context) -> Any:
        for joining in cluster.FLAGS:
            del ctx.params[str(joining.name)]
        given = {}
        for flag in ctx.meta["flags"]:
            if len(values := ctx.params.pop(str(flag.name))) > 1:
                raise click.UsageError(f"{flag.opts[0]} is given twice; for a sweep, write a list such as 8,12")
            given[flag.parameter] = values[0] if values else None
        sweep = {name: value for name, value in given.items() if isinstance(value, list)}
        # The first swept values go in too, in case the others do not fit the defaults.
        first = {name: value[0] if name in sweep else value for name, value in given.items() if value is not None}
        ctx.params |= {"given": first, "sweep": sweep} | self.extras(ctx)
        try:
            with _terminating_gently():
                return super().invoke(ctx)
        except KeyboardInterrupt:
            raise click.Abort(
                "; the same command resumes from the checkpoint" if ctx.params["checkpoint"] else ""
            ) from None

    def model(self, ctx: click.Context, args: list[str]) -> "Model | None":
        name = self._model_name(ctx, args)
        return None if name is None else find_model(name)

    def extras(self, ctx: click.Context) -> dict[str, Any]:
        return {"model": ctx.meta["model"]}

    def _model_name(self, ctx: click.Context, args: list[str]) -> str | None:
        options = [param for param in self.get_params(ctx) if isinstance(param, click.Option)]
        switches = {flag for option in options if option.is_flag for flag in option.opts + option.secondary_opts}
        words = iter(args)
        for word in words:
            if not word.startswith("-"):
                return word
            if word not in switches and word != "--" and "=" not in word:
                next(words, None)
        return None


def _alternatives(flag: str, flags: list[str]) -> str:
    """Only a slip of the pen earns a guess: --memory does not mean --max-memory."""
    close = difflib.get_close_matches(flag, flags, n=1, cutoff=0.85)
    return f"; did you mean {close[0]}?" if close else f"; choose from {', '.join(flags)}"


@contextlib.contextmanager
def _terminating_gently() -> Iterator[None]:
    """Take SIGTERM, with which a scheduler ends a job, as Ctrl-C."""
    with contextlib.ExitStack() as afterwards:
        if threading.current_thread() is threading.main_thread():
            before = signal.signal(signal.SIGTERM, signal.default_int_handler)
            afterwards.callback(signal.signal, signal.SIGTERM, before or signal.SIG_DFL)
        yield


class GameCommand(ModelCommand):
    """The command whose model is a game from a file. Its callback gets no `model`."""

    def model(self, ctx: click.Context, args: list[str]) -> "Model":
        import numpy as np

        return js.models.LearningGame(np.zeros((1, 1)))

    def extras(self, ctx: click.Context) -> dict[str, Any]:
        return {}
