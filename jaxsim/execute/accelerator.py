"""Scan on a GPU or TPU: one wide tile, and time in strides of a fixed length.

A loop whose length is data makes a GPU stop at every turn, and report to the host. So the steps of a stride are scans,
its branches are selects, and only the number of strides is data. The last few steps of a phase run as on a CPU.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int, PyTree

from jaxsim.core.program import Program
from jaxsim.execute.compiling import Compiled
from jaxsim.execute.executor import Block, Executor, count
from jaxsim.execute.footprint import even_width
from jaxsim.execute.marks import unit_of
from jaxsim.execute.selects import without_branches
from jaxsim.execute.stages import Arrays, Carry, Inputs, Stages
from jaxsim.numerics.wide import Clock

WARP = 32
IDLE_BYTES = 2**18
"""A kernel over a smaller tile takes no less time, since launching it takes longer."""

Fields = tuple[tuple[str, Any], ...]


class AcceleratorScan(Executor):
    # Autotuning picks kernels by their timings, so two compilations of one program could round differently.
    options: ClassVar = {"xla_gpu_autotune_level": 0}

    def __init__(self, stages: Stages, dtype: str) -> None:
        super().__init__(stages, dtype)
        self.any_steps = self.compiled(self.for_tile(stages.advance, None, None, self.axes), donated=3)
        self.whole_strides = functools.cache(self._whole_strides)

    def advance(self, block: Block, carry: Arrays) -> tuple[Arrays, int]:
        device, program, inputs, moment, steps, *_ = block
        stride = self.stride(program)
        into = moment.phase % stride  # Only a checkpoint from another executor stops within a stride.
        if into or steps < stride:
            function, steps = self.any_steps, min(steps, stride - into)
        else:
            fields, strides = program.foreseen(moment.phase if moment.is_measuring else None, stride)
            function, steps = self.whole_strides(tuple(fields.items()), stride), stride * min(steps // stride, strides)
        return function(device, inputs, moment.clock(), count(steps), carry), steps

    def workers(self, devices: int) -> int:
        return 1

    def width(self, lanes: int, slots: int, fitting: int, sparse: bool) -> int:
        return even_width(lanes, slots, fitting, WARP)

    def narrowest(self, width: int) -> int:
        return min(width, WARP * math.ceil(IDLE_BYTES / max(self.stages.footprint.carry, 1) / WARP))

    def stride(self, program: Program) -> int:
        return unit_of(program)

    def compiled(self, function: Callable[..., PyTree], donated: int | None = None, once: bool = False) -> Compiled:
        def with_selects(*arguments: PyTree) -> PyTree:
            return without_branches(function, *arguments)

        return super().compiled(with_selects, donated, once)

    def _whole_strides(self, fields: Fields, stride: int) -> Compiled:
        """Return a function like `any_steps` for a multiple of the stride, with these fields of the program."""
        stages = self.stages

        def one_stride(inputs: Inputs, clock: Clock, arrays: Arrays) -> Arrays:
            program, replica = stages.recipe.unpacked(inputs)
            program = dataclasses.replace(program, **dict(fields)) if fields else program
            chunk = int(program.chunk())

            def one_chunk(turn: Int[Array, ""], carry: Carry) -> Carry:
                return stages.take_chunk(program, replica, carry, clock.plus(turn * chunk), chunk)

            return stages.packed(lax.fori_loop(0, stride // chunk, one_chunk, stages.unpacked(arrays)))

        def strides(inputs: Inputs, clock: Clock, steps: Int[Array, ""], carry: Arrays) -> Arrays:
            traced = stages.traced(one_stride, stages.recipe.inputs, Clock.of(0, 0), stages.carry)

            def unfinished(loop: tuple[Int[Array, ""], Arrays]) -> Bool[Array, ""]:
                complete = self.are_complete(inputs, loop[1])
                return loop[0] < steps if complete is None else (loop[0] < steps) & ~complete.all()

            def turn(loop: tuple[Int[Array, ""], Arrays]) -> tuple[Int[Array, ""], Arrays]:
                return loop[0] + stride, self.for_tile(traced, None, self.axes)(inputs, clock.plus(loop[0]), loop[1])

            return lax.while_loop(unfinished, turn, (jnp.int32(0), carry))[1]

        return self.compiled(strides, donated=3)
