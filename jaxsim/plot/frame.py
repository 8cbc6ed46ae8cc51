"""The look that all figures share, and their frame."""

import contextlib
import math
import os
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxsim.files import PathLike, replacing, require_writable
from jaxsim.results.doubt import UNCHECKED, Doubt, sentences
from jaxsim.results.summary import doubts_of
from jaxsim.typeset import printable

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
"""Okabe and Ito's palette, which colour-blind readers can tell apart."""

FORMATS = ("png", "pdf", "svg", "jpg", "jpeg", "eps")

_SETTINGS: dict[Any, Any] = {
    "axes.prop_cycle": mpl.rcsetup.cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": "medium",
    "axes.formatter.useoffset": False,
    "errorbar.capsize": 2,
    "figure.constrained_layout.use": True,
    "legend.fontsize": "small",
    "legend.edgecolor": "none",
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "savefig.dpi": 150,
}


@contextlib.contextmanager
def style() -> Iterator[None]:
    """A context in which Matplotlib draws in the style of these figures."""
    # `rc_context` would also undo what a notebook sets at its first figure, and so hide all later ones.
    before = {name: mpl.rcParams[name] for name in _SETTINGS}
    mpl.rcParams.update(_SETTINGS)
    try:
        yield
    finally:
        mpl.rcParams.update(before)


def literal(text: Any) -> str:
    """Text that Matplotlib will neither read as mathematics nor hide from a legend."""
    text = printable(text).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def _footnote(figure: Figure, remarks: Sequence[str], doubts: Sequence[Doubt]) -> None:
    paragraphs = [" ".join(dict.fromkeys(remarks)), *sentences(doubts, 3)]
    lines = [line for own in paragraphs for line in textwrap.wrap(own, int(15 * figure.get_figwidth()))]
    if lines:
        figure.set_figheight(figure.get_figheight() + 0.12 * len(lines))
        colour = COLOURS[1] if any(own.kind != UNCHECKED for own in doubts) else "dimgrey"
        figure.supxlabel("\n".join(map(literal, lines)), fontsize="x-small", color=colour)


def colours(count: int) -> list[Any]:
    return list(COLOURS[:count] if count <= len(COLOURS) else mpl.colormaps["viridis"](np.linspace(0, 0.9, count)))


def legend(axes: Axes) -> None:
    """A legend of the distinct labels, thinned to ten with the first and last kept."""
    handles, labels = axes.get_legend_handles_labels()
    entries = list(dict(zip(labels, handles, strict=True)).items())
    kept = [entries[index] for index in np.linspace(0, len(entries) - 1, min(len(entries), 10)).round().astype(int)]
    if kept:
        axes.legend([handle for _, handle in kept], [label for label, _ in kept])


def require_picture(path: PathLike) -> None:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"a figure's second argument is the path to save it to, not {path!r}; give the others by name")
    if Path(path).suffix[1:].lower() not in FORMATS:
        raise ValueError(f"cannot draw to {str(path)!r}: its name must end in one of .{', .'.join(FORMATS)}")
    require_writable(path)


def require_variable(result: Any, name: str, analysis: str) -> None:
    if not isinstance(result, xr.Dataset) or name not in result or "replica" not in result.dims:
        raise ValueError(f"this figure needs a result of jaxsim.{analysis}, with its replicas and `{name}`")


@contextlib.contextmanager
def panels(
    count: int,
    title: str,
    path: PathLike | None,
    heights: Sequence[float] | None = None,
    *,
    of: xr.Dataset | None = None,
    remarks: Sequence[str] = (),
) -> Iterator[tuple[Figure, list[Axes]]]:
    """A figure of `count` panels. It gets its legends, and is saved, when the block ends.

    With `heights`, they lie above one another, and share their horizontal axis. The remarks, and the doubts `of` a
    result, stand below.
    """
    if path is not None:
        require_picture(path)
    columns = 1 if heights else 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    with style():
        figure = plt.figure(figsize=(7.5, 6) if heights else (max(4.4 * columns, 6), 3.4 * rows + 0.5))
        figure.suptitle("\n".join(map(literal, _wrapped(title, 80 if columns == 1 else 110))), fontsize="medium")
        if heights:
            yield figure, list(figure.subplots(rows, sharex=True, height_ratios=heights))
        else:
            yield figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
        for axes in figure.axes:
            legend(axes)
        _footnote(figure, remarks, [] if of is None else doubts_of(of))
        if path is not None:
            with replacing(path) as scratch:
                figure.savefig(scratch, format=Path(path).suffix[1:].lower())


def _wrapped(title: str, width: int) -> list[str]:
    """Its lines, broken between the settings and not within one."""
    lines = title.replace(" = ", "\xa0=\xa0").splitlines()
    return [part.replace("\xa0", " ") for line in lines for part in textwrap.wrap(line, width)]
