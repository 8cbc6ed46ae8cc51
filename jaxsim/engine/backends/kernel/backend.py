"""The back ends that take a block of a job's steps in one launch of a generated kernel."""

import dataclasses

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from jaxsim.engine.backends import ACCELERATOR, CPU
from jaxsim.engine.backends.accelerator import AcceleratorScan
from jaxsim.engine.backends.base import Backend, Launch
from jaxsim.engine.backends.cpu import CpuScan
from jaxsim.engine.backends.kernel.launcher import Launcher
from jaxsim.engine.footprint import Footprint, even_width
from jaxsim.engine.job import Block, Carry, Job
from jaxsim.engine.placement.compiling import Flat

TILE_BYTES, MOST_LANES = 2**22, 4096
"""These limit a CPU's tile. Only one vector's replicas must fit the cache, but XLA starts and finishes a whole tile."""


@dataclasses.dataclass(frozen=True)
class _Launching:
    """A program like `job.advance`, which launches a kernel."""

    launcher: Launcher

    def __call__(self, block: Block, carry: Carry) -> tuple[Carry, Bool[Array, ""]]:
        (task, *timing), (leaves, structure) = block, jax.tree.flatten(carry)
        fixed = [*Flat.of(task).arrays, *jax.tree.leaves(timing)]
        carry = jax.tree.unflatten(structure, self.launcher(fixed, leaves, len(carry.diverged)))
        return carry, jnp.asarray(task.job.complete(carry.notes))


@dataclasses.dataclass(frozen=True)
class CpuKernel(CpuScan):
    engine = "kernel"
    launcher: Launcher

    def plain(self) -> Backend:
        return CPU

    def width(self, lanes: int, slots: int, fitting: int, footprint: Footprint) -> int:
        at_once = self.launcher.kernel.replicas
        widest = min(fitting, MOST_LANES, max(TILE_BYTES // max(footprint.carry, 1), at_once))
        return even_width(lanes, slots, widest, max(at_once, 4))

    def launch(self, job: Job, taken: int, measuring: bool, steps: int) -> Launch:
        return Launch(_Launching(self.launcher), steps)


@dataclasses.dataclass(frozen=True)
class GpuKernel(AcceleratorScan):
    engine = "kernel"
    launcher: Launcher

    def plain(self) -> Backend:
        return ACCELERATOR

    def width(self, lanes: int, slots: int, fitting: int, footprint: Footprint) -> int:
        """The kernel's scratch memory lies beside the carry."""
        kernel = self.launcher.kernel
        needed = max(footprint.peak(), footprint.carry + kernel.scratch // kernel.replicas)
        return super().width(lanes, slots, fitting * footprint.peak() // needed, footprint)

    def launch(self, job: Job, taken: int, measuring: bool, steps: int) -> Launch:
        return Launch(_Launching(self.launcher), steps)
