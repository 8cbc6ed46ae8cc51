"""Warnings and faults, as lines for a person."""

import re
import traceback
from typing import Any

import click

from jaxsim.cli.sources import MODULE
from jaxsim.typeset import printable

_MISSING_LETTER = re.compile(r"Glyph \d+ .* missing from")
"""Matplotlib warns of each. A figure has named them all in one note."""


def note(message: Warning | str, category: type[Warning], *_: Any) -> None:
    """Each doubt is a line of its own."""
    if _MISSING_LETTER.match(str(message)):
        return
    doubtful = any(kind.__name__ == "DoubtWarning" for kind in category.__mro__)  # Importing it would wait for JAX.
    for line in str(message).splitlines() if doubtful else [str(message)]:
        click.echo(f"jaxsim: note: {one_line(line)}", err=True)


def explain(error: Exception) -> str | None:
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
    if isinstance(error, OverflowError):
        return f"a number is too large; lower the model's size ({error})"
    return str(error) if isinstance(error, ValueError | TypeError | OSError) else None


def one_line(message: str) -> str:
    return printable(message.strip().split("\n")[0])
