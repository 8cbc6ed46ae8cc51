"""The points of a sweep: every combination of some values, or those that are listed."""

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Int, Shaped

from jaxsim import checks
from jaxsim.core.model import Model
from jaxsim.core.parameters import derived_of
from jaxsim.results.format import POINT

MAX_POINTS = 2**22

Swept: TypeAlias = Mapping[str, Iterable[Any]] | Sequence[Mapping[str, Any]] | None


@dataclasses.dataclass(frozen=True)
class Sweep:
    """The values of the swept parameters, by name. A sweep without any has one point."""

    values: dict[str, list[Any]]
    listed: bool = False
    """Whether point i has the i-th value of each parameter."""

    @property
    def sizes(self) -> dict[str, int]:
        """The lengths of the dimensions that the sweep gives to a result."""
        lengths = {name: len(values) for name, values in self.values.items()}
        return {POINT: max(lengths.values())} if self.listed else lengths

    @property
    def size(self) -> int:
        return math.prod(self.sizes.values())

    def places(self, points: Any) -> dict[str, Any]:
        """Return where the values of a point, or of an array of points, stand in their lists."""
        if self.listed or not self.values:
            return dict.fromkeys(self.values, points)
        return dict(zip(self.values, np.unravel_index(points, tuple(self.sizes.values())), strict=True))

    def point(self, index: int) -> dict[str, Any]:
        return {name: self.values[name][place] for name, place in self.places(index).items()}

    def columns(self) -> dict[str, Shaped[np.ndarray, " points"]]:
        return {name: np.array(self.values[name])[places] for name, places in self.places(np.arange(self.size)).items()}

    def only(self, points: Int[np.ndarray, " chosen"]) -> "Sweep":
        return Sweep({name: column[points].tolist() for name, column in self.columns().items()}, bool(self.values))

    def among(self, other: "Sweep") -> Int[np.ndarray, " points"]:
        """Return each point's index in another sweep of the same parameters, or -1 if it is not there."""
        if not self.values:
            return np.zeros(1, int)
        ours, theirs = (pd.MultiIndex.from_arrays([*map(sweep.columns().get, self.values)]) for sweep in (self, other))
        return theirs.get_indexer(ours)


def checked_sweep(model: Model, sweep: Swept) -> Sweep:
    listed = (
        isinstance(sweep, list | tuple) and bool(sweep) and all(isinstance(point, Mapping) and point for point in sweep)
    )
    if sweep is not None and not listed and not isinstance(sweep, Mapping):
        raise TypeError(
            "sweep must be a dict of lists, such as {'gamma': [8, 12]}, or a list of dicts, one for each point; "
            f"not this {type(sweep).__name__}"
        )
    given: Any = _by_name(sweep) if listed else sweep or {}  # type: ignore[arg-type]
    current = model.parameters() | derived_of(model) | model._left_open()
    arrays = {
        checks.choice("sweep parameter", name, current): _values(name, values, current)
        for name, values in given.items()
    }
    checked = Sweep({name: array.tolist() for name, array in arrays.items()}, listed)
    if checked.size > MAX_POINTS:
        raise ValueError(f"the sweep has {checked.size} points, and the limit is {MAX_POINTS}")
    if listed and (twice := pd.DataFrame(arrays).duplicated()).any():
        raise ValueError(f"the sweep lists a point twice: {checked.point(int(twice.argmax()))}")
    for name, array in {} if listed else arrays.items():
        if (twice := pd.Series(array).duplicated()).any():
            raise ValueError(f"the sweep of {name} lists a value twice: {array[twice.argmax()]}")
    return checked


def _by_name(points: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    if odd := next((point for point in points if point.keys() != points[0].keys()), None):
        raise ValueError(f"each point of a sweep must name the same parameters, not {[*points[0]]} and {[*odd]}")
    return {name: [point[name] for point in points] for name in points[0]}


def _values(name: str, given: Any, current: Mapping[str, Any]) -> Shaped[np.ndarray, " values"]:
    lazy = isinstance(given, Iterable) and not isinstance(given, str) and not hasattr(given, "shape")
    array = np.asarray(list(given) if lazy else given)
    array = np.asarray(array.tolist()) if array.dtype == object else array
    if array.ndim != 1 or not array.size or array.dtype.kind not in "biufU":
        raise ValueError(f"the sweep of {name} must be a list of one or more numbers or names, not {given!r:.200}")
    if array.dtype.kind in "iu" and np.asarray(current[name]).dtype.kind == "f":
        array = array.astype(float)
    elif array.dtype.kind == "f" and type(current[name]) is int and np.all(array == np.round(array)):
        array = array.astype(int) if np.all(np.abs(array) < 2**53) else array
    return checks.real(name, array, vector=True) if array.dtype.kind == "f" else array
