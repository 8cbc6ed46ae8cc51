"""How much memory there is, and the refusal of what cannot fit."""

import contextlib
import functools
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import psutil

from jaxsim import calls, nvidia

COPIES = 4
"""How many times a state's size a run needs, since drawing it and stepping it each hold arrays of that size."""

ASSUMED = 4e9

_PREFIXES = "kMGTPE"


def tree_bytes(tree: Any) -> int:
    """Return the bytes of a pytree of arrays, or of their shapes."""
    return sum(math.prod(leaf.shape) * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


def host_bytes() -> float:
    """Return the memory of the machine, or of this process's container or batch job, or what `ulimit` leaves it."""
    limits, groups = [psutil.virtual_memory().total], {Path("/")}
    with contextlib.suppress(OSError):
        for path in re.findall(r"(?m)^\d+:(?:memory)?:(.*)", Path("/proc/self/cgroup").read_text()):
            groups |= {Path(path), *Path(path).parents}
    for group in groups:
        for name in (f"{group}/memory.max", f"/memory{group}/memory.limit_in_bytes"):
            with contextlib.suppress(ValueError, OSError):
                limits.append(int(Path(f"/sys/fs/cgroup{name}").read_text()))
    return min(*limits, *_left_by_ulimit())


def _left_by_ulimit() -> Iterator[float]:
    """Yield what is left under each limit. Those count address space, of which JAX's threads take much."""
    process = psutil.Process()
    for name, field in ("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data"):
        if hasattr(psutil, name) and (limit := process.rlimit(getattr(psutil, name))[0]) != psutil.RLIM_INFINITY:
            yield max(limit - getattr(process.memory_info(), field), 1)


def device_bytes(device: Any = None) -> float:
    """Return the memory of the host, or what is left of JAX's share of an accelerator's."""
    device = device or jax.local_devices()[0]
    if device.platform == "cpu":
        return host_bytes()
    if (statistics := device.memory_stats() or {}).get("bytes_limit"):
        return statistics["bytes_limit"] - statistics.get("bytes_in_use", 0)
    return _unpooled_bytes()


@functools.cache
def _unpooled_bytes() -> float:
    """Return JAX's usual share of the GPU's free memory.

    Without a pool, as under XLA_PYTHON_CLIENT_ALLOCATOR=platform, JAX does not know how much it has.
    """
    if free := [gpu.free_bytes for gpu in nvidia.visible() if gpu.free_bytes]:
        return 0.75 * min(free)
    calls.warn(f"neither JAX nor nvidia-smi tells the device's memory, so jaxsim takes it to be {show_bytes(ASSUMED)}")
    return ASSUMED


def parse_bytes(name: str, size: Any) -> float:
    """Return the bytes of a size that is given in bytes, or as text such as "500MB" or "1.5 GiB"."""
    match = re.fullmatch(rf"(?i)(\d*\.?\d+(?:e\+?\d+)?) *(?:([{_PREFIXES}])(i?))?b?", str(size).strip())
    if match is None or not float(match[1]):
        raise ValueError(f"{name} must be a size such as '500MB' or '8GB', or a number of bytes, not {size!r}")
    power = _PREFIXES.upper().index(match[2].upper()) + 1 if match[2] else 0
    return float(match[1]) * (1024 if match[3] else 1000) ** power


def show_bytes(size: float) -> str:
    """Return a size as text, to three digits.

    >>> show_bytes(2**37), show_bytes(999_999)
    ('137 GB', '1 MB')
    """
    power = sum(size >= 999.5 * 1000**power for power in range(len(_PREFIXES)))
    return f"{size / 1000**power:.3g} {_PREFIXES[power - 1] if power else ''}B"


class NoRoomError(ValueError):
    """The work does not fit this machine."""


def require_room(size: float, what: str, remedy: str, budget: float | None = None) -> None:
    """Refuse a part of one replica's state, of `size` bytes, that cannot be run."""
    if budget is None and size < 2**24:
        return
    if size * COPIES > (available := budget or device_bytes()):
        raise NoRoomError(
            f"{what} would take {show_bytes(size)} for each replica, and a run needs {COPIES} times that, "
            f"but has {show_bytes(available)} of memory; lower {remedy}"
        )


def require_room_for_results(lanes: int, lane_bytes: float) -> None:
    """Refuse a run whose results would not fit in the host's memory.

    They are held twice while they are joined, beside an index and a status for each replica.
    """
    if (size := lanes * (2 * lane_bytes + 128)) > 2**26 and size > (available := host_bytes()):
        raise NoRoomError(
            f"the results of {lanes:,} replicas would take {show_bytes(size)}, but there are {show_bytes(available)} "
            "of memory; lower replicas or the points of the sweep, or observe less"
        )
