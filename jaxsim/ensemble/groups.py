"""The points of a sweep, in groups that compile as one."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Bool, Float, Int, PyTree

from jaxsim.core.digests import Fingerprint
from jaxsim.core.model import Model
from jaxsim.core.traced_model import TracedModel, traced_model
from jaxsim.core.tracing import holds_users_code, shape_of
from jaxsim.dynamics.quenching import require_quenched_at_rest
from jaxsim.ensemble.building import Built, form_of
from jaxsim.ensemble.starts import Given, Starts
from jaxsim.numerics.precision import is_real_parameter, with_host_parameters


@dataclasses.dataclass(frozen=True)
class Group:
    """Points of one structure and size. Lane `i` runs replica `i % replicas` of point `points[i // replicas]`."""

    points: Int[np.ndarray, " points"]
    model: Model
    """The model of the first point."""
    unswept: Model
    swept: Model
    """The leaves that differ between the points, stacked; `unswept` has the others."""
    state: PyTree[jax.ShapeDtypeStruct]
    traced: TracedModel
    given: Given | None
    probed: dict[Any, Fingerprint] = dataclasses.field(default_factory=dict)
    """The fingerprints of the programs that have been traced for this group. It lasts for one call, so they hold."""

    @property
    def code(self) -> Fingerprint | None:
        """The fingerprint of the model, if it holds a user's code."""
        return self.traced.code if holds_users_code(self.model) else None

    def time_steps(self) -> Float[np.ndarray, " points"]:
        """Return the time that a step takes at each point: a flow's `dt`, or 1."""
        dt = None if self.model.time_step() is None else eqx.combine(self.swept, self.model).time_step()
        return np.full(len(self.points), 1.0 if dt is None else dt, float)

    def periods(self) -> Float[np.ndarray, " points"]:
        """Return the steps in a period of the force at each point, or NaN if the model has none."""
        period = None if self.model._period() is None else eqx.combine(self.swept, self.model)._period()
        return (np.nan if period is None else np.asarray(period.length, float)) / self.time_steps()

    def only(self, kept: Bool[np.ndarray, " points"]) -> "Group":
        """Return the group of some of its points. That needs no new trace."""
        swept = jax.tree.map(lambda leaf: leaf[kept], self.swept)
        given = self.given and self.given._replace(sources=self.given.sources[kept])
        return dataclasses.replace(self, points=self.points[kept], swept=swept, given=given)


def grouped(built: list[Built], starts: Starts | None, dtype: str) -> list[Group]:
    alike: dict[Any, list[Built]] = {}
    for part in sorted(built, key=lambda part: part.points[0]):
        alike.setdefault(form_of(part.models[0]), []).append(part)

    groups = []
    for parts in alike.values():
        first, points = parts[0].models[0], np.concatenate([part.points for part in parts])
        leaves, order = zip(*(jax.tree.leaves(part.models[0]) for part in parts), strict=True), np.argsort(points)
        stacks = [_stacked(parts, place, values, dtype) for place, values in enumerate(leaves)]
        swept = jax.tree.unflatten(
            jax.tree.structure(first), [stack if stack is None else stack[order] for stack in stacks]
        )
        arrays = with_host_parameters(first)
        unswept = jax.tree.map(lambda leaf, other: leaf if other is None else None, arrays, swept)
        state, given = (None, None) if starts is None else starts.of_points(arrays, points[order])
        traced = traced_model(arrays, state)
        if holds_users_code(first):
            require_quenched_at_rest(arrays, traced, given and jax.tree.map(lambda leaf: leaf[0, 0], given.states))
        state = jax.tree.map(shape_of, traced.step.shapes[0])
        groups.append(Group(points[order], first, unswept, swept, state, traced, given))
    return groups


def _stacked(parts: list[Built], place: int, leaves: tuple[Any, ...], dtype: str) -> np.ndarray | None:
    """Return a leaf's values at the parts' points, or None if they are all the same.

    `leaves` holds its value at the first point of each part.
    """
    if not is_real_parameter(leaves[0]) or jax.dtypes.issubdtype(jax.numpy.result_type(leaves[0]), jax.dtypes.prng_key):
        return None
    if all(place not in part.varying for part in parts) and all(np.array_equal(leaf, leaves[0]) for leaf in leaves[1:]):
        _require_in_range(np.asarray(leaves[0])[None], dtype)
        return None
    by_part = (
        np.broadcast_to(part.varying.get(place, leaf), (len(part.points), *np.shape(leaf)))
        for part, leaf in zip(parts, leaves, strict=True)
    )
    _require_in_range(stack := np.concatenate([*by_part]), dtype)
    return stack


def _require_in_range(values: np.ndarray, dtype: str) -> None:
    """Refuse a parameter that rounds to zero or infinity, which would silently give another model."""
    sizes, limits = np.abs(values), np.finfo(dtype)
    if sizes.dtype.kind == "f":
        largest = sizes.reshape(len(values), -1).max(axis=1, initial=0)
        bad = largest[np.isfinite(largest) & ((largest > limits.max) | ((largest > 0) & (largest < limits.tiny)))]
        if bad.size:
            raise ValueError(f"a parameter of size {bad[0]:g} is outside the range of {dtype}; use dtype float64")
