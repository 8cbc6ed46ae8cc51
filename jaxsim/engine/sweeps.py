"""The points of a sweep, in groups that compile as one."""

import dataclasses
import operator
from collections.abc import Iterable, Mapping
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float, Int, PyTree

from jaxsim import checks
from jaxsim.contract import require_shapes, state_shapes
from jaxsim.engine.digests import holds_users_code, model_digest
from jaxsim.model import Model, State
from jaxsim.numerics.precision import is_real_parameter, with_array_parameters

MAX_POINTS = 100_000


@dataclasses.dataclass(frozen=True)
class Group:
    """Points of one structure and size. Lane `i` runs replica `i % replicas` of point `points[i // replicas]`."""

    points: Int[np.ndarray, " points"]
    model: Model
    """The model of the first point."""
    shared: Model
    swept: Model
    """The leaves that differ between the points, stacked; `shared` has the others."""
    state: PyTree[jax.ShapeDtypeStruct]
    code: str | None
    """A hash of what the model computes, if it holds a user's code."""

    def time_steps(self) -> Float[np.ndarray, " points"]:
        """The time that a step takes: a flow's `dt`, or 1."""
        if self.model.time_step() is None:
            return np.ones(len(self.points))
        each = (jax.tree.map(operator.itemgetter(point), self.swept) for point in range(len(self.points)))
        return np.array([eqx.combine(own, self.model).time_step() for own in each], float)


def sweep_axes(model: Model, sweep: Mapping[str, Iterable[Any]] | None) -> dict[str, list[Any]]:
    if sweep is not None and not isinstance(sweep, Mapping):
        raise TypeError(f"sweep must be a dict of lists, such as {{'gamma': [8, 12]}}, not {type(sweep).__name__}")
    current, axes = model.parameters(), {}
    for name, given in (sweep or {}).items():
        checks.choice("sweep parameter", name, current)
        array = np.asarray(list(given) if isinstance(given, Iterable) and not isinstance(given, str) else given)
        if array.ndim != 1 or not array.size or array.dtype.kind not in "biufU":
            raise ValueError(f"the sweep of {name} must be a list of one or more numbers or names, not {given!r}")
        if array.dtype.kind in "iu" and np.asarray(current[name]).dtype.kind == "f":
            array = array.astype(float)
        elif array.dtype.kind == "f" and type(current[name]) is int and np.all(array == np.round(array)):
            array = array.astype(int) if np.all(np.abs(array) < 2**53) else array
        if array.dtype.kind == "f":
            checks.real(name, array, vector=True)
        if len(set(array.tolist())) < len(array):
            raise ValueError(f"the sweep of {name} lists a value twice: {array.tolist()}")
        axes[name] = array.tolist()
    points = np.prod([float(len(values)) for values in axes.values()])
    if points > MAX_POINTS:
        raise ValueError(f"the sweep has {points:.0f} points, and the limit is {MAX_POINTS}")
    return axes


def grouped(models: list[Model], initial_states: State | None, dtype: str) -> list[Group]:
    alike: dict[Any, list[int]] = {}
    for index, model in enumerate(models):
        leaves, structure = jax.tree.flatten(model)
        static = tuple(np.shape(leaf) if is_real_parameter(leaf) else (type(leaf), leaf) for leaf in leaves)
        alike.setdefault((structure, static), []).append(index)

    def stack_if_swept(*leaves: Any) -> np.ndarray | None:
        if not is_real_parameter(leaves[0]) or jax.dtypes.issubdtype(
            jax.numpy.result_type(leaves[0]), jax.dtypes.prng_key
        ):
            return None
        _require_in_range(leaves, dtype)
        return None if all(np.array_equal(leaf, leaves[0]) for leaf in leaves[1:]) else np.stack(leaves)

    groups = []
    for indices in alike.values():
        first = models[indices[0]]
        swept = jax.tree.map(stack_if_swept, *(models[index] for index in indices))
        arrays = with_array_parameters(first)
        shared = jax.tree.map(lambda leaf, other: leaf if other is None else None, arrays, swept)
        state = _state(arrays, initial_states)
        code = model_digest(first, state, initial_states is None) if holds_users_code(first) else None
        groups.append(Group(np.array(indices), first, shared, swept, state, code))
    return groups


def _require_in_range(values: tuple[Any, ...], dtype: str) -> None:
    """A parameter that rounds to zero or infinity would silently give another model."""
    sizes, limits = np.abs(np.asarray(values)), np.finfo(dtype)
    if sizes.dtype.kind == "f":
        largest = sizes.reshape(len(values), -1).max(axis=1, initial=0)
        bad = largest[np.isfinite(largest) & ((largest > limits.max) | ((largest > 0) & (largest < limits.tiny)))]
        if bad.size:
            raise ValueError(f"a parameter of size {bad[0]:g} is outside the range of {dtype}; use dtype float64")


def _state(model: Model, initial_states: State | None) -> PyTree[jax.ShapeDtypeStruct]:
    """The shape and type of one replica's state."""
    if initial_states is None:
        return state_shapes(model)
    one = jax.tree.map(lambda leaf: leaf[0], initial_states)
    given = eqx.filter_eval_shape(with_array_parameters, jax.tree.map(np.asarray, one))
    if getattr(model, "start", True) is None:
        return given
    expected = state_shapes(model)
    require_shapes("each of initial_states", given, expected)
    # Whole numbers may stand for floats, but floats are never cut to integers.
    return jax.tree.map(
        lambda new, old: new if new.dtype.kind in "fc" and old.dtype.kind in "biu" else old, given, expected
    )
