"""A call's keywords, declared and checked once for all drivers, as one value."""

import dataclasses
import inspect
import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypedDict

import jax
import numpy as np
from jaxtyping import Int

from jaxsim import calls, captures, checks
from jaxsim.contract import require_model
from jaxsim.engine.sweeps import Group, grouped, sweep_axes
from jaxsim.files import PathLike
from jaxsim.memory import parse_bytes
from jaxsim.model import Model, State
from jaxsim.numerics.keys import MAX_SEED
from jaxsim.numerics.precision import dtype_name, precision
from jaxsim.numerics.wide import MAX_STEPS

DEFAULT_REPLICAS = 256
ENGINES = ("auto", "scan", "kernel")


class Keywords(TypedDict, total=False):
    """What every driver takes beside `steps`, whose default is its own. `simulate` says what they mean."""

    replicas: int | None
    burn_in: int | None
    seed: int
    sweep: Mapping[str, Iterable[Any]] | None
    initial_states: State | None
    dtype: Any
    progress: bool | None
    checkpoint: PathLike | None
    max_memory: float | str | None
    engine: str
    check: bool


DEFAULTS = dict.fromkeys(Keywords.__annotations__) | {"seed": 0, "dtype": "float32", "engine": "auto", "check": True}


def driver(function: Callable[calls.Arguments, calls.Value]) -> Callable[calls.Arguments, calls.Value]:
    """Spell out a driver's `**keywords` in its signature, for `help` and for the advice on a wrong one."""
    signature = inspect.signature(function)
    model, steps, *own, _ = signature.parameters.values()
    shared = [
        inspect.Parameter(name, steps.kind, default=DEFAULTS[name], annotation=kind)
        for name, kind in Keywords.__annotations__.items()
    ]
    function.__signature__ = signature.replace(parameters=[model, steps, *shared, *own])  # type: ignore[attr-defined]
    return calls.explains_keywords()(function)


@dataclasses.dataclass(frozen=True)
class Plan:
    """What a driver is asked to run: the points of a sweep, times the replicas."""

    model: Model
    sweep: dict[str, list[Any]]
    groups: list[Group]
    replicas: int
    steps: int
    burn_in: int
    seed: int
    dtype: str
    initial_states: State | None
    progress: bool | None
    checkpoint: PathLike | None
    max_memory: float | None
    engine: str
    check: bool

    @property
    def shape(self) -> tuple[int, ...]:
        return (*map(len, self.sweep.values()), self.replicas)

    @property
    def size(self) -> int:
        """The replicas of all points."""
        return math.prod(self.shape)

    def point(self, index: int) -> dict[str, Any]:
        """Its swept values."""
        places = np.unravel_index(index, self.shape[:-1])
        return {name: values[place] for (name, values), place in zip(self.sweep.items(), places, strict=True)}

    def lanes(self, group: Group) -> Int[np.ndarray, " lanes"]:
        return np.arange(len(group.points) * self.replicas)

    def given_states(self, group: Group, replicas: Int[np.ndarray, " rows"] | slice = slice(None)) -> State | None:
        """Any `initial_states` of these replicas, in the types of the group's state."""
        if self.initial_states is None:
            return None
        return jax.tree.map(lambda leaf, like: leaf[replicas].astype(like.dtype), self.initial_states, group.state)


def plan_run(
    model: Model,
    steps: int | Callable[[Model], int],
    keywords: Keywords,
    least_burn_in: Callable[[Model], int] | None = None,
) -> Plan:
    """Check the keywords, and build the model of each point. `least_burn_in` raises a model's default.

    Where the steps or the burn-in depend on the model, all points take the longest.
    """
    require_model(model)
    captures.require_concrete((model, keywords.get("initial_states")))
    given: dict[str, Any] = DEFAULTS | keywords
    dtype = dtype_name(given["dtype"])
    seed = checks.integer("seed", given["seed"], 0, MAX_SEED)
    replicas = None if given["replicas"] is None else checks.integer("replicas", given["replicas"], 1, 2**31 - 1)
    progress = None if given["progress"] is None else checks.switch("progress", given["progress"])
    max_memory = None if given["max_memory"] is None else parse_bytes("max_memory", given["max_memory"])
    engine = checks.choice("engine", given["engine"], ENGINES)
    if (starts := given["initial_states"]) is not None:
        starts, replicas = _checked_states(starts, replicas)

    axes = sweep_axes(model, given["sweep"])
    points = itertools.product(*axes.values())
    models = [model.replace(**dict(zip(axes, values, strict=True))) for values in points] if axes else [model]
    steps = checks.integer("steps", max(map(steps, models)) if callable(steps) else steps, 1, MAX_STEPS)
    if (burn_in := given["burn_in"]) is None:
        burn_in = max(max(least_burn_in(point) if least_burn_in else 0, point.default_burn_in()) for point in models)
        if burn_in > MAX_STEPS:
            raise ValueError(f"at these parameters the model needs {burn_in:.2g} steps to settle; choose a burn_in")
    burn_in = checks.integer("burn_in", burn_in, 0, MAX_STEPS)
    with precision(dtype), captures.afresh(model, dtype):
        groups = grouped(models, starts, dtype)
    for group in groups if starts is not None else []:
        jax.tree.map(_require_fit, starts, group.state)
    return Plan(
        model, axes, groups, replicas or DEFAULT_REPLICAS, steps, burn_in, seed, dtype, starts,
        progress, given["checkpoint"], max_memory, engine, checks.switch("check", given["check"]),
    )  # fmt: skip


def _checked_states(states: State, replicas: int | None) -> tuple[State, int]:
    if isinstance(states, list) and all(np.ndim(leaf) == 0 for leaf in jax.tree.leaves(states)):
        states = np.asarray(states)
    states = jax.tree.map(np.asarray, states)
    leaves = jax.tree.leaves(states)
    lengths = {leaf.shape[0] if leaf.ndim else 0 for leaf in leaves}
    if len(lengths) != 1 or 0 in lengths or any(leaf.dtype.kind not in "biufc" for leaf in leaves):
        shapes = [leaf.shape for leaf in leaves]
        raise ValueError(f"initial_states must be numbers, with the replicas along axis 0 of each array; got {shapes}")
    (length,) = lengths
    if replicas not in (None, length):
        raise ValueError(f"replicas is {replicas}, but initial_states holds {length}; leave replicas out")
    return states, length


def _require_fit(given: np.ndarray, like: jax.ShapeDtypeStruct) -> None:
    if like.dtype.kind in "biu" and (changed := given != given.astype(like.dtype)).any():
        hint = "; dtype float64 gives 64-bit integers too" if like.dtype == np.int32 else ""
        raise ValueError(f"initial_states holds {given[changed][0]}, which does not fit the state's {like.dtype}{hint}")
