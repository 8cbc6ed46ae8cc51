"""What each experiment is handed: its sizes, its figure, and a place for its claims."""

import math
from decimal import Decimal
from typing import Any, TypeVar

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

import jaxsim as js
from experiments.claims import Claim

Size = TypeVar("Size")
Measured = tuple[ArrayLike, ArrayLike]

ROUGHLY = 0.2


class Study:
    def __init__(self, quick: bool) -> None:
        self.quick = quick
        self.claims: list[Claim] = []
        self.figure: Figure | None = None

    def size(self, full: Size, quick: Size) -> Size:
        return quick if self.quick else full

    def axes(self, title: str, rows: int = 1, columns: int = 1, **keywords: Any) -> Any:
        size = (6.4 if columns == 1 else 4.6 * columns, 4.2 if rows == 1 else 1.9 * rows)
        self.figure, axes = plt.subplots(rows, columns, figsize=size, **keywords)
        self.figure.suptitle(title + " (quick run)" * self.quick, fontsize="medium")
        return axes

    def value(self, name: str, quantity: str, thesis: str | ArrayLike, ours: Measured) -> None:
        """A claim of one value. A printed one, given as text, stands for all that round to it."""
        number = float(thesis if isinstance(thesis, str) else np.asarray(thesis).item())
        rounding = 0.5 * 10.0 ** int(Decimal(thesis).as_tuple().exponent) if isinstance(thesis, str) else 0
        printed = thesis if isinstance(thesis, str) else f"{number:.5g}"
        self._add(name, quantity, printed, (number - rounding, number + rounding, ROUGHLY * abs(number)), ours)

    def between(self, name: str, quantity: str, low: float, high: float, ours: Measured) -> None:
        """A claim of bounds, which cannot hold roughly."""
        printed = f"≤ {high:g}" if low == -math.inf else f"≥ {low:g}" if high == math.inf else f"{low:g} to {high:g}"
        self._add(name, quantity, f"{low:g}" if low == high else printed, (low, high, 0), ours)

    def exactly(self, name: str, quantity: str, thesis: float, ours: ArrayLike) -> None:
        self.between(name, quantity, float(thesis), float(thesis), (ours, 0))

    def finding(self, name: str, quantity: str, ours: Measured) -> None:
        """A value of which the thesis says nothing."""
        self._add(name, quantity, "", (-math.inf, math.inf, 0), ours)

    def _add(self, name: str, quantity: str, printed: str, bounds: tuple[float, float, float], ours: Measured) -> None:
        self.claims.append(Claim(name, quantity, printed, *bounds, *(float(np.asarray(part).item()) for part in ours)))


def averages(model: js.Model, **keywords: Any) -> xr.Dataset:
    return js.summarize(js.simulate(model, **keywords))


def measured(summary: xr.Dataset, name: str, scale: ArrayLike = 1, **where: Any) -> tuple[np.ndarray, np.ndarray]:
    """A mean and its error from a summary, times `scale`."""
    point = summary.sel(where)
    return point[name].values * scale, point[f"{name}_stderr"].values * np.abs(scale)


def average(values: ArrayLike, axis: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """The mean over the replicas, which lie along `axis`, and its error."""
    values = np.asarray(values, float)
    return values.mean(axis), values.std(axis, ddof=1) / math.sqrt(values.shape[axis])


def log_slope(x: ArrayLike, mean: np.ndarray, error: np.ndarray) -> tuple[float, float]:
    """The slope of ln(mean) against x, by least squares, and its error."""
    weights = np.linalg.pinv(np.vander(np.asarray(x, float), 2))[0]
    return float(weights @ np.log(mean)), float(np.linalg.norm(weights * error / mean))
