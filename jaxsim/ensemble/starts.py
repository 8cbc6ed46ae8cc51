"""`initial_states`: arrays that serve every point, or the final states of each point of an earlier result."""

import dataclasses
import json
from typing import Any, NamedTuple, TypeAlias

import equinox as eqx
import jax
import numpy as np
import xarray as xr
from jaxtyping import Int, PyTree

from jaxsim.core.contract import require_shapes, state_shapes
from jaxsim.core.model import Model, State
from jaxsim.dynamics.delay import lag_of, with_a_past
from jaxsim.ensemble.continuing import Past, past_of
from jaxsim.ensemble.sweeps import Sweep
from jaxsim.numerics.keys import GENERATOR, is_key
from jaxsim.numerics.precision import with_array_parameters
from jaxsim.results.format import POINT, STATUSES, lane_dims, leaf_name, plain, point_dims, repeats_of

FINAL = "final_state"
CLASH = "initial_states has a sweep of {0}, so one new {0} would go unused; sweep it anew, or select one point"

Shapes: TypeAlias = PyTree[jax.ShapeDtypeStruct]


class Given(NamedTuple):
    """The starts of one group."""

    states: State
    """The starting states. Each leaf has the axes (sources, lanes of a point, ...)."""
    sources: Int[np.ndarray, " points"]


@dataclasses.dataclass(frozen=True)
class Starts:
    states: State
    """The starting states, with the replicas along axis 0."""

    def count(self) -> int:
        return len(jax.tree.leaves(self.states)[0])

    def of_points(self, model: Model, points: Int[np.ndarray, " points"]) -> tuple[Shapes, Given]:
        states = self.states if (lag := lag_of(model)) is None else with_a_past(self.states, lag)
        return _fitted(model, Given(jax.tree.map(lambda leaf: leaf[None], states), np.zeros_like(points)))


@dataclasses.dataclass(frozen=True)
class Ends(Starts):
    """The final states of an earlier result. `states` holds its variables, as (points, lanes of a point, ...)."""

    sources: Int[np.ndarray, " points"]
    numbers: Int[np.ndarray, " replicas"]
    repeats: int
    seed: int
    start_seed: int
    """The seed of the first leg, which drew the starts."""
    leg: int
    """The number of runs that came before this one. Each of these legs has its own noise."""
    past: Past
    dtype: str

    def count(self) -> int:
        return len(self.numbers)

    def of_points(self, model: Model, points: Int[np.ndarray, " points"]) -> tuple[Shapes, Given]:
        used, sources = np.unique(self.sources[points], return_inverse=True)
        ends = {name: values[used] for name, values in self.states.items()}
        if getattr(model, "start", True) is None:
            return _fitted(model, Given(_without_a_model(ends), sources))
        like = state_shapes(model)
        states = jax.tree.map_with_path(lambda path, leaf: _leaf(ends, leaf_name(FINAL, path), leaf), like)
        if ends:
            raise ValueError(f"the result's {min(ends)} is no part of this model's state")
        return like, Given(states, sources)


def checked_starts(states: State) -> Starts:
    if isinstance(states, list) and all(np.ndim(leaf) == 0 for leaf in jax.tree.leaves(states)):
        states = np.asarray(states)
    states = jax.tree.map(np.asarray, states)
    leaves = jax.tree.leaves(states)
    lengths = {leaf.shape[0] if leaf.ndim else 0 for leaf in leaves}
    if len(lengths) != 1 or 0 in lengths or any(leaf.dtype.kind not in "biufc" for leaf in leaves):
        shapes = [leaf.shape for leaf in leaves]
        raise ValueError(f"initial_states must be numbers, with the replicas along axis 0 of each array; got {shapes}")
    return Starts(states)


def ends_of(result: xr.Dataset, model: Model, sweep: Sweep) -> tuple[Ends, Sweep]:
    """Return a result's final states, and the sweep with those of the result's swept parameters that it lacked."""
    names = [str(name) for name in result.data_vars if name == FINAL or str(name).startswith(f"{FINAL}_")]
    if not names or "status" not in result or "replica" not in result.dims:
        raise ValueError(f"initial_states takes a result with its replicas, whose run observed {FINAL!r}")
    if not result["status"].isin(STATUSES).all():
        raise ValueError("initial_states takes no result with masked or missing replicas; select them with sel or isel")
    dims, lanes = point_dims(result), lane_dims(result)
    swept = [name for name in json.loads(result.attrs["sweep"]) if name in result.coords and result[name].ndim]
    if set(dims) != {dim for name in swept for dim in result[name].dims}:
        raise ValueError(f"initial_states runs along {dims}, but its swept parameters are {swept}; select one point")
    old = Sweep({name: result[name].values.tolist() for name in swept}, POINT in dims and POINT not in swept)
    current = plain(model.parameters())
    for name, value in json.loads(result.attrs.get("unswept", "{}")).items():
        if name in old.values and name not in sweep.values and current.get(name, value) != value:
            raise ValueError(CLASH.format(name))
    sweep, sources = _matched(old, sweep)
    ordered = {name: result[name].transpose(*old.sizes, *lanes, ...).values for name in names}
    states = {
        name: array.reshape(old.size, -1, *array.shape[len(dims) + len(lanes) :]) for name, array in ordered.items()
    }
    numbers, seed = result["replica"].values, int(np.ravel(result.attrs["seed"])[0])
    numbers = numbers if numbers.dtype.kind in "iu" and (np.diff(numbers) > 0).all() else np.arange(len(numbers))
    first_seed, leg = int(result.attrs.get("start_seed", seed)), int(result.attrs.get("leg", 0)) + 1
    past, dtype = past_of(result, model, old, sweep, sources), str(result.attrs["dtype"])
    return Ends(states, sources, numbers, repeats_of(result), seed, first_seed, leg, past, dtype), sweep


