"""What a summary makes of a known bias: it becomes part of the error, or the number becomes NaN.

A doubt's `errors` say so. `sizes` has an error to add for each entry that is concerned, or None for NaN. `at` has the
labels of those entries along each axis; without it, one size holds for all entries. `place` has the point's place in
its sweep and the size of that sweep, by which the point is found after its coordinates were renamed or changed.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Bool, Float, Int

from jaxsim.results.doubt import EVERY, WITHHELD, Doubt, point_count, points_hit
from jaxsim.results.format import point_dims

TOLERATED = 1e-3
"""A run stops improving once a bias is below its error, or below this share of the value."""

WRONG_ERRORS, WRONG_SHARE = 4, 0.01
"""A number is withheld if it is off by both so many errors and this share of itself."""

MOST_ENTRIES = 2**14
"""If a bias concerns more entries, the worst holds for all."""

OF_EXPONENTS = ("kaplan_yorke", "kolmogorov_sinai", "running", "variance", "density")
"""These follow from the exponents, and are withheld if all of those are."""


def is_tolerated(bias: np.ndarray, error: np.ndarray, size: np.ndarray) -> Bool[np.ndarray, "..."]:
    return ~(bias > np.fmax(error, TOLERATED * size))


def is_wrong(bias: np.ndarray, error: np.ndarray, size: np.ndarray) -> Bool[np.ndarray, "..."]:
    return bias > np.fmax(WRONG_ERRORS * error, WRONG_SHARE * size)


def errors_of(sizes: Float[np.ndarray, " entries"], labels: Mapping[str, np.ndarray]) -> Mapping[str, Any]:
    """Return a doubt's `errors`, from each entry's size, which is infinite for NaN, and its label along each axis."""
    if not len(places := np.flatnonzero(sizes > 0)):
        return {}
    if len(places) > MOST_ENTRIES:
        return WITHHELD if np.isinf(sizes).any() else {"sizes": [float(sizes[places].max())]}
    listed = [None if np.isinf(size) else float(f"{size:.3g}") for size in sizes[places]]
    return {"sizes": listed} | ({"at": {axis: it[places].tolist() for axis, it in labels.items()}} if labels else {})


class Allowances:
    """The errors that a result's doubts add to the variables of its summary."""

    def __init__(self, result: xr.Dataset, doubts: Iterable[Doubt]) -> None:
        self.result, self.dims = result, point_dims(result)
        telling = [doubt for doubt in doubts if doubt.errors]
        self.located = list(zip(telling, _points_of(result, telling), strict=True))

    def of(self, name: str, like: xr.Variable) -> xr.Variable | None:
        """Return the error to add to each entry of a variable's mean, which is infinite for NaN; or None if none."""
        found = [(doubt, points) for doubt, points in self.located if len(points) and self._covers(doubt, name)]
        if not found or not set(self.dims) <= set(like.dims):
            return None
        ordered = like.transpose(*self.dims, ...)
        axes = list(map(str, ordered.dims[len(self.dims) :]))
        sizes = np.zeros((point_count(self.result), *ordered.shape[len(self.dims) :]))
        for doubt, points in found:
            sizes[points] = np.maximum(sizes[points], self._by_entry(doubt.errors, axes))
        return xr.Variable(ordered.dims, sizes.reshape(ordered.shape)).transpose(*like.dims)

    def _covers(self, doubt: Doubt, name: str) -> bool:
        has_all_exponents = doubt.variable == "exponents" and "at" not in doubt.errors and doubt.withholds()
        return doubt.variable in (EVERY, name) or (has_all_exponents and name in OF_EXPONENTS)

    def _by_entry(self, errors: Mapping[str, Any], axes: Sequence[str]) -> np.ndarray:
        """Return the sizes, in a shape that broadcasts over these axes. Entries may have been selected since."""
        sizes, labels = np.array([np.inf if size is None else size for size in errors["sizes"]]), errors.get("at", {})
        places = {axis: np.atleast_1d(self.result[axis].values) for axis in labels if axis in self.result.coords}
        indices = {axis: _places_among(labels[axis], known) for axis, known in places.items()}
        present = np.all([np.ones(len(sizes), bool), *(index >= 0 for index in indices.values())], 0)
        by_entry = np.zeros([1, *(len(places[axis]) if axis in places else 1 for axis in axes)])
        first = np.zeros(len(sizes), int)
        np.maximum.at(by_entry, (first[present], *(indices.get(axis, first)[present] for axis in axes)), sizes[present])
        return by_entry


def _places_among(labels: Sequence[Any], known: np.ndarray) -> Int[np.ndarray, " labels"]:
    places = {label: place for place, label in enumerate(known.tolist())}
    return np.array([places.get(label, -1) for label in labels])


def _points_of(result: xr.Dataset, doubts: Sequence[Doubt]) -> Iterator[Int[np.ndarray, " points"]]:
    for doubt, hit in zip(doubts, points_hit(result, doubts), strict=True):
        place, size = doubt.errors.get("place", (0, 0))
        is_lost = not len(hit) or not doubt.point.keys() <= result.coords.keys()
        points = np.array([place] if is_lost and size == point_count(result) > 1 else hit, int)
        yield np.intersect1d(points, doubt.errors["within"]) if "within" in doubt.errors else points


def with_resolved(result: xr.Dataset, doubts: Iterable[Doubt]) -> xr.Dataset:
    """Return a result in which no exponent that the doubts withhold counts as `resolved`."""
    if "resolved" not in result or result["resolved"].attrs.get("summary") != "all":
        return result
    if (sizes := Allowances(result, doubts).of("exponents", resolved := result["resolved"].variable)) is None:
        return result
    return result.assign(resolved=resolved.copy(data=resolved.values & np.isfinite(sizes.values)))
