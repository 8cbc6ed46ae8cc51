"""Where a command's result goes. In a cluster, process 0 alone writes."""

import contextlib
import os
from collections.abc import Callable
from typing import TYPE_CHECKING

import click

import jaxsim as js
from jaxsim.files import require_writable

if TYPE_CHECKING:
    import xarray as xr

OTHER_FORMATS = (".csv", ".tsv", ".txt", ".json", ".npy", ".npz", ".xlsx", ".png", ".pdf", ".svg")


def check_paths(source: str, out: str | None, plot: str | None) -> None:
    from jaxsim.engine.placement.processes import Team

    with Team() as team:
        if team.index == 0:
            _require_paths(source, out, plot)


def deliver(result: "xr.Dataset", text: Callable[[], str], figure: str, out: str | None, plot: str | None) -> None:
    """Save, print and draw. A failure of one does not keep the result from the others."""
    from jaxsim.engine.placement.processes import Team

    with Team() as team, contextlib.ExitStack() as deliveries:
        if team.index:
            return
        if plot is not None:
            deliveries.callback(getattr(js.plot, figure), result, plot)
        deliveries.callback(lambda: click.echo(text()))
        if out is not None:
            js.save(result, out)


def _require_paths(source: str, out: str | None, plot: str | None) -> None:
    taken = {os.path.realpath(source): "the input"} if source else {}
    for flag, path in {"--out": out, "--plot": plot}.items():
        if path is not None and (other := taken.setdefault(str(require_writable(path)), flag)) != flag:
            raise ValueError(f"{flag} would overwrite {path!r}, which is also {other}")
    if out is not None and out.lower().endswith(OTHER_FORMATS):
        raise ValueError(f"--out writes netCDF, so name it FILE.nc, not {out!r}; see also --json and --plot")
    if plot is not None:
        import matplotlib

        matplotlib.use("agg")
        from jaxsim.plot.frame import require_picture

        require_picture(plot)
