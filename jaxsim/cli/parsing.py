"""Commands whose flags depend on the model that they are given."""

import contextlib
import copy
import difflib
import re
import signal
import threading
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

import jaxsim as js
from jaxsim.cli import cluster
from jaxsim.cli.flags import model_flags
from jaxsim.cli.sources import find_model

if TYPE_CHECKING:
    from jaxsim.core.model import Model


YIELDING = re.compile(
    "--(engine|check|repeats|target-error|max-replicas|initial-states|listed|derived|variances|x-axis|format"
    "|quantity|score|source|target|population|noise)"
)
"""A model's parameter keeps its own flag beside these. Ours then begin `--run-`."""


class ModelCommand(click.Command):
    """A command whose flags depend on its MODEL. Its callback gets `name`, `model`, the `given` values and `sweep`."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        cluster.join_if_asked(args)
        if (model := self.model(ctx, args)) is not None:
            ctx.meta["model"] = model
            ours = [flag for param in self.get_params(ctx) for flag in param.opts]
            ctx.meta["flags"] = model_flags(model, [flag for flag in ours if not YIELDING.fullmatch(flag)])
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
        flags, ours = ctx.meta.get("flags", []), super().get_params(ctx)
        claimed = {flag.opts[0] for flag in flags}
        return [*flags, *(_prefixed(own) if own.opts[0] in claimed else own for own in ours), *cluster.FLAGS]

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
        listed = ctx.params.pop("listed")
        if listed and len({len(own) for own in sweep.values()}) != 1:
            raise click.UsageError("--listed needs lists of equal length, such as --a 1,1.2 --b 0.1,0.3")
        from jaxsim.core.parameters import derived_of

        # A derived value holds at every point, and so must set its parameter anew at each.
        held = {name: first[name] for name in derived_of(ctx.meta["model"]) if sweep and name in first.keys() - sweep}
        points = (
            [dict(zip(sweep, own, strict=True)) | held for own in zip(*sweep.values(), strict=True)] if listed else None
        )
        sweep |= {name: [value] for name, value in held.items()}
        ctx.params |= {"given": first, "sweep": points or sweep} | self.extras(ctx)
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


def _prefixed(option: click.Parameter) -> click.Parameter:
    option = copy.copy(option)
    option.opts = [f"--run-{option.opts[0][2:]}"]
    return option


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
