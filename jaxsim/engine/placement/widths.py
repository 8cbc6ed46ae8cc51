"""How wide the tiles are: as the cache suggests on a CPU, and as memory allows on an accelerator."""

import math
from typing import NamedTuple

import jax
from jaxtyping import PyTree

from jaxsim.engine.placement.devices import Devices
from jaxsim.memory import COPIES, device_bytes, require_room, require_room_for_results, show_bytes

CACHE_BYTES = 32 * 1024
OUTER_CACHE_BYTES = 256 * 1024
SPARSE_BYTES = 1024**2
CPU_TILE_BYTES = 64 * 1024**2
TILE_BYTES = 2**31 - 1
"""So that 32 bits can index any array of a tile."""

VECTOR = 16
NARROWEST = 64
"""LLVM unrolls a loop over fewer lanes instead of vectorising it, which makes it several times slower."""


def tree_bytes(tree: PyTree) -> int:
    return sum(math.prod(leaf.shape) * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


class Footprint(NamedTuple):
    """The bytes of one lane."""

    carry: int
    scratch: int
    """The largest array that a kernel computes on the way."""
    busy: int
    """The part of the carry that a step works on, which should stay in a CPU's cache."""
    lanes_last: bool = True
    """Whether the innermost loops run over the lanes. Under a plain `vmap` they run over each replica's arrays."""
    sparse: bool = False
    """As in `Model`."""

    def peak(self) -> int:
        return max(COPIES * self.carry, 2 * (self.carry + self.scratch), 1)


class Layout(NamedTuple):
    width: int
    """The lanes of a tile."""
    slots: int
    """The tiles that all processes together run at once."""
    workers: int = 1
    """The batches that this process runs at once."""


class Room(NamedTuple):
    """The devices, and the bytes that the user allows on each; CPU devices share theirs."""

    devices: Devices
    max_memory: float | None

    def limit(self) -> float:
        whole = min(self.max_memory or math.inf, device_bytes(self.devices.each[0]))
        return whole / len(self.devices) if self.devices.are_cpus() else whole

    def budget(self) -> float:
        return self.limit() if self.max_memory else min(self.limit() / 2, 2.0**60)

    def require_fit(self, lanes: int, carry_bytes: int, result_bytes: int) -> None:
        """Refuse work whose lanes need so many bytes each, if no cutting into tiles can help."""
        remedy = "the model's size, or observe less" + "; or raise max_memory" * bool(self.max_memory)
        require_room(carry_bytes, "the state and the observables", remedy, self.limit())
        require_room_for_results(lanes, result_bytes)

    def choose(self, lanes: int, footprint: Footprint, processes: int) -> Layout:
        workers, carry = self.devices.workers(), max(footprint.carry, 1)
        widest = min(int(self.budget() / workers / footprint.peak()), TILE_BYTES // carry)
        if self.devices.are_cpus():
            cache = SPARSE_BYTES if footprint.sparse else CACHE_BYTES if footprint.lanes_last else OUTER_CACHE_BYTES
            least = (
                NARROWEST + VECTOR if footprint.lanes_last else NARROWEST if footprint.busy < cache / VECTOR else VECTOR
            )
            cached = max(cache // max(footprint.busy, 1), least)
            widest = min(widest, VECTOR * math.ceil(cached / VECTOR), 2048, CPU_TILE_BYTES // carry)
        widest = widest // VECTOR * VECTOR if widest > VECTOR else max(widest, 1)
        slots = processes * len(self.devices) * workers
        width = math.ceil(lanes / (slots * math.ceil(lanes / widest / slots)))
        if footprint.lanes_last and VECTOR < width < NARROWEST <= widest:
            width = NARROWEST
        return Layout(VECTOR * math.ceil(width / VECTOR) if width > VECTOR else width, slots)

    def staffed(self, layout: Layout, footprint: Footprint) -> Layout:
        """The layout with as many workers as fit. Its width may have been chosen elsewhere, for a checkpoint."""
        if (size := layout.width * COPIES * footprint.carry) > self.limit():
            raise ValueError(
                f"the checkpoint runs {layout.width} replicas at once, which needs {show_bytes(size)}, but there are "
                f"{show_bytes(self.limit())} of memory; raise max_memory, or use a larger device"
            )
        fitting = int(self.budget() / (layout.width * footprint.peak()))
        return layout._replace(workers=max(min(self.devices.workers(), fitting), 1))
