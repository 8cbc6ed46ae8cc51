"""How much memory a run may use."""

import contextlib
import os
from pathlib import Path

import jax

COPIES = 4
"""Drawing a state, and stepping it, each hold temporary arrays of its size."""


def device_bytes() -> float:
    """The memory of the device; for a CPU, that of the machine or of this process's container."""
    if limit := (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit"):
        return limit
    limits = [float("inf")]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limits)


def require_room(size: float, what: str, remedy: str) -> None:
    """Refuse a part of one replica's state, of `size` bytes, that cannot be run."""
    if size > 2**24 and size * COPIES > (available := device_bytes()):
        raise ValueError(
            f"{what} would take {size / 1e9:.3g} GB for each replica, and a run needs {COPIES} times that, "
            f"but there are {available / 1e9:.3g} GB of memory; lower {remedy}"
        )
