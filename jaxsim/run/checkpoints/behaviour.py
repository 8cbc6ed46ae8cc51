"""Keeps what a run's code gives on a few states, so that a checkpoint notices an edit under any version of JAX.

Each array is kept as one number: a sum of its entries with weights of random signs. Beside it stands the most that
rounding could move that number.
"""

from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PyTree

from jaxsim.core.contract import is_absorbed, is_diverged
from jaxsim.core.model import State
from jaxsim.execute.compiling import QUICKLY, Compiled, host_device
from jaxsim.execute.executor import INPUT_AXES
from jaxsim.execute.stages import Inputs, Stages
from jaxsim.execute.task import Task
from jaxsim.numerics.keys import is_key, threefry
from jaxsim.numerics.precision import precision
from jaxsim.numerics.wide import Clock

MODEL, OBSERVED = "the model", "the observables or the derivative"

REPLICAS, STEPS = 4, 3

LATER, PARTS = np.geomspace(4, 2**16, 64).astype(np.int32), range(0, 65, 8)
"""A model that reads the time also takes one step at each of these times. They are kept in parts of eight."""

SHARE = {"float32": 1e-4, "float64": 1e-7}
"""Another compiler or library may move a result by this share of its size, and a state by that of its change."""

ROUNDINGS = 16
"""It may also move by so many times the effect of rounding the start."""

Behaviour: TypeAlias = dict[str, list[tuple[float, float]]]
"""For the model and for what is observed of it, each array's number and how far that may move."""


def behaviour_of(task: Task, coordinates: list[np.ndarray]) -> Behaviour:
    """Return the behaviour of a task. The coordinates of its results, such as a trace's times, are part of it."""
    rows = np.linspace(0, len(task.lanes) - 1, REPLICAS).astype(int)
    stages, dtype = task.stages(), task.plan.dtype
    if (key := "behaviour") not in stages.compiled:
        stages.compiled[key] = Compiled(lambda *given: _sampled(stages, *given), dtype, QUICKLY)
    with precision(dtype):
        given = jax.device_put((task.inputs(rows), task.starts(rows)), host_device())
        plain, nudged = (
            jax.device_get(stages.compiled[key](host_device(), *given, np.array(factor, dtype)))
            for factor in (1, 1 + 2 * np.finfo(dtype).eps)
        )
    for sample in plain, nudged:
        sample[OBSERVED] += coordinates
    return {part: [_entry(*pair, dtype) for pair in zip(plain[part], nudged[part], strict=True)] for part in plain}


def edited_part(theirs: Behaviour, ours: Behaviour) -> str | None:
    """Return the part of the code that behaves otherwise, if any does."""
    for part, entries in ours.items():
        if len(entries) != len(theirs[part]):
            return part
        for (value, allowed), (other, also_allowed) in zip(entries, theirs[part], strict=True):
            if abs(value - other) > allowed + also_allowed:
                return part
    return None


def _sampled(stages: Stages, inputs: Inputs, starts: State | None, factor: Float[Array, ""]) -> dict[str, list[Array]]:
    """Take a few replicas through their first steps, from starts whose floats are multiplied by the factor."""

    def sample(inputs: Inputs, given: State | None, factor: Float[Array, ""]) -> dict[str, list[Array]]:
        program, replica = stages.recipe.unpacked(inputs)
        start = jax.tree.map(lambda leaf: _nudged(leaf, factor), stages.recipe.first_state(replica, given))

        def step(state: State, taken: Array) -> tuple[State, PyTree]:
            moved, output = replica.step(state, Clock.of(0, 0).plus(taken))
            verdicts = is_absorbed(replica.model, moved), is_diverged(replica.model, moved)
            return moved, (jax.tree.map(_change, state, moved), output, verdicts)

        end, seen = lax.scan(step, start, jnp.arange(STEPS))
        by_step = [row for leaf in _arrays(seen) for row in leaf]
        if replica.model._is_timed():
            later = jax.vmap(lambda time: step(end, time)[1])(LATER)
            by_step += [leaf[part] for leaf in _arrays(later) for part in map(slice, PARTS, PARTS[1:])]
        return {MODEL: _arrays(start) + by_step, OBSERVED: _arrays(program.probe(replica, end))}

    one_start = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape[1:], leaf.dtype), starts)
    traced = stages.traced(sample, stages.recipe.inputs, one_start, factor)
    return jax.vmap(traced, (INPUT_AXES, 0, None))(inputs, starts, factor)


def _nudged(leaf: Array, factor: Float[Array, ""]) -> Array:
    """Floats that hold whole numbers are not rounded, so they stay."""
    is_float = jnp.issubdtype(leaf.dtype, jnp.inexact)
    return jnp.where(leaf == jnp.round(leaf), leaf, leaf * factor) if is_float else leaf


def _change(before: Array, after: Array) -> Array:
    return after - before if jnp.issubdtype(after.dtype, jnp.inexact) else after


def _arrays(tree: PyTree) -> list[Array]:
    leaves = map(jnp.asarray, jax.tree.leaves(tree))
    return [jax.random.key_data(leaf) if is_key(leaf) else leaf for leaf in leaves]


def _entry(plain: np.ndarray, nudged: np.ndarray, dtype: str) -> tuple[float, float]:
    values, moved = _finite(plain), _finite(nudged)
    bits, _ = threefry(np.zeros((2, 1), np.uint32), np.arange(len(values), dtype=np.uint32))
    weights = np.where(bits & 1, 1, -1) * (1 + bits / 2**32)
    share = SHARE[dtype] if plain.dtype.kind in "fc" else 1e-12
    allowed = share * np.linalg.norm(values) + ROUNDINGS * np.linalg.norm(moved - values)
    return float(np.sum(weights * values)), float(allowed)


def _finite(array: np.ndarray) -> Float[np.ndarray, " entries"]:
    real = array.real + array.imag / 3 if array.dtype.kind == "c" else array
    return np.clip(np.nan_to_num(real.astype(float), nan=0.123, posinf=0.456, neginf=0.789), -1e100, 1e100).ravel()
