"""How a tile takes a block of steps. `choose` gives a device its scan, and `kernel.choice` a job its kernel."""

from typing import Any

from jaxsim.engine.backends.accelerator import AcceleratorScan
from jaxsim.engine.backends.base import Backend
from jaxsim.engine.backends.cpu import CpuScan

CPU, ACCELERATOR = CpuScan(), AcceleratorScan()


def choose(device: Any) -> Backend:
    """The scan for this kind of device."""
    return CPU if device.platform == "cpu" else ACCELERATOR
