"""The entry point, which turns every fault of the input into one line and exit status 2."""

import io
import os
import sys
import warnings
from collections.abc import Sequence

from jaxsim.cli import interrupts


def main(arguments: Sequence[str] | None = None) -> int:
    """With `arguments`, it runs within another program, whose process it leaves as it is."""
    if arguments is None:
        interrupts.heed_always()
    import click

    from jaxsim.cli import messages
    from jaxsim.cli.commands import jaxsim

    if arguments is None and any(word.startswith("--max-memory") for word in sys.argv):
        # Or else JAX takes three quarters of each GPU as it starts, however little the run may use.
        os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings(action="default", category=UserWarning):
            warnings.showwarning = messages.note  # type: ignore[assignment]
            return jaxsim.main(arguments, "jaxsim", standalone_mode=False) or 0
    except (click.Abort, KeyboardInterrupt) as advice:
        click.echo(f"jaxsim: interrupted{advice}", err=True)
        return interrupts.STATUS
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
        return 0
    except Exception as error:
        message = messages.explain(error)
        if message is None or os.environ.get("JAXSIM_TRACEBACK"):
            raise
        click.echo(f"jaxsim: {messages.one_line(message)}", err=True)
        return 2
