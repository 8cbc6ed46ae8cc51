"""Has NVIDIA's Warp compile a kernel for the CPU, with the LLVM that it brings along, and keep it on disk."""

import atexit
import contextlib
import functools
import importlib.util
import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
from platformdirs import user_cache_dir

from jaxsim.compiler.kernel import Kernel
from jaxsim.compiler.layouts import Input
from jaxsim.execute.kernel.launcher import Launcher, plain

_BUILDING = threading.Lock()
_FLAGS = "-march=native -fno-slp-vectorize -mprefer-vector-width=512 -w"


def is_installed() -> bool:
    return importlib.util.find_spec("warp") is not None


class CpuLauncher(Launcher):
    """Each launch uses one core, so the engine gives each core a tile."""

    def __init__(self, kernel: Kernel, inputs: Sequence[Input]) -> None:
        super().__init__(kernel, inputs)
        with _BUILDING:
            self.compiled = _compiled(kernel.text)

    def __call__(self, fixed: Sequence[Any], carry: Sequence[Any], replicas: int) -> list[Any]:
        """The carry stays in NumPy arrays from its first launch on, so a launch copies nothing and needs no XLA."""
        carry = [np.require(array, requirements=["C", "W"]) for array in carry]
        arrays = dict(enumerate([*(np.require(plain(array), requirements="C") for array in fixed), *carry]))
        for number, place in self.results(len(fixed)).items():
            if number not in arrays:
                carry[place] = arrays[number] = carry[place].copy()
        scratch = np.empty(self.kernel.scratch, np.uint8)
        buffers = [*(arrays[number] for number in self.kernel.arguments), self.kernel.tables, scratch]
        warp, addresses = _warp(), np.array([buffer.ctypes.data for buffer in buffers], np.uint64)
        pointers = warp.array(ptr=addresses.ctypes.data, dtype=warp.uint64, shape=len(addresses), device="cpu")
        warp.launch(self.compiled, 1, [pointers, replicas], device="cpu", block_dim=1)
        return carry


@functools.lru_cache(256)
def _compiled(text: str) -> Any:
    wp = _warp()

    @wp.func_native("js::advance((void* const*)pointers.data, replicas);")
    def generated(pointers: wp.array(dtype=wp.uint64), replicas: int) -> None: ...  # type: ignore[valid-type]

    def advance(pointers: wp.array(dtype=wp.uint64), replicas: int) -> None:  # type: ignore[valid-type]
        generated(pointers, replicas)

    options = {"extra_build_options": wp.ModuleBuildOptions(extra_cpu_preamble=text), "cpu_compiler_flags": _FLAGS}
    options["fuse_fp"] = False
    kernel = wp.kernel(advance, module="unique", enable_backward=False, grid_stride=False, module_options=options)
    wp.load_module(kernel.module, device="cpu", block_dim=1)
    return kernel


@functools.cache
def _warp() -> Any:
    import warp

    warp.config.log_level = max(warp.config.log_level, warp.LOG_ERROR)
    if not _can_write(warp.config.kernel_cache_dir or os.environ.get("WARP_CACHE_PATH") or user_cache_dir("warp")):
        warp.config.kernel_cache_dir = tempfile.mkdtemp()
        atexit.register(shutil.rmtree, warp.config.kernel_cache_dir, ignore_errors=True)
    # Without a driver, Warp's C++ says so as it starts.
    sys.stderr.flush()
    with open(os.devnull, "w") as nowhere, os.fdopen(os.dup(2), "w") as errors:
        os.dup2(nowhere.fileno(), 2)
        try:
            warp.init()
        finally:
            os.dup2(errors.fileno(), 2)
    return warp


def _can_write(folder: str) -> bool:
    with contextlib.suppress(OSError):
        os.makedirs(folder, exist_ok=True)
    return os.access(folder, os.W_OK)