def _matched(old: Sweep, new: Sweep) -> tuple[Sweep, Int[np.ndarray, " points"]]:
    """Return the sweep to run, and the old point from which each of its points starts.

    That is the one with the same values, if every point has such a one, and otherwise the one in the same place.
    """
    if not new.values:
        return old, np.arange(old.size)
    if not old.values:
        return new, np.zeros(new.size, int)
    if old.listed or new.listed:
        if new.values.keys() == old.values.keys() and ((sources := new.among(old)) >= 0).all():
            return new, sources
        if new.values.keys().isdisjoint(old.values):
            sources, rows = np.divmod(np.arange(old.size * new.size), new.size)
        elif new.size == old.size:
            sources = rows = np.arange(new.size)
        else:
            raise ValueError(f"the sweep has {new.size} points, and initial_states {old.size} others")
        every = old.only(sources).values | new.only(rows).values
        return (new if every.keys() == new.values.keys() else Sweep(every, listed=True)), sources
    new = Sweep({name: values for name, values in old.values.items() if name not in new.values} | new.values)
    places, indices = new.places(np.arange(new.size)), []
    for name, values in old.values.items():
        found = Sweep({name: new.values[name]}).among(Sweep({name: values}))
        if (found < 0).any() and len(values) not in (1, len(found)):
            raise ValueError(
                f"the sweep of {name} has {len(found)} values, and initial_states {len(values)} others; "
                "give as many, or select one point of the result"
            )
        indices.append((found if (found >= 0).all() else np.arange(len(found)) % len(values))[places[name]])
    return new, np.ravel_multi_index(indices, tuple(old.sizes.values()))


def _leaf(ends: dict[str, np.ndarray], name: str, like: jax.ShapeDtypeStruct) -> Any:
    """Take a leaf of the state out of `ends`, and return it without the padding that a sweep over a size has added."""
    parts = [f"{name}_real", f"{name}_imag"] if jax.dtypes.issubdtype(like.dtype, np.complexfloating) else [name]
    if not all(part in ends for part in parts):
        raise ValueError(f"this model's state needs {name}, which the result lacks")
    values = ends.pop(name) if len(parts) == 1 else ends.pop(parts[0]) + 1j * ends.pop(parts[1])
    shape = (*like.shape, 2) if is_key(like) else like.shape
    trimmed = values[:, :, *map(slice, shape)] if values.ndim == 2 + len(shape) else values
    known = trimmed == trimmed
    ragged = known.any() and not all(
        known.any(tuple(np.delete(range(trimmed.ndim), axis))).all() for axis in range(2, trimmed.ndim)
    )
    if trimmed.shape[2:] != shape or known.sum() != (values == values).sum() or ragged:
        raise ValueError(
            f"the result's {name} does not have the shape {shape} that this model needs, as after a new size or delay"
        )
    if is_key(like):
        return jax.random.wrap_key_data(jax.numpy.asarray(trimmed, np.uint32), impl=GENERATOR)
    _require_fit(trimmed, like)
    return trimmed


def _without_a_model(ends: dict[str, np.ndarray]) -> State:
    """Return the final states as an array or a tuple of them, since a model without `init` shows no other form."""
    if list(ends) == [FINAL]:
        return ends[FINAL]
    if set(ends) != set(names := [f"{FINAL}_{place}" for place in range(len(ends))]):
        raise ValueError("to go on from these final states, the model needs an init function, which shows their form")
    return tuple(ends[name] for name in names)


def _fitted(model: Model, given: Given) -> tuple[Shapes, Given]:
    first = jax.tree.map(lambda leaf: np.asarray(leaf[0, 0]), given.states)
    like = eqx.filter_eval_shape(with_array_parameters, first)
    if getattr(model, "start", True) is not None:
        require_shapes("each of initial_states", like, expected := state_shapes(model))
        # Whole numbers may stand for floats, but floats are never cut to integers.
        like = jax.tree.map(
            lambda new, old: new if new.dtype.kind in "fc" and old.dtype.kind in "biu" else old, like, expected
        )
    jax.tree.map(_require_fit, given.states, like)
    return like, given


def _require_fit(given: np.ndarray, like: jax.ShapeDtypeStruct) -> None:
    with np.errstate(invalid="ignore"):
        if like.dtype.kind in "biu" and (changed := given != given.astype(like.dtype)).any():
            hint = "; dtype float64 gives 64-bit integers too" if like.dtype == np.int32 else ""
            raise ValueError(
                f"initial_states holds {given[changed][0]}, which does not fit the state's {like.dtype}{hint}"
            )
