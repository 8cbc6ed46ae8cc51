"""The executors that take a block of steps in one launch of a generated kernel."""

import jax

from jaxsim.compiler import layouts
from jaxsim.compiler.costs import Gpu
from jaxsim.compiler.layouts import Input
from jaxsim.execute.accelerator import AcceleratorScan
from jaxsim.execute.cpu import CpuScan
from jaxsim.execute.executor import Block, count
from jaxsim.execute.footprint import even_width
from jaxsim.execute.kernel import clang, driver, nvrtc
from jaxsim.execute.kernel.launcher import Launcher
from jaxsim.execute.kernel.writing import written
from jaxsim.execute.stages import Arrays, Stages
from jaxsim.numerics.wide import Clock

TILE_BYTES, MOST_LANES = 2**22, 4096
"""These limit a CPU's tile. Only one vector's replicas must fit the cache, but XLA starts and finishes a whole tile."""


def inputs_of(stages: Stages) -> list[Input]:
    """Tell the compiler about each input of `stages.advance`."""
    inputs, timing = stages.recipe.inputs, jax.tree.leaves((Clock.of(0, 0), 0))
    fixed = [True] * len(inputs.common) + [False] * len(inputs.by_replica) + [True] * len(timing)
    return [*map(Input, fixed), *map(Input, stages.shared, stages.tangents)]


def _fixed(block: Block) -> Arrays:
    return jax.tree.leaves((block.inputs, block.moment.clock(), count(block.steps)))


class CpuKernel(CpuScan):
    engine = "kernel"

    def __init__(self, stages: Stages, dtype: str, few: int | None = None) -> None:
        super().__init__(stages, dtype)
        inputs = inputs_of(stages)
        kernel = written(layouts.for_cpu, stages.advance, inputs, None, few, clang.has_avx512())
        self.launcher = clang.CpuLauncher(kernel, inputs)

    def advance(self, block: Block, carry: Arrays) -> tuple[Arrays, int]:
        return self.launcher(_fixed(block), carry, block.replicas, block.cores), block.steps

    def width(self, lanes: int, slots: int, fitting: int, sparse: bool) -> int:
        at_once = self.launcher.kernel.replicas
        widest = min(fitting, MOST_LANES, max(TILE_BYTES // max(self.stages.footprint.carry, 1), at_once))
        return even_width(lanes, slots, widest, max(at_once, 4))


class GpuKernel(AcceleratorScan):
    engine = "kernel"

    def __init__(self, stages: Stages, dtype: str, gpu: Gpu, replicas: int) -> None:
        super().__init__(stages, dtype)
        self.launcher = gpu_launcher(stages, gpu, replicas)

    def advance(self, block: Block, carry: Arrays) -> tuple[Arrays, int]:
        """It takes all lanes, since each number of replicas would be compiled."""
        return self.launcher(_fixed(block), carry, len(block.inputs.by_replica[0])), block.steps

    def width(self, lanes: int, slots: int, fitting: int, sparse: bool) -> int:
        """The kernel's scratch memory lies beside the carry."""
        kernel, footprint = self.launcher.kernel, self.stages.footprint
        needed = max(footprint.peak(), footprint.carry + kernel.scratch // kernel.replicas)
        return super().width(lanes, slots, fitting * footprint.peak() // needed, sparse)


def gpu_launcher(stages: Stages, gpu: Gpu, replicas: int) -> Launcher:
    kernel, binary = nvrtc.fitted(stages.advance, inputs := inputs_of(stages), gpu, replicas)
    return driver.GpuLauncher(kernel, inputs, binary)
