"""How a tile takes a block of steps. `choose` is the one place that knows all the ways."""

from typing import Any

from jaxsim.engine.backends.accelerator import AcceleratorScan
from jaxsim.engine.backends.base import Backend
from jaxsim.engine.backends.cpu import CpuScan

CPU, ACCELERATOR = CpuScan(), AcceleratorScan()


def choose(engine: str, device: Any) -> Backend:
    """The back end for a call's `engine=` on this kind of device."""
    return CPU if device.platform == "cpu" else ACCELERATOR
