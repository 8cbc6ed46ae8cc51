"""Scans on a GPU or TPU: one wide tile, and time in strides of a fixed length.

A loop whose length is data makes a GPU stop at every turn, and report to the host. So the steps of a stride are scans,
its branches are selects, and only the number of strides is data. The last few steps of a phase run as on a CPU.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int, PyTree

from jaxsim.engine.backends.base import Backend, Launch, Step
from jaxsim.engine.backends.rewriting import without_branches
from jaxsim.engine.footprint import Footprint, even_width
from jaxsim.engine.job import Block, Carry, Job, advance, take_chunk
from jaxsim.engine.lanes import Lanes
from jaxsim.engine.marks import unit_of
from jaxsim.model import CHUNK

WARP = 32
IDLE_BYTES = 2**18
"""A kernel over a smaller tile takes no less time, since launching it takes longer."""


class AcceleratorScan(Backend):
    for_cpu = False
    # Autotuning picks kernels by their timings, so two compilations of one program could round differently.
    options: ClassVar = {"xla_gpu_autotune_level": 0}

    def workers(self, devices: int) -> int:
        return 1

    def width(self, lanes: int, slots: int, fitting: int, footprint: Footprint) -> int:
        return even_width(lanes, slots, fitting, WARP)

    def narrowest(self, width: int, footprint: Footprint) -> int:
        return min(width, WARP * math.ceil(IDLE_BYTES / max(footprint.carry, 1) / WARP))

    def stride(self, job: Job) -> int:
        return unit_of(job)

    def launch(self, job: Job, taken: int, measuring: bool, steps: int) -> Launch:
        stride = self.stride(job)
        into = taken % stride  # Only a checkpoint from another back end stops within a stride.
        fields, strides = job.foreseen(taken - into if measuring else None, stride)
        if into or steps < stride:
            return Launch(_Program(tuple(fields.items()), None), min(steps, stride - into))
        return Launch(_Program(tuple(fields.items()), stride), stride * min(steps // stride, strides))

    def repeat(self, step: Step, lanes: Lanes, carry: PyTree, steps: Int[Array, ""]) -> PyTree:
        def stride(lanes: Lanes, taken: Int[Array, ""], carry: PyTree) -> PyTree:
            return lax.fori_loop(0, CHUNK, lambda turn, carry: step(lanes, taken + turn, carry), carry)

        return _strides(stride, CHUNK, lambda taken, _: taken < steps, lanes, carry)


@dataclasses.dataclass(frozen=True)
class _Program:
    """`job.advance` with some of the job's fields compiled in. With a `stride`, the steps are a multiple of it."""

    fields: tuple[tuple[str, Any], ...]
    stride: int | None

    def __call__(self, block: Block, carry: Carry) -> tuple[Carry, Bool[Array, ""]]:
        task, clock, steps = block
        job = dataclasses.replace(task.job, **dict(self.fields))
        if (stride := self.stride) is None:
            return advance((dataclasses.replace(task, job=job), clock, steps), carry)
        chunk = int(job.chunk())

        def one_stride(lanes: Lanes, taken: Int[Array, ""], carry: Carry) -> Carry:
            def one_chunk(turn: Int[Array, ""], carry: Carry) -> Carry:
                return take_chunk(job, lanes, carry, clock.plus(taken + turn * chunk), chunk)

            carry = lax.fori_loop(0, stride // chunk, one_chunk, carry)
            return carry._replace(notes=job.settle(lanes, carry.notes))

        def unfinished(taken: Int[Array, ""], carry: Carry) -> Bool[Array, ""]:
            return (taken < steps) & ~jnp.asarray(job.complete(carry.notes))

        carry = _strides(one_stride, stride, unfinished, task.lanes(), carry)
        return carry, jnp.asarray(job.complete(carry.notes))


def _strides(stride: Step, length: int, going: Callable[..., Any], lanes: Lanes, carry: PyTree) -> PyTree:
    """Take strides of this length while `going(taken, carry)`."""

    def turn(timed: tuple[Int[Array, ""], PyTree]) -> tuple[Int[Array, ""], PyTree]:
        program = jax.make_jaxpr(lambda taken, carry: stride(lanes, taken, carry))(*timed)
        leaves = without_branches(program, jax.tree.leaves(timed), len(lanes.streams.steps))
        return timed[0] + length, jax.tree.unflatten(jax.tree.structure(carry), leaves)

    return lax.while_loop(lambda timed: going(*timed), turn, (jnp.int32(0), carry))[1]
