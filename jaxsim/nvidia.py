"""What NVIDIA's driver says of this machine's GPUs. It needs no JAX, so it can be asked before JAX starts."""

import contextlib
import os
import subprocess
from pathlib import Path
from typing import NamedTuple

PCI = Path("/sys/bus/pci/devices")


class Gpu(NamedTuple):
    name: str
    driver: str
    uuid: str
    free_bytes: float | None


def installed() -> list[Gpu]:
    """All that a working driver lists."""
    command = ["nvidia-smi", "--query-gpu=name,driver_version,uuid,memory.free", "--format=csv,noheader,nounits"]
    try:
        listing = subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=30, check=True)
    except (OSError, subprocess.SubprocessError):
        return []
    rows = ([*map(str.strip, line.split(",")), "", "", ""][:4] for line in listing.stdout.strip().splitlines())
    return [
        Gpu(name, driver, uuid, int(free) * 2**20 if free.isdecimal() else None) for name, driver, uuid, free in rows
    ]


def visible() -> list[Gpu]:
    """Those that `CUDA_VISIBLE_DEVICES` leaves to this process. Like CUDA, it stops at the first that is not there."""
    gpus, kept = installed(), []
    if (wanted := os.environ.get("CUDA_VISIBLE_DEVICES")) is None:
        return gpus
    for word in map(str.strip, wanted.split(",")):
        named = [gpu for index, gpu in enumerate(gpus) if word == str(index) or (word and gpu.uuid.startswith(word))]
        if not named:
            break
        kept.append(named[0])
    return kept


def is_plugged_in() -> bool:
    """Whether Linux sees a GPU of NVIDIA's, with or without a driver."""
    with contextlib.suppress(OSError):
        return any(
            (slot / "vendor").read_text().strip() == "0x10de" and (slot / "class").read_text().startswith("0x03")
            for slot in PCI.iterdir()
        )
    return False
