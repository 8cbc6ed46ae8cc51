"""The marks that figures are made of: values with errors, along a sweep or along an observable's own axis."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from jaxsim import checks
from jaxsim.plot.frame import COLOURS, colours
from jaxsim.plot.symbols import literal, settings, symbol
from jaxsim.results.points import Points, show

CROWDED = 60
"""Beyond so many values, markers and bars give way to a line and a band."""


class Curve(NamedTuple):
    """Some points of a sweep, in the order of the parameter on the horizontal axis."""

    x: np.ndarray
    places: Int[np.ndarray, " x"]
    label: str
    colour: Any


def along_sweep(axes: Axes, points: Points, x: str | None = None) -> tuple[str, list[Curve]]:
    """The axis gets `x`, or the swept parameter with the most values. Each setting of the others is a curve."""
    counts = {name: len(pd.unique(points.asked[name])) for name in points.swept}
    x = max(reversed(counts), key=counts.__getitem__) if x is None else checks.choice("x", x, points.abscissae())
    follows = [
        name
        for name in counts
        if x not in points.summary.coords or {*points.summary[name].dims} <= {*points.summary[x].dims}
    ]
    running = x if x in counts else max(reversed(follows), key=counts.__getitem__)
    others = pd.DataFrame({name: points.asked[name] for name in counts if name != running}, range(len(points)))
    path: dict[Any, str] = {}
    if len(points.dims) == 1 and 2 * len(others.drop_duplicates()) > len(points):  # Listed points along one path.
        path = {
            name: f"{show(own.iloc[0], 3)} to {show(own.iloc[-1], 3)}"
            for name, own in others.iloc[np.argsort(points.abscissae()[x])].items()
        }
        others = others[[]]
    groups: Any = others.groupby(list(others), sort=False).indices.values() if others.size else [np.arange(len(points))]
    values = points.abscissae()[x]
    shown = values if values.dtype.kind in "iuf" else np.array(list(map(literal, values.tolist())))
    label_axis(axes, symbol(points.summary, x), np.unique(shown))
    lines = []
    for places, colour in zip(groups, colours(len(groups)), strict=True):
        places = places[np.argsort(values[places], kind="stable")]
        label = settings(points.summary, {name: points.asked[name].item(places[0]) for name in others} | path)
        lines.append(Curve(shown[places], places, label, colour))
    return x, lines


def grows_by_factors(x: np.ndarray) -> bool:
    return x.dtype.kind in "iuf" and len(x) > 2 and x[0] > 0 and x[-1] >= 16 * x[0] and np.median(x) < x[-1] / 3


def label_axis(axes: Axes, label: str, x: np.ndarray, side: str = "x") -> None:
    """Name an axis, and make it logarithmic if the rising values grow by factors."""
    axes.set(**{f"{side}label": label})
    axis = getattr(axes, f"{side}axis")
    if grows_by_factors(x):
        axes.set(**{f"{side}scale": "log"})
        if x[-1] < 1000 * x[0]:
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if x[-1] < 40 * x[0] else (1, 3)))
            axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
    elif x.dtype.kind in "iu":
        axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))


def name_ticks(axes: Axes, names: Sequence[str] | np.ndarray) -> None:
    """Label the places 0, 1, ... of the horizontal axis, or some 25 of them."""
    places = range(0, len(names), math.ceil(len(names) / 25))
    texts = [literal(names[place] if len(names[place]) <= 18 else names[place][:17] + "…") for place in places]
    upright = len(texts) * max(map(len, texts)) > 36
    axes.set_xticks(places, texts, rotation=90 if upright else 0, fontsize="small" if upright else None)
    axes.set_xlim(-0.6, len(names) - 0.4)


def draw(
    axes: Axes,
    x: np.ndarray,
    mean: Float[np.ndarray, " x"],
    error: Float[np.ndarray, " x"],
    colour: Any,
    label: str = "",
    resolved: Bool[np.ndarray, " x"] | None = None,
    joined: bool = True,
) -> None:
    """Values with their errors. Unresolved ones are crosses, and -∞ is an arrow at the lower edge."""
    sound = np.ones(len(x), bool) if resolved is None else resolved
    shown, error = np.where(sound & np.isfinite(mean), mean, np.nan), np.nan_to_num(error, posinf=0)
    name = label or None
    if len(x) > CROWDED:
        axes.plot(x, shown, color=colour, label=name)
        axes.fill_between(x, shown - error, shown + error, color=colour, alpha=0.3, linewidth=0)
    else:
        axes.errorbar(x, shown, error, fmt="o-" if joined else "o", color=colour, label=name)
    if (doubtful := ~sound & np.isfinite(mean)).any():
        axes.plot(x[doubtful], mean[doubtful], "x", color=colour, alpha=0.7)
        axes.plot([], [], "x", color="grey", label="not resolved")
    if (singular := mean == -np.inf).any():
        edge = axes.get_xaxis_transform()
        axes.plot(x[singular], np.full(singular.sum(), 0.02), "v", color=colour, transform=edge)
        axes.plot([], [], "v", color="grey", label="−∞")


def draw_along_sweep(
    axes: Axes, points: Points, curve: Curve, name: str, entry: tuple[int, ...] = (), joined: bool = True
) -> None:
    """A number, or one `entry` of a vector. A point at which it is in doubt gets a ring."""
    mean, error = (points.arrays[key][curve.places, *entry] for key in (name, f"{name}_stderr"))
    resolved = (
        points.arrays["resolved"][curve.places, *entry] if name == "exponents" and "resolved" in points.arrays else None
    )
    draw(axes, curve.x, mean, error, curve.colour, curve.label or ("" if joined else "simulation"), resolved, joined)
    if (doubted := (points.doubted(name)[curve.places] != "") & np.isfinite(mean)).any():
        ring: dict[str, Any] = {"markersize": 9 if len(mean) <= CROWDED else 3, "markerfacecolor": "none"}
        axes.plot(curve.x[doubted], mean[doubted], "o", color=COLOURS[1], markeredgewidth=0.6, label="in doubt", **ring)
    axes.set_ylabel(symbol(points.summary, name))


def say_if_empty(axes: Axes, points: Points, name: str) -> None:
    if np.isnan(points.summary[name]).all():
        axes.text(0.5, 0.5, "no value: see the table", ha="center", transform=axes.transAxes, color="grey")
