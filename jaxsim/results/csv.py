"""A result's summary as one CSV table, with every digit."""

import math
from typing import Any

import numpy as np
import pandas as pd

from jaxsim.results.chosen import CHOSEN, by_point
from jaxsim.results.points import Points
from jaxsim.results.summary import statuses_of
from jaxsim.typeset import printable

BESIDE = ("", "_stderr", "_censored")


def to_csv(points: Points) -> str:
    """Return the summary as CSV, with a row for each point.

    If all vectors have the same axes, each of their entries has a row too. Otherwise each entry has a column.
    """
    arrays, axes = dict(points.arrays), dict(points.axes)
    for name in points.across:  # Such a value stands beside each point that it was derived from.
        for key in (name, f"{name}_stderr"):
            spread = points.summary[key].broadcast_like(points.summary["ok"]).transpose(*points.dims, ...)
            arrays[key] = spread.values.reshape(len(points), *spread.shape[len(points.dims) :])
        axes[name] = {dim: values for dim, values in points.across[name].axes.items() if dim not in points.dims}
    kinds = {tuple(vector_axes): vector_axes for vector_axes in axes.values() if vector_axes}
    shared = next(iter(kinds.values())) if len(kinds) == 1 else {}
    entries = math.prod(map(len, shared.values()))

    columns: list[tuple[str, Any]] = [(name, column.repeat(entries)) for name, column in points.columns.items()]
    grids = np.meshgrid(*shared.values(), indexing="ij")
    columns += [(dim, np.tile(grid.ravel(), len(points))) for dim, grid in zip(shared, grids, strict=True)]
    for name, its_axes in axes.items():
        keys = [name + ending for ending in BESIDE] + (["resolved"] if name == "exponents" else [])
        keys = [key for key in keys if key in arrays]
        if shared or not its_axes:
            columns += [(key, arrays[key].repeat(1 if its_axes else entries)) for key in keys]
            continue
        for index in np.ndindex(*map(len, its_axes.values())):
            entry = " ".join(f"{dim}={labels[at]}" for (dim, labels), at in zip(its_axes.items(), index, strict=True))
            columns += [(f"{key}[{entry}]", arrays[key][:, *index]) for key in keys]
    columns += [(name, arrays[name].repeat(entries)) for name in statuses_of(points.summary) if name in arrays]
    if CHOSEN in points.summary.attrs:
        columns += [
            (name, column.values.repeat(entries)) for name, column in pd.DataFrame(by_point(points.summary)).items()
        ]
    columns.append(("doubts", points.doubted().repeat(entries)))
    table: dict[str, Any] = {}
    for name, column in columns:
        while name in table:  # A user's observable can have the name of one of our own columns.
            name += "_"
        table[name] = column
    return frame_as_csv(pd.DataFrame(table))


def frame_as_csv(frame: pd.DataFrame) -> str:
    frame = frame.apply(lambda column: column if column.dtype.kind in "biuf" else column.map(_text)).rename(
        columns=_text
    )
    return frame.to_csv(
        index=False,
        lineterminator="\n",
    ).removesuffix("\n")


def _text(cell: Any) -> str:
    """Return a cell as text, with an apostrophe in front if a spreadsheet would take it as a formula."""
    text = printable(cell)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
