"""Heat maps over two swept parameters."""

from typing import Any, Unpack

import numpy as np
import xarray as xr
from jaxtyping import Bool, Float
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import CenteredNorm, ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from jaxsim import checks
from jaxsim.files import PathLike
from jaxsim.plot.curves import grows_by_factors, label_axis
from jaxsim.plot.frame import COLOURS, Look, panels
from jaxsim.plot.symbols import literal, settings, symbol
from jaxsim.results.points import Points, show
from jaxsim.results.tables import heading

DIVERGED = "0.6"


def heatmap(
    result: xr.Dataset,
    name: str | None = None,
    path: PathLike | None = None,
    *,
    x: str | None = None,
    cmap: Any = None,
    norm: Any = None,
    **look: Unpack[Look],
) -> Figure:
    """The mean of an observable, by default the first, over a sweep of two parameters. Of a vector, its first entry.

    Cells in which all replicas diverged are grey, those in which some did are crossed, and those in doubt are
    hatched. Exponents get a scale that is centred on 0. `cmap` and `norm` are Matplotlib's.
    """
    points = Points(result, name)
    if len(sides := _sides(points)) != 2:
        raise ValueError(
            f"a heat map needs a sweep over every combination of two parameters, and this one varies along {sides}; "
            "select one value of each other with sel"
        )
    if not points.axes:
        raise ValueError("the result has no observable with a value at each point")
    with panels(1, heading(result), path, look, of=points.summary) as (figure, (axes,)):
        draw_map(axes, points, next(iter(points.axes)), x, cmap, norm)
    return figure


def suits(points: Points) -> bool:
    """Whether curves would be too many to tell apart."""
    return len(sides := _sides(points)) == 2 and min(points.summary.sizes[dim] for dim in sides) > len(COLOURS)


def draw_map(axes: Axes, points: Points, name: str, x: str | None = None, cmap: Any = None, norm: Any = None) -> None:
    result, sides = points.summary, _sides(points)
    x = sides[0] if x is None else checks.choice("x", x, sides)
    (y,) = set(sides) - {x}
    (x_order, x_edges), (y_order, y_edges) = _cells(axes, result, x, "x"), _cells(axes, result, y, "y")

    def grid(values: np.ndarray) -> np.ndarray:
        first = values.reshape(len(points), -1)[:, 0].reshape([result.sizes[dim] for dim in sides])
        return (first.T if x == sides[0] else first)[np.ix_(y_order, x_order)]

    means, entry = grid(points.arrays[name]), {axis: own.item(0) for axis, own in points.axes[name].items()}
    signed = name in ("exponents", "running") and result.attrs["analysis"] == "lyapunov"
    scale, finite = _scale(means, signed), means[np.isfinite(means)]
    shown = np.clip(means, finite.min(), finite.max()) if finite.size else means
    mesh = axes.pcolormesh(
        x_edges, y_edges, shown, cmap=cmap or ("RdBu_r" if signed else None), norm=norm or scale, rasterized=True
    )
    label = ", ".join(filter(None, [symbol(result, name), settings(result, entry)]))
    label = r"largest exponent $\lambda_1$" if name == "exponents" and entry == {"index": 1} else label
    axes.figure.colorbar(mesh, ax=axes, label=label, extend="min" if (means < mesh.norm.vmin).any() else "neither")

    diverged, absorbed = (grid(points.arrays.get(own, np.zeros(len(points)))) > 0 for own in ("diverged", "absorbed"))
    lost, doubted = diverged & np.isnan(means), grid(points.doubted(name)) != ""
    if signed and "resolved" in points.arrays:
        doubted |= ~grid(points.arrays["resolved"]).astype(bool) & ~np.isnan(means)
    keys = []
    if lost.any():
        axes.pcolormesh(x_edges, y_edges, np.where(lost, 1, np.nan), cmap=ListedColormap([DIVERGED]), rasterized=True)
        keys.append(Patch(color=DIVERGED, label="diverged"))
    for cells, hatch, text in [(diverged & ~lost, "xxxx", "some diverged"), (doubted & ~lost, "////", "in doubt")]:
        if cells.any():
            look: dict[str, Any] = {"facecolor": "none", "edgecolor": "0.1", "linewidth": 0, "hatch": hatch}
            axes.add_collection(PolyCollection([*_stretches(cells, x_edges, y_edges)], rasterized=True, **look))
            keys.append(Patch(label=text, **look))
    if (blank := np.isnan(means) & ~lost).any():
        text = "absorbed" if (absorbed & (grid(points.arrays["ok"]) == 0))[blank].all() else "no value"
        keys.append(Patch(facecolor=axes.get_facecolor(), edgecolor="0.1", linewidth=0.5, label=text))
    axes.grid(False)
    if keys:
        axes.legend(handles=keys, loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=3.6, ncols=2)


def _sides(points: Points) -> list[str]:
    return [dim for dim, size in zip(points.dims, points.shape, strict=True) if size > 1]


def _cells(axes: Axes, result: xr.Dataset, dim: str, side: str) -> tuple[np.ndarray, Float[np.ndarray, " edges"]]:
    """The order of a dimension's values along an axis, which it labels, and the edges of their cells."""
    values = result[dim].values
    if values.dtype.kind not in "iuf":
        getattr(axes, f"set_{side}ticks")(range(len(values)), list(map(literal, values.tolist())))
        axes.set(**{f"{side}label": symbol(result, dim)})
        return np.arange(len(values)), np.arange(len(values) + 1) - 0.5
    values = values[order := np.argsort(values)]
    label_axis(axes, symbol(result, dim), values, side)
    if len(values) <= len(COLOURS):
        getattr(axes, f"set_{side}ticks")(values, [show(own, 3) for own in values.tolist()])
    centres = np.pad(
        np.log(values) if (factors := grows_by_factors(values)) else values, 1, "reflect", reflect_type="odd"
    )
    edges = (centres[1:] + centres[:-1]) / 2
    return order, np.exp(edges) if factors else edges


def _scale(means: Float[np.ndarray, "y x"], signed: bool) -> Normalize:
    """Exponents dive without bound at superstable orbits, so the positive ones set their range."""
    if not (finite := means[np.isfinite(means)]).size:
        return Normalize(0, 1)
    if signed:
        return CenteredNorm(0, max(finite.max(), -np.quantile(finite, 0.25)) or 1)
    return (LogNorm if 0 < 100 * finite.min() < finite.max() else Normalize)(finite.min(), finite.max())


def _stretches(cells: Bool[np.ndarray, "y x"], x: np.ndarray, y: np.ndarray) -> Float[np.ndarray, "stretches 4 2"]:
    """The corners of each run of marked cells within a row."""
    rows, ends = np.nonzero(np.diff(cells, axis=1, prepend=False, append=False))
    left, right, low, high = x[ends[::2]], x[ends[1::2]], y[rows[::2]], y[rows[::2] + 1]
    return np.transpose([[left, low], [right, low], [right, high], [left, high]], (2, 0, 1))
