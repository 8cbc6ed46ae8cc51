"""GPUs that can be compiled for, and not run on."""

import functools
import logging
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import jax
from jax.experimental import topologies


class Sheet(NamedTuple):
    """From NVIDIA's data sheets. The units, threads and shared memory are those of one multiprocessor."""

    name: str
    capability: tuple[int, int]
    multiprocessors: int
    units: int
    threads: int
    shared_kib: int
    gigahertz: float
    gigabytes_a_second: int
    cache_mib: int
    gigabytes: int


GPUS = {
    "T4": Sheet("Tesla T4", (7, 5), 40, 64, 1024, 64, 1.59, 320, 4, 16),
    "L4": Sheet("NVIDIA L4", (8, 9), 58, 128, 1536, 100, 2.04, 300, 48, 24),
    "A100": Sheet("NVIDIA A100-SXM4-40GB", (8, 0), 108, 64, 2048, 164, 1.41, 1555, 40, 40),
}


@functools.cache
def device(gpu: str) -> Any:
    sheet = GPUS[gpu]
    major, minor = sheet.capability
    facts = {
        "cuda_compute_capability": f"{{major: {major} minor: {minor}}}",
        "core_count": sheet.multiprocessors,
        "fpus_per_core": sheet.units,
        "clock_rate_ghz": sheet.gigahertz,
        "memory_bandwidth": sheet.gigabytes_a_second * 10**9,
        "device_memory_size": sheet.gigabytes * 10**9,
        "l2_cache_size": sheet.cache_mib * 2**20,
        "threads_per_warp": 32,
        "threads_per_block_limit": 1024,
        "threads_per_core_limit": sheet.threads,
        "shared_memory_per_block": 48 * 1024,
        "shared_memory_per_core": sheet.shared_kib * 1024,
        "shared_memory_per_block_optin": (sheet.shared_kib - (major >= 8)) * 1024,
        "registers_per_core_limit": 2**16,
        "registers_per_block_limit": 2**16,
        "block_dim_limit_x": 2**31 - 1,
        "block_dim_limit_y": 2**16 - 1,
        "block_dim_limit_z": 2**16 - 1,
    } | ({"driver_version": '"12.8.0"'} if jax.__version_info__ >= (0, 10) else {})
    config = (
        f'platform_name: "CUDA" device_description_str: "{sheet.name}" runtime_version {{major: 12 minor: 8}} '
        f"gpu_device_info {{{' '.join(f'{name}: {value}' for name, value in facts.items())}}}"
    )
    logging.getLogger("jax_plugins").setLevel(logging.ERROR)
    try:
        return topologies.get_topology_desc(platform="cuda", target_config=config, topology="1x1x1").devices[0]
    except (RuntimeError, NotImplementedError, ValueError) as error:
        wheels = f"jax-cuda12-pjrt=={jax.__version__} nvidia-cuda-nvcc-cu12==12.8.93"
        raise SystemExit(
            f"XLA's compiler for GPUs is missing ({error}). Run `make gpu-counts`, or in an environment of its own "
            f"`pip install --no-deps {wheels}`"
        ) from None


def optimised(jitted: Any, arguments: Any, gpu: str) -> str:
    """The text of a jitted function as XLA would run it, from its dump. The arguments are arrays or their shapes."""
    place = jax.sharding.SingleDeviceSharding(device(gpu))
    shapes = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=place), arguments)
    with tempfile.TemporaryDirectory() as folder:
        jitted.lower(*shapes).compile({"xla_dump_to": folder})
        (dump,) = Path(folder).glob("*gpu_after_optimizations.txt")
        return dump.read_text()
