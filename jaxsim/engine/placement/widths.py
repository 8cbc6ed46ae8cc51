"""How wide the tiles are: as the back end likes them, and as memory allows."""

import math
from typing import NamedTuple

from jaxsim.engine.backends.base import Backend
from jaxsim.engine.footprint import Footprint
from jaxsim.engine.placement.devices import Devices
from jaxsim.memory import device_bytes, require_room, require_room_for_results

TILE_BYTES = 2**31 - 1
"""So that 32 bits can index any array of a tile."""


class Layout(NamedTuple):
    width: int
    """The lanes of a tile."""
    narrowest: int
    slots: int
    """The tiles that all processes together run at once."""
    workers: int = 1
    """The batches that this process runs at once."""

    def width_for(self, lanes: int) -> int:
        """The width of a tile that has only so many lanes. It falls in quarters, since each width is compiled."""
        width = self.width
        while width > self.narrowest and (quarter := self.narrowest * math.ceil(width / 4 / self.narrowest)) >= lanes:
            width = quarter
        return width


class Room(NamedTuple):
    """The devices, their back end, and the bytes that the user allows on each; CPU devices share theirs."""

    devices: Devices
    backend: Backend
    max_memory: float | None

    def limit(self) -> float:
        whole = min(self.max_memory or math.inf, *map(device_bytes, self.devices.each))
        return whole / len(self.devices) if self.devices.are_cpus() else whole

    def budget(self) -> float:
        """By default half of a device. Of an accelerator JAX has three quarters, which `limit` counts."""
        share = 1 if self.max_memory else 1 / 2 if self.devices.are_cpus() else 2 / 3
        return min(share * self.limit(), 2.0**60)

    def require_fit(self, lanes: int, carry_bytes: int, result_bytes: int) -> None:
        """Refuse work whose lanes need so many bytes each, if no cutting into tiles can help."""
        remedy = "the model's size, or observe less" + "; or raise max_memory" * bool(self.max_memory)
        require_room(carry_bytes, "the state and the observables", remedy, self.limit())
        require_room_for_results(lanes, result_bytes)

    def layout(self, lanes: int, footprint: Footprint, processes: int) -> Layout:
        workers, budget = self.backend.workers(len(self.devices)), self.budget()
        fitting = min(int(budget / workers / footprint.peak()), TILE_BYTES // max(footprint.carry, 1))
        slots = processes * len(self.devices) * workers
        width = self.backend.width(lanes, slots, fitting, footprint)
        workers = max(min(workers, int(budget / (width * footprint.peak()))), 1)
        return Layout(width, self.backend.narrowest(width, footprint), slots, workers)
