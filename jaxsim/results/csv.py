"""A result's summary as one CSV table, with every digit."""

import math
from typing import Any

import numpy as np
import pandas as pd

from jaxsim.results.points import Points
from jaxsim.results.summary import statuses_of
from jaxsim.typeset import printable

BESIDE = ("", "_stderr", "_censored")


def to_csv(points: Points) -> str:
    """A row for each point. If all vectors have the same axes, one for each entry too; else a column for each."""
    arrays, axes = dict(points.arrays), dict(points.axes)
    for name in points.across:  # Such a value stands beside each point that it was derived from.
        for key in (name, f"{name}_stderr"):
            own = points.summary[key].broadcast_like(points.summary["ok"]).transpose(*points.dims, ...)
            arrays[key] = own.values.reshape(len(points), *own.shape[len(points.dims) :])
        axes[name] = {dim: values for dim, values in points.across[name].axes.items() if dim not in points.dims}
    kinds = {tuple(own): own for own in axes.values() if own}
    shared = next(iter(kinds.values())) if len(kinds) == 1 else {}
    entries = math.prod(map(len, shared.values()))

    columns: list[tuple[str, Any]] = [(name, own.repeat(entries)) for name, own in points.columns.items()]
    grids = np.meshgrid(*shared.values(), indexing="ij")
    columns += [(dim, np.tile(grid.ravel(), len(points))) for dim, grid in zip(shared, grids, strict=True)]
    for name, own_axes in axes.items():
        keys = [name + ending for ending in BESIDE] + ["resolved"] * (name == "exponents")
        keys = [key for key in keys if key in arrays]
        if shared or not own_axes:
            columns += [(key, arrays[key].repeat(1 if own_axes else entries)) for key in keys]
            continue
        for index in np.ndindex(*map(len, own_axes.values())):
            entry = " ".join(f"{dim}={own[at]}" for (dim, own), at in zip(own_axes.items(), index, strict=True))
            columns += [(f"{key}[{entry}]", arrays[key][:, *index]) for key in keys]
    columns += [(name, arrays[name].repeat(entries)) for name in statuses_of(points.summary) if name in arrays]
    columns.append(("doubts", points.doubted().repeat(entries)))
    return frame_as_csv(
        pd.DataFrame(dict(enumerate(own for _, own in columns))).set_axis([name for name, _ in columns], axis=1)
    )


def frame_as_csv(frame: pd.DataFrame) -> str:
    frame = frame.apply(lambda own: own if own.dtype.kind in "biuf" else own.map(_text)).rename(columns=_text)
    return frame.to_csv(
        index=False,
        lineterminator="\n",
    ).removesuffix("\n")


def _text(cell: Any) -> str:
    """A spreadsheet would take a text that begins with one of these signs as a formula."""
    text = printable(cell)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
