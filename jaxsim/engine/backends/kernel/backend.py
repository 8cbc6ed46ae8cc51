"""The back ends that launch a block of a job's steps as one generated kernel."""

import dataclasses
import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Bool

from jaxsim.engine.backends import ACCELERATOR, CPU
from jaxsim.engine.backends.accelerator import AcceleratorScan
from jaxsim.engine.backends.base import Backend, Launch
from jaxsim.engine.backends.cpu import CpuScan
from jaxsim.engine.backends.kernel import launchers
from jaxsim.engine.backends.kernel.source import Source, source_of
from jaxsim.engine.footprint import Footprint, even_width
from jaxsim.engine.job import Block, Carry, Job, Task, advance, lane_axes
from jaxsim.engine.placement.compiling import Flat
from jaxsim.numerics.keys import is_key
from jaxsim.numerics.steering import ALONG_ARRAYS, BY_THREADS, SIDE_BY_SIDE, steered
from jaxsim.numerics.wide import Clock

TILE_BYTES, MOST_LANES = 2**22, 4096
"""Of a CPU's tile. Only one thread's lanes must fit its cache, but a tile is copied at each launch."""


class Kernel(NamedTuple):
    source: Source
    axes: list[int | None]
    """The axis of lanes of each input."""


def kernel_for(task: Flat, carry: Carry, way: str) -> Kernel:
    """It needs only the shapes of their arrays."""
    whole, (leaves, structure) = _axes_of(task), jax.tree.flatten(carry)
    axes = [*whole[1], *[None] * 5, *lane_axes(whole[0], carry)]
    arrays = [*task.arrays, *jax.tree.leaves(Clock.of(0, 0)), np.int32(0), *leaves]
    return Kernel(_source(task.rest, structure, tuple(map(_one_lane, arrays, axes)), tuple(axes), way), axes)


def _axes_of(flat: Flat) -> tuple[Job, list[int | None]]:
    task = flat.whole()
    shared, own = (len(list(filter(eqx.is_array, jax.tree.leaves(part)))) for part in ((task.job, task.shared), task))
    return task.job, [*[None] * shared, *[0] * (own - shared)]


def _one_lane(array: Any, axis: int | None) -> jax.ShapeDtypeStruct:
    shape = [1 if axis is not None and place == axis % array.ndim else size for place, size in enumerate(array.shape)]
    return jax.ShapeDtypeStruct(tuple(shape), jax.dtypes.canonicalize_dtype(array.dtype, allow_extended_dtype=True))


@functools.lru_cache(256)
def _source(rest: Any, structure: Any, like: tuple[Any, ...], axes: tuple[int | None, ...], way: str) -> Source:
    def block(*arrays: Array) -> list[Array]:
        first = len(arrays) - structure.num_leaves
        task: Task = Flat(list(arrays[: first - 5]), rest).whole()
        clock = jax.tree.unflatten(jax.tree.structure(Clock.of(0, 0)), arrays[first - 5 : first - 1])
        return jax.tree.leaves(
            advance((task, clock, arrays[first - 1]), jax.tree.unflatten(structure, arrays[first:]))[0]
        )

    with steered(for_cpu=way == SIDE_BY_SIDE, way=way):
        return source_of(jax.make_jaxpr(block)(*like), [axis is not None for axis in axes], way == ALONG_ARRAYS)


def _advanced(launch: Any, module: Any, kernel: Kernel, block: Any, carry: Carry) -> Carry:
    """A launcher takes plain arrays of NumPy's or JAX's `module`, with their lanes first."""
    old, structure = jax.tree.flatten(carry)
    arrays = [
        module.asarray(jax.random.key_data(own) if is_key(own) else own) for own in (*jax.tree.leaves(block), *old)
    ]
    arrays = [
        own if axis is None else module.moveaxis(own, axis % like.ndim, 0)
        for own, axis, like in zip(arrays, kernel.axes, (*jax.tree.leaves(block), *old), strict=True)
    ]
    new = []
    for own, axis, like in zip(launch(arrays, len(carry.diverged)), kernel.axes[-len(old) :], old, strict=True):
        own = own if axis is None else module.moveaxis(own, 0, axis % like.ndim)
        new.append(jax.random.wrap_key_data(own, impl=jax.random.key_impl(like)) if is_key(like) else own)
    return jax.tree.unflatten(structure, new)


@dataclasses.dataclass(frozen=True)
class CpuKernel(CpuScan):
    """A thread takes `lanes` replicas at once."""

    engine, on_host = "kernel", True
    lanes: int
    way: str

    def plain(self) -> Backend:
        return CPU

    def width(self, lanes: int, slots: int, fitting: int, footprint: Footprint) -> int:
        widest = min(fitting, MOST_LANES, max(TILE_BYTES // max(footprint.carry, 1), self.lanes))
        return even_width(lanes, slots, widest, max(self.lanes, 4))

    def launch(self, job: Job, taken: int, measuring: bool, steps: int) -> Launch:
        return Launch(self._advance, steps)

    def _advance(self, block: tuple[Flat, Clock, np.ndarray], carry: Carry) -> tuple[Carry, np.ndarray]:
        kernel = kernel_for(block[0], carry, self.way)
        carry = _advanced(launchers.on_host(kernel.source, self.lanes), np, kernel, block, carry)
        job = block[0].whole().job
        return carry, np.asarray(job.complete(carry.notes))


class GpuKernel(AcceleratorScan):
    """A thread takes a replica."""

    engine = "kernel"

    def plain(self) -> Backend:
        return ACCELERATOR

    def launch(self, job: Job, taken: int, measuring: bool, steps: int) -> Launch:
        return Launch(_within_jit, steps)


def _within_jit(block: Block, carry: Carry) -> tuple[Carry, Bool[Array, ""]]:
    flat = Flat.of(block[0])
    kernel = kernel_for(flat, carry, BY_THREADS)
    carry = _advanced(functools.partial(launchers.in_jit, kernel.source), jax.numpy, kernel, (flat, *block[1:]), carry)
    return carry, jax.numpy.asarray(block[0].job.complete(carry.notes))
