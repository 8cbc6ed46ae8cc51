"""What each experiment is handed: its sizes, its figure, and a place for its claims."""

import math
from typing import Any, TypeVar

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

import jaxsim as js
from experiments.claims import Check, Claim, Findings, Measured, Question

Size = TypeVar("Size")


class Study:
    def __init__(self, quick: bool) -> None:
        self.quick = quick
        self.findings = Findings([], [])
        self.figure: Figure | None = None

    def size(self, full: Size, quick: Size) -> Size:
        return quick if self.quick else full

    def axes(self, title: str, rows: int = 1, columns: int = 1, **keywords: Any) -> Any:
        size = (6.4 if columns == 1 else 4.6 * columns, 4.2 if rows == 1 else 1.9 * rows)
        self.figure, axes = plt.subplots(rows, columns, figsize=size, **keywords)
        self.figure.suptitle(title + " (quick run)" * self.quick, fontsize="medium")
        return axes

    def claim(self, section: str, statement: str, *checks: Check, **rest: Any) -> None:
        """A statement of the thesis, in words, with the checks of it as printed. `Claim` describes the rest."""
        if not checks:
            raise ValueError(f"the claim {statement!r} needs at least one check")
        self.findings.claims.append(Claim(section, statement, checks, **rest))

    def question(self, question: str, *checks: Check) -> None:
        """A question that is ours, and not the thesis's."""
        self.findings.questions.append(Question(question, checks))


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


def less(first: Measured, second: Measured) -> Measured:
    """The difference of two independent measurements."""
    return np.subtract(first[0], second[0]), np.hypot(first[1], second[1])


def log_slope(x: ArrayLike, mean: np.ndarray, error: np.ndarray) -> tuple[float, float]:
    """The slope of ln(mean) against x, by least squares, and its error."""
    weights = np.linalg.pinv(np.vander(np.asarray(x, float), 2))[0]
    return float(weights @ np.log(mean)), float(np.linalg.norm(weights * error / mean))
