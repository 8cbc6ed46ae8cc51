"""Scans on a CPU: a narrow tile for each core, which fits its cache, in loops whose lengths are data.

Such a loop costs a CPU nothing, and one compilation serves any number of steps and any interval.
"""

import functools
import math
import os
from typing import ClassVar

from jaxtyping import Array, Int, PyTree

from jaxsim.engine.backends.base import Backend, Launch, Step
from jaxsim.engine.footprint import Footprint, even_width
from jaxsim.engine.job import Job, advance
from jaxsim.engine.lanes import Lanes
from jaxsim.numerics.steering import loop_by_columns

CACHE_BYTES = 32 * 1024
OUTER_CACHE_BYTES = 256 * 1024
SPARSE_BYTES = 1024**2
TILE_BYTES = 64 * 1024**2

VECTOR = 16
NARROWEST = 64
"""LLVM unrolls a loop over fewer lanes instead of vectorising it, which makes it several times slower."""


def cores() -> int:
    """The CPU cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class CpuScan(Backend):
    for_cpu = True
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

    def workers(self, devices: int) -> int:
        """XLA runs a loop on one core, so each core needs its own batch."""
        return max(cores() // devices, 1)

    def width(self, lanes: int, slots: int, fitting: int, footprint: Footprint) -> int:
        cache = SPARSE_BYTES if footprint.sparse else CACHE_BYTES if footprint.lanes_last else OUTER_CACHE_BYTES
        least = NARROWEST + VECTOR if footprint.lanes_last else NARROWEST if footprint.busy < cache / VECTOR else VECTOR
        cached = VECTOR * math.ceil(max(cache // max(footprint.busy, 1), least) / VECTOR)
        widest = min(fitting, cached, 2048, TILE_BYTES // max(footprint.carry, 1))
        width = even_width(lanes, slots, widest, VECTOR)
        return NARROWEST if footprint.lanes_last and VECTOR < width < NARROWEST <= widest else width

    def launch(self, job: Job, taken: int, measuring: bool, steps: int) -> Launch:
        return Launch(advance, steps)

    def repeat(self, step: Step, lanes: Lanes, carry: PyTree, steps: Int[Array, ""]) -> PyTree:
        return loop_by_columns(0, steps, functools.partial(step, lanes), carry)
