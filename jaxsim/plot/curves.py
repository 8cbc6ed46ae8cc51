"""The marks that figures are made of: values with errors, along a sweep or along an observable's own axis."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from jaxsim.plot.frame import colours, literal
from jaxsim.results.points import Point, describe

CROWDED = 60
"""Beyond so many values, markers and bars give way to a line and a band."""


class Curve(NamedTuple):
    """The points of a sweep that differ only in the parameter on the horizontal axis."""

    x: np.ndarray
    points: list[Point]
    label: str
    colour: Any


def along_sweep(axes: Axes, points: list[Point]) -> tuple[str, list[Curve]]:
    """Put the swept parameter with the most values on the horizontal axis. Each setting of the others is a curve."""
    name = max(reversed(points[0].swept), key=lambda name: len({point.swept[name] for point in points}))
    groups: dict[str, list[Point]] = {}
    for point in sorted(points, key=lambda point: point.swept[name]):
        groups.setdefault(describe({key: value for key, value in point.swept.items() if key != name}), []).append(point)
    values = [point.swept[name] for point in next(iter(groups.values()))]
    x = np.array([literal(value) if isinstance(value, str | bool) else value for value in values])
    label_axis(axes, name, x)
    shades = colours(len(groups))
    return name, [Curve(x, own, label, shade) for (label, own), shade in zip(groups.items(), shades, strict=True)]


def label_axis(axes: Axes, name: str, x: np.ndarray) -> None:
    """Name the horizontal axis, and make it logarithmic if the values grow by factors."""
    axes.set_xlabel(literal(name))
    if x.dtype.kind in "iuf" and len(x) > 2 and x[0] > 0 and x[-1] >= 16 * x[0] and np.median(x) < x[-1] / 3:
        axes.set_xscale("log")
        if x[-1] < 1000 * x[0]:
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if x[-1] < 100 * x[0] else (1, 3)))
            axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(NullFormatter())
    elif x.dtype.kind in "iu":
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))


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
    name = literal(label) or None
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


def draw_along_sweep(axes: Axes, curve: Curve, name: str, joined: bool = True) -> None:
    averages = [point.averages[name] for point in curve.points]
    mean, error = np.array([(average.mean, average.stderr) for average in averages]).T
    draw(axes, curve.x, mean, error, curve.colour, curve.label or ("" if joined else "simulation"), joined=joined)
    axes.set_ylabel(literal(name))


def say_if_empty(axes: Axes, points: list[Point], name: str) -> None:
    if all(np.isnan(point.averages[name].mean).all() for point in points):
        axes.text(0.5, 0.5, "no value: see the table", ha="center", transform=axes.transAxes, color="grey")
