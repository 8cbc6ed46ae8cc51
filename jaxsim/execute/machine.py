"""This process's devices and their memory, which decide how wide a tile can be."""

import math
import re
from typing import Any, NamedTuple, Self

import jax

from jaxsim.execute.executor import Executor
from jaxsim.memory import device_bytes, require_room, require_room_for_results

TILE_BYTES = 2**31 - 1
"""Within this size, 32 bits can index any array of a tile."""

FAST_IN_FLOAT64 = ("6.0", "7.0", "8.0", "9.0", "10.0")
"""The compute capabilities of the P100, V100, A100, H100 and B200, by NVIDIA's table of arithmetic throughput."""


class Tiling(NamedTuple):
    width: int
    """The lanes of a tile."""
    narrowest: int
    workers: int
    """The tiles that run at once on each device."""

    def width_for(self, lanes: int) -> int:
        """Return the width of a tile that has only so many lanes. It falls in quarters, since each is compiled."""
        width = self.width
        while width > self.narrowest and (quarter := self.narrowest * math.ceil(width / 4 / self.narrowest)) >= lanes:
            width = quarter
        return width


class Machine(NamedTuple):
    """Each device runs tiles of its own, and no number passes between them."""

    devices: tuple[Any, ...]
    max_memory: float | None
    """The bytes that the user allows on each device. The devices of a CPU share theirs."""

    @classmethod
    def here(cls, max_memory: float | None) -> Self:
        """Return the machine with all local devices, unless `jax.default_device` names one."""
        chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
        devices = jax.local_devices(backend=chosen) if isinstance(chosen, str | None) else [chosen]
        return cls(tuple(devices), max_memory)

    def is_cpu(self) -> bool:
        return self.devices[0].platform == "cpu"

    def float64_slowdown(self) -> int:
        """Return how many times slower than float32 an NVIDIA GPU computes in float64, or 1 if it is at most twice."""
        capability = str(getattr(self.devices[0], "compute_capability", ""))
        if not re.fullmatch(r"\d+\.\d", capability) or capability in FAST_IN_FLOAT64:
            return 1
        return 32 if float(capability) < 8 else 64

    def limit(self) -> float:
        """Return the bytes that one device has."""
        whole = min(self.max_memory or math.inf, *map(device_bytes, self.devices))
        return whole / len(self.devices) if self.is_cpu() else whole

    def budget(self) -> float:
        """Return the bytes to use, by default half of a device. Of an accelerator, JAX has only three quarters."""
        share = 1 if self.max_memory else 1 / 2 if self.is_cpu() else 2 / 3
        return min(share * self.limit(), 2.0**60)

    def require_fit(self, lanes: int, carry_bytes: int, result_bytes: int) -> None:
        """Refuse work whose lanes need so many bytes each, if no cutting into tiles can help."""
        remedy = "the model's size, or observe less" + ("; or raise max_memory" if self.max_memory else "")
        require_room(carry_bytes, "the state and the observables", remedy, self.limit())
        require_room_for_results(lanes, result_bytes)

    def tiling(self, executor: Executor, lanes: int, processes: int, sparse: bool) -> Tiling:
        """Return how so many lanes are cut into tiles, if they are shared among so many processes."""
        footprint, workers, budget = executor.stages.footprint, executor.workers(len(self.devices)), self.budget()
        fitting = min(int(budget / workers / footprint.peak()), TILE_BYTES // max(footprint.carry, 1))
        width = executor.width(lanes, processes * len(self.devices) * workers, fitting, sparse)
        return Tiling(width, executor.narrowest(width), max(min(workers, int(budget / (width * footprint.peak()))), 1))
