"""The trace from which a kernel is made: any number of a job's steps, for a tile of one replica."""

import dataclasses
import functools
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array

from jaxsim.compiler.layouts import Input
from jaxsim.compiler.rewrites import together
from jaxsim.engine.job import Carry, Task, advance, for_each_leaf, lane_axes
from jaxsim.engine.placement.compiling import Flat
from jaxsim.numerics.steering import steered
from jaxsim.numerics.wide import Clock


@dataclasses.dataclass(frozen=True, eq=False)
class Traced:
    """The trace's inputs are the arrays of the task, the clock, the number of steps, and then the carry."""

    trace: Any
    inputs: tuple[Input, ...]


def traced(task: Task, carry: Carry) -> Traced:
    """Trace a job, or find its earlier trace. Only the shapes of the arrays are needed."""
    flat, (leaves, structure) = Flat.of(task), jax.tree.flatten(carry)
    common = len(list(filter(eqx.is_array, jax.tree.leaves((task.job, task.shared)))))
    timing = [*jax.tree.leaves(Clock.of(0, 0)), np.int32(0)]
    tangents = for_each_leaf(Carry(False, False, task.job.tangents()), carry)  # type: ignore[arg-type]
    inputs = [Input(None if place < common else 0) for place in range(len(flat.arrays))] + [Input(None)] * len(timing)
    inputs += map(Input, lane_axes(task.job, carry), tangents)
    like = tuple(map(_one_lane, [*flat.arrays, *timing, *leaves], inputs))
    settings = jax.config.jax_enable_x64, jax.config.jax_threefry_partitionable  # type: ignore[attr-defined]
    return _traced(flat.rest, structure, like, tuple(inputs), settings)


def _one_lane(array: Any, given: Input) -> jax.ShapeDtypeStruct:
    shape = list(array.shape)
    if given.lane_axis is not None:
        shape[given.lane_axis] = 1
    return jax.ShapeDtypeStruct(tuple(shape), jax.dtypes.canonicalize_dtype(array.dtype, allow_extended_dtype=True))


@functools.lru_cache(256)
def _traced(rest: Any, structure: Any, like: tuple[Any, ...], inputs: tuple[Input, ...], settings: Any) -> Traced:
    """JAX's `settings` only tell the cache when a trace would come out otherwise."""
    timing: Any = jax.tree.structure((Clock.of(0, 0), 0))

    def block(*arrays: Array) -> list[Array]:
        end = len(arrays) - structure.num_leaves
        start = end - timing.num_leaves
        task, (clock, steps) = Flat(list(arrays[:start]), rest).whole(), jax.tree.unflatten(timing, arrays[start:end])
        carry, _ = advance((task, clock, steps), jax.tree.unflatten(structure, arrays[end:]), together.bind)
        return jax.tree.leaves(carry)

    with steered(for_cpu=False):
        return Traced(jax.make_jaxpr(block)(*like), inputs)
