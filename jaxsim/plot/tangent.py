"""Figures of the tangent dynamics along orbits: finite-time exponents and covariant vectors."""

from typing import Unpack

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxsim.files import PathLike
from jaxsim.plot.frame import COLOURS, Look, colours, panels, require_variable
from jaxsim.plot.symbols import settings
from jaxsim.results.format import lane_dims, point_dims
from jaxsim.results.points import swept_names
from jaxsim.results.summary import counted_replicas
from jaxsim.results.tables import heading

MAX_INDICES = 4
MAX_DOTS = 100_000


def finite_time_exponents(result: xr.Dataset, path: PathLike | None = None, **look: Unpack[Look]) -> Figure:
    """The distribution of each of the first four exponents, with the long-time value dashed."""
    require_variable(result, "finite_time", "finite_time_exponents")
    indices, points = result["index"].values[:MAX_INDICES], _points(result)
    title = f"{heading(result)}\nwindows of {result.attrs['window']} steps"
    with panels(len(indices), title, path, look, of=result) as (figure, every):
        for axes, index in zip(every, indices, strict=True):
            for (label, point), colour in zip(points.items(), colours(len(points)), strict=True):
                own = point.sel(index=index)
                _outline(
                    axes, own["finite_time"].values, colour, label + " (not resolved)" * (not own["resolved"].all())
                )
                if own.sizes["replica"] and np.isfinite(mean := own["exponents"].values.mean()):
                    axes.axvline(mean, color=colour, linestyle="--", linewidth=0.8)
            axes.set(xlabel=rf"finite-time exponent $\lambda_{{{index}}}$", ylabel="density", yscale="log")
    return figure


def covariant_vectors(result: xr.Dataset, path: PathLike | None = None, **look: Unpack[Look]) -> Figure:
    """The distribution of the angle between neighbouring vectors, and the first point's orbits coloured by it."""
    require_variable(result, "angles", "covariant_vectors")
    if not result.sizes["pair"]:
        raise ValueError("an angle needs two vectors, and this result has one")
    points, pairs = _points(result), result["pair"].values[:MAX_INDICES]
    lines = [(label, point, pair) for label, point in points.items() for pair in pairs]
    with panels(2, heading(result), path, look, of=result) as (figure, (left, right)):
        for (label, point, pair), colour in zip(lines, colours(len(lines)), strict=True):
            doubt = " (not resolved)" * (not point["resolved"].sel(index=[pair, pair + 1]).all())
            name = ", ".join(filter(None, [f"vectors {pair} and {pair + 1}", label])) + doubt
            _outline(left, np.degrees(point["angles"].sel(pair=pair).values), colour, name, (0, 90.001))
        left.set(xlabel="angle in degrees", ylabel="density")
        left.margins(y=0.25)
        left.set_ylim(bottom=0)

        label, point = next(iter(points.items()))
        x, y = point["points"].values.reshape(-1, result.sizes["coordinate"])[:MAX_DOTS, :2].T
        angles = np.degrees(point["angles"].values[..., 0].ravel()[:MAX_DOTS])
        order = np.argsort(-angles)
        dots = right.scatter(x[order], y[order], 2, angles[order], vmin=0, vmax=90, linewidths=0, rasterized=True)
        right.figure.colorbar(dots, ax=right, label="angle of vectors 1 and 2")
        right.set(xlabel="$x_0$", ylabel="$x_1$", title=label)
    return figure


def _points(result: xr.Dataset) -> dict[str, xr.Dataset]:
    """The counted replicas of each point of the sweep, by label; of a long sweep, of eight points."""
    if "repeat" in lane_dims(result):
        result = (
            result.drop_vars(["replica", "repeat"])
            .stack(lane=["replica", "repeat"], create_index=False)
            .rename(lane="replica")
            .transpose(*point_dims(result), "replica", ...)
        )
    dims, names = point_dims(result), swept_names(result)
    places = list(np.ndindex(*(result.sizes[dim] for dim in dims)))
    chosen = np.linspace(0, len(places) - 1, min(len(places), len(COLOURS))).round().astype(int)
    each = [result.isel(dict(zip(dims, places[place], strict=True))) for place in chosen]
    labels = [settings(result, {name: own[name].item() for name in names if name in own.coords}) for own in each]
    return {label: own.isel(replica=counted_replicas(own).values) for label, own in zip(labels, each, strict=True)}


def _outline(axes: Axes, values: np.ndarray, colour: str, label: str, span: tuple[float, float] | None = None) -> None:
    if (values := values[np.isfinite(values)].astype(float)).size:
        margin = 1e-3 * (abs(values).max() or 1)
        span = span or (values.min() - margin, values.max() + margin)
        density, edges = np.histogram(values, min(int(np.sqrt(values.size)) + 4, 60), span, density=True)
        axes.stairs(density, edges, color=colour, linewidth=1.2, label=label.strip() or None)
