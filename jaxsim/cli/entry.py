"""The entry point, which turns every fault of the input into one line and exit status 2."""

import io
import os
import sys
import traceback
import warnings
from collections.abc import Sequence
from typing import Any

import click

from jaxsim import process
from jaxsim.cli.commands import jaxsim
from jaxsim.cli.sources import MODULE
from jaxsim.typeset import printable


def main(arguments: Sequence[str] | None = None) -> int:
    """With `arguments`, it runs within another program, whose process it leaves as it is."""
    if arguments is None:
        process.fuse_loops()
        process.keep_compilations()
        if any(word.startswith("--max-memory") for word in sys.argv):
            process.take_gpu_memory_as_needed()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings(action="default", category=UserWarning):
            warnings.showwarning = _note  # type: ignore[assignment]
            return jaxsim.main(arguments, "jaxsim", standalone_mode=False) or 0
    except click.Abort as advice:
        click.echo(f"jaxsim: interrupted{advice}", err=True)
        return 130
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
        return 0
    except Exception as error:
        message = _explain(error)
        if message is None or os.environ.get("JAXSIM_TRACEBACK"):
            raise
        click.echo(f"jaxsim: {_one_line(message)}", err=True)
        return 2


def _note(message: Warning | str, category: type[Warning], *_: Any) -> None:
    """Each doubt is a line of its own."""
    doubtful = any(kind.__name__ == "DoubtWarning" for kind in category.__mro__)  # Importing it would wait for JAX.
    for line in str(message).splitlines() if doubtful else [str(message)]:
        click.echo(f"jaxsim: note: {_one_line(line)}", err=True)


def _explain(error: Exception) -> str | None:
    """What was wrong with the input, or None if the fault must be ours."""
    if isinstance(error, click.UsageError) and error.ctx and type(error) is not click.BadParameter:
        return f"{error.format_message().removesuffix('.')} (see `{error.ctx.command_path} --help`)"
    if isinstance(error, click.ClickException):
        return error.format_message()
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        if frame.f_globals.get("__name__") == MODULE:
            return f"{frame.f_code.co_filename}, line {line}: {type(error).__name__}: {error}"
    if isinstance(error, SyntaxError):
        return f"{error.filename}, line {error.lineno}: {error.msg}"
    if isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error):
        return f"out of memory; give a lower --max-memory, or lower the model's size ({error})"
    return str(error) if isinstance(error, ValueError | TypeError | OSError) else None


def _one_line(message: str) -> str:
    return printable(message.strip().split("\n")[0])
