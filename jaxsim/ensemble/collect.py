"""Results as xarray Datasets over (swept parameters..., replica), which carry what is needed to repeat them."""

import dataclasses
import json
import math
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import xarray as xr
from jaxtyping import ArrayLike, Int, PyTree, Shaped

from jaxsim import __version__, checks
from jaxsim.ensemble.plan import Plan
from jaxsim.ensemble.starts import Ends
from jaxsim.results.format import FORMAT, POINT, STATUSES, leaf_name, plain


@dataclasses.dataclass
class Column:
    """One variable of one group's results. `axes` names its axes after the first, with coordinates or None."""

    values: Shaped[np.ndarray, "lanes ..."]
    axes: dict[str, Any] = dataclasses.field(default_factory=dict)
    attributes: dict[str, Any] = dataclasses.field(default_factory=dict)
    by_point: bool = False
    """Whether `values` has a row for each point, and not for each lane."""

    def of_points(self, kept: Any, points: int) -> "Column":
        """Return the rows of some of the group's points, which has so many. `kept` is a mask or a slice."""
        by_point = self.values.reshape(points, len(self.values) // points, *self.values.shape[1:])[kept]
        return dataclasses.replace(self, values=by_point.reshape(math.prod(by_point.shape[:2]), *by_point.shape[2:]))

    def labels(self, entries: Int[np.ndarray, " entries"]) -> dict[str, np.ndarray]:
        """Return the labels along each axis of some entries, which are given by their flat places."""
        places = np.unravel_index(entries, self.values.shape[1:]) if self.axes else ()
        pairs = zip(self.axes.items(), places, strict=True)
        return {axis: at if labels is None else np.asarray(labels)[at] for (axis, labels), at in pairs}


Piece = tuple[Int[np.ndarray, " points"], dict[str, Column]]
"""Some points of a sweep, and some of their variables."""


def split_into_columns(name: str, value: PyTree, axes: dict[str, Any], attributes: dict[str, Any]) -> dict[str, Column]:
    """Return a column for each leaf of a value, and two for a complex leaf, which netCDF cannot hold."""
    columns: dict[str, Column] = {}
    for path, leaf in jax.tree.leaves_with_path(value):
        label = leaf_name(name, path)
        named = {checks.savable_name(axis): labels for axis, labels in list(axes.items())[: leaf.ndim - 1]}
        named |= {f"{label}_axis_{index}": None for index in range(leaf.ndim - 1 - len(named))}
        parts = {f"{label}_real": leaf.real, f"{label}_imag": leaf.imag} if leaf.dtype.kind == "c" else {label: leaf}
        columns |= {part: Column(values, named, attributes) for part, values in parts.items()}
    return columns


def require_distinct(names: list[str], plan: Plan) -> None:
    """Refuse names of variables that would collide in the result or its summary, or that netCDF cannot hold."""
    taken = ["replica", "status", *STATUSES, *(f"{name}_stderr" for name in names)]
    if plan.sweep.listed:
        taken.append(POINT)
    if plan.repeats > 1:
        taken.append("repeat")
    for name in [*plan.sweep.values, *plan.dependent, *names]:
        if checks.savable_name(name) in taken:
            raise ValueError(f"the name {name!r} is taken in the result; give the observable or parameter another")
        taken.append(name)


def status_column(codes: Shaped[ArrayLike, " lanes"]) -> Column:
    return Column(np.array(STATUSES)[np.asarray(codes)])


def build_dataset(
    plan: Plan, analysis: str, pieces: list[Piece], settings: Mapping[str, Any] | None = None
) -> xr.Dataset:
    """Join the pieces' columns. Where a sweep over a size makes an axis longer, the shorter ones are padded."""
    sizes, lanes = plan.sweep.sizes, {"replica": plan.labels}
    lanes |= {"repeat": np.arange(plan.repeats)} if plan.repeats > 1 else {}
    coordinates: dict[str, Any] = {POINT: np.arange(plan.sweep.size)} if plan.sweep.listed else {}
    for name, swept in plan.sweep.values.items():
        coordinates[name] = POINT if plan.sweep.listed else name, np.array(swept)
    coordinates |= {name: (tuple(sizes), column.reshape(*sizes.values())) for name, column in plan.dependent.items()}
    coordinates |= lanes
    taken = list(coordinates)
    variables = {}
    names = list(dict.fromkeys(name for _, columns in pieces for name in columns))
    for name in names:
        parts = [(points, columns[name]) for points, columns in pieces if name in columns and len(points)]
        leading = sizes | ({} if parts[0][1].by_point else {dim: len(labels) for dim, labels in lanes.items()})
        values, axes = _join(parts, plan.sweep.size, tuple(leading.values()))
        inner_dims = []
        for axis, labels in axes.items():
            if axis in (*taken, *names) or not np.array_equal(coordinates.get(axis, labels), labels):
                axis = f"{name}_{axis}"
            coordinates[axis] = labels
            inner_dims.append(axis)
        variables[name] = ((*leading, *inner_dims), values, parts[0][1].attributes)
    return xr.Dataset(variables, coordinates, _attributes(plan, analysis) | dict(settings or {}))


def _join(
    parts: list[tuple[np.ndarray, Column]], points: int, leading: tuple[int, ...]
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    labels = [
        {
            axis: np.arange(size) if given is None else np.asarray(given)
            for (axis, given), size in zip(column.axes.items(), column.values.shape[1:], strict=True)
        }
        for _, column in parts
    ]
    axes = {axis: _union([part_labels[axis] for part_labels in labels]) for axis in labels[0]}
    lanes, shape = math.prod(leading) // points, tuple(map(len, axes.values()))
    if len(parts) == 1 and len(parts[0][0]) == points:
        return parts[0][1].values.reshape((*leading, *shape)), axes
    dtype = np.result_type(*(column.values for _, column in parts))
    ragged = sum(column.values.size for _, column in parts) < points * lanes * math.prod(shape)
    dtype = np.dtype(float) if ragged and dtype.kind in "iu" else dtype
    joined = np.full((points, lanes, *shape), np.nan if dtype.kind == "f" else np.zeros((), dtype), dtype)
    for (indices, column), part_labels in zip(parts, labels, strict=True):
        places = [xr.IndexVariable(axis, axes[axis]).to_index().get_indexer(part_labels[axis]) for axis in axes]
        values = column.values.reshape(len(indices), lanes, *column.values.shape[1:])
        joined[np.ix_(indices, np.arange(lanes), *places)] = values
    return joined.reshape((*leading, *shape)), axes


def _union(labels: list[np.ndarray]) -> np.ndarray:
    if all(np.array_equal(other, labels[0]) for other in labels):
        return labels[0]
    if labels[0].dtype.kind == "U":
        return np.array(list(dict.fromkeys(np.concatenate(sorted(labels, key=len, reverse=True)))))
    return np.unique(np.concatenate(labels))


def _attributes(plan: Plan, analysis: str) -> dict[str, Any]:
    varied = plan.sweep.values | plan.dependent
    fixed = {name: value for name, value in plan.model.parameters().items() if name not in varied}
    unusual = {"first_replica": plan.numbers.start, "repeats": plan.repeats if plan.repeats > 1 else 0, "leg": plan.leg}
    unusual["elapsed"] = plan.elapsed + plan.burn_in + plan.steps if plan.model._is_timed() else 0
    swept = {name: value for name, value in plan.model.parameters().items() if name in plan.sweep.values}
    return {
        "format": FORMAT,
        "analysis": analysis,
        "model": plan.model.label(),
        "parameters": json.dumps(plain(fixed)),
        "sweep": json.dumps(list(plan.sweep.values)),
        **({"unswept": json.dumps(plain(swept))} if swept else {}),
        **({"start_seed": plan.initial_states.start_seed} if isinstance(plan.initial_states, Ends) else {}),
        "points": plan.sweep.size,
        "replicas": len(plan.numbers),
        **{name: value for name, value in unusual.items() if value},
        "steps": plan.steps,
        "burn_in": plan.burn_in,
        "seed": plan.seed,
        "dtype": plan.dtype,
        "start": "init" if plan.initial_states is None else "initial_states",
        "backend": jax.default_backend(),
        "jaxsim_version": __version__,
        "jax_version": jax.__version__,
    }
