"""Scan on a CPU: a narrow tile for each core, which fits its cache, in loops whose lengths are data.

Such a loop costs a CPU nothing, and one compilation serves any number of steps and any interval.
"""

import math
import os
from typing import ClassVar

from jaxsim.execute.executor import Block, Executor, count
from jaxsim.execute.footprint import even_width
from jaxsim.execute.stages import Arrays, Stages

CACHE_BYTES = 256 * 1024
SPARSE_BYTES = 1024**2
TILE_BYTES = 64 * 1024**2

VECTOR = 16
NARROWEST = 64
"""LLVM unrolls a loop over fewer lanes instead of vectorising it, which makes it several times slower."""


def cores() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class CpuScan(Executor):
    options: ClassVar = {
        # The default of 256 bits leaves half of an AVX-512 unit idle.
        "xla_cpu_prefer_vector_width": 512,
        # Handing sums to the YNNPACK library keeps them from fusing, and makes Gram-Schmidt five times slower.
        "xla_cpu_experimental_ynn_fusion_type": "",
        # The default analysis copies whatever a step reads and then overwrites.
        "xla_cpu_copy_insertion_use_region_analysis": True,
        # Each core has its own tile, so splitting single operations between the cores only adds waiting.
        "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    }
    hurried: ClassVar = {"xla_backend_optimization_level": 1, "xla_cpu_use_fusion_emitters": False}

    def __init__(self, stages: Stages, dtype: str) -> None:
        super().__init__(stages, dtype)
        self.any_steps = self.compiled(self.for_tile(stages.advance, None, None, self.axes), donated=3)

    def advance(self, block: Block, carry: Arrays) -> tuple[Arrays, int]:
        return self.any_steps(block.device, block.inputs, block.moment.clock(), count(block.steps), carry), block.steps

    def workers(self, devices: int) -> int:
        """XLA runs a loop on one core, so each core needs a tile of its own."""
        return max(cores() // devices, 1)

    def width(self, lanes: int, slots: int, fitting: int, sparse: bool) -> int:
        footprint, cache = self.stages.footprint, SPARSE_BYTES if sparse else CACHE_BYTES
        least = NARROWEST + VECTOR if sparse else NARROWEST if footprint.busy < cache / VECTOR else VECTOR
        cached = VECTOR * math.ceil(max(cache // max(footprint.busy, 1), least) / VECTOR)
        widest = min(fitting, cached, 2048, TILE_BYTES // max(footprint.carry, 1))
        width = even_width(lanes, slots, widest, VECTOR)
        return NARROWEST if sparse and VECTOR < width < NARROWEST <= widest else width
