"""Figures of orbits: along a sweep, and periodic ones."""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
import xarray as xr
from jaxtyping import ArrayLike, Float
from matplotlib.figure import Figure

from jaxsim import checks
from jaxsim.analyses.orbits.periodic import Orbit
from jaxsim.files import PathLike
from jaxsim.plot.frame import COLOURS, Look, colours, panels, require_variable
from jaxsim.plot.symbols import symbol
from jaxsim.results.points import swept_names
from jaxsim.results.summary import counted_replicas
from jaxsim.results.tables import heading


def orbit_diagram(result: xr.Dataset, path: PathLike | None = None, **look: Unpack[Look]) -> Figure:
    """The values that the orbits visit along the sweep, and beneath them each replica's largest exponent."""
    require_variable(result, "orbit", "orbit_diagram")
    if len(names := swept_names(result)) != 1:
        raise ValueError(f"an orbit diagram is drawn along one parameter, and this result has {names}")
    (name,) = names
    result = result.sortby(name)
    orbit, largest = result["orbit"], result["exponents"].isel(index=0).where(counted_replicas(result))
    with panels(2, heading(result), path, look, heights=(2, 1), of=result) as (figure, (top, bottom)):
        size = np.clip(300 / result.sizes[name], 0.5, 3)
        dots: dict[str, Any] = {"marker": ".", "linestyle": "", "markeredgewidth": 0, "rasterized": True}
        top.plot(*_pairs(orbit, name), color="black", markersize=size, alpha=0.6, **dots)
        top.set_ylabel(symbol(result, "orbit"))
        top.set_xlabel(symbol(result, name) * (top.figure is not bottom.figure))
        bottom.plot(*_pairs(largest, name), color=COLOURS[0], markersize=2 + size, **dots)
        bottom.axhline(0, color="grey", linewidth=0.6, zorder=0)
        bottom.set(xlabel=symbol(result, name), ylabel=r"largest exponent $\lambda_1$")
        # At a superstable orbit the exponent dives without bound.
        if (finite := largest.values[np.isfinite(largest.values)]).size and finite.max() > 0:
            floor = min(-2 * finite.max(), 2 * np.quantile(finite, 0.1))
            bottom.set_ylim(bottom=max(bottom.get_ylim()[0], floor))
    return figure


def _pairs(values: xr.DataArray, name: str) -> tuple[np.ndarray, np.ndarray]:
    return values[name].broadcast_like(values).transpose(*values.dims).values.ravel(), values.values.ravel()


def periodic_orbits(
    orbits: Sequence[Orbit],
    path: PathLike | None = None,
    *,
    background: Float[ArrayLike, "... dimension"] | None = None,
    coordinates: tuple[int, int] = (0, 1),
    **look: Unpack[Look],
) -> Figure:
    """The orbits in two coordinates, over the points of any `background`; and their exponents against the period.

    A map of one number is drawn as a return map. Stable orbits have filled marks.
    """
    if not orbits or not all(isinstance(orbit, Orbit) for orbit in orbits):
        raise ValueError("periodic_orbits draws a list of one or more orbits, from jaxsim.periodic_orbits")
    dimension = orbits[0].points.shape[1]
    first, second = (checks.integer("each coordinate", own, 0, max(dimension - 1, 1)) for own in coordinates)

    def plane(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return (points[:-1, 0], points[1:, 0]) if dimension == 1 else (points[:, first], points[:, second])

    periods = sorted({float(f"{orbit.period:.5g}") for orbit in orbits})
    shades = dict(zip(periods, colours(len(periods)), strict=True))
    with panels(2, f"{len(orbits)} periodic orbit{'s' * (len(orbits) > 1)}", path, look) as (figure, (left, right)):
        if background is not None:
            cloud = np.asarray(background)
            rows = cloud.reshape(-1, cloud.shape[-1], 1) if dimension == 1 else cloud.reshape(1, -1, dimension)
            for points in rows:
                left.plot(*plane(points), ".", color="0.8", markersize=1, markeredgewidth=0, rasterized=True)
        for orbit in orbits:
            shade, curve = shades[float(f"{orbit.period:.5g}")], isinstance(orbit.period, float)
            marks = {"color": shade, "markerfacecolor": shade if orbit.stable else "none"}
            left.plot(*plane(np.concatenate([orbit.points, orbit.points[:1]])), "-" if curve else "o", **marks)
            right.plot(np.full(dimension, orbit.period), orbit.exponents, "o", **marks)
        for label in sorted({"stable" if orbit.stable else "unstable" for orbit in orbits}):
            right.plot([], [], "o", color="grey", markerfacecolor="grey" if label == "stable" else "none", label=label)
        names = ["$x_t$", "$x_{t+1}$"] if dimension == 1 else [f"$x_{{{first}}}$", f"$x_{{{second}}}$"]
        left.set(xlabel=names[0], ylabel=names[1])
        right.axhline(0, color="grey", linewidth=0.6, zorder=0)
        right.set(xlabel="period", ylabel="Floquet exponent, ln|multiplier|/period")
    return figure
