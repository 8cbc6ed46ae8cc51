"""Has Warp compile a source, and launches it: from the host on a CPU, and within `jit` on a GPU."""

import atexit
import contextlib
import functools
import importlib.util
import math
import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Shaped
from platformdirs import user_cache_dir

from jaxsim.engine.backends.kernel.source import LINE, Source

_BUILDING = threading.Lock()
_FLAGS = "-march=native -fno-slp-vectorize -mprefer-vector-width=512 -w"


def has_warp() -> bool:
    return importlib.util.find_spec("warp") is not None


@functools.cache
def warp() -> Any:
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


@functools.lru_cache(256)
def kernel_of(text: str) -> Any:
    """Warp keeps what it compiles on disk, by a hash of the text."""
    wp = warp()

    @wp.func_native("js::block((char*)arena.data, thread, threads);")
    def block(arena: wp.array(dtype=wp.uint32), thread: int, threads: int) -> None: ...  # type: ignore[valid-type]

    def advance(threads: int, arena: wp.array(dtype=wp.uint32)) -> None:  # type: ignore[valid-type]
        block(arena, wp.tid(), threads)

    preambles = wp.ModuleBuildOptions(extra_cpu_preamble=text, extra_cuda_preamble=text)
    options = {"extra_build_options": preambles, "cpu_compiler_flags": _FLAGS}
    return wp.kernel(advance, module="unique", enable_backward=False, grid_stride=False, module_options=options)


@functools.lru_cache(256)
def on_host(source: Source, width: int) -> Callable[[Sequence[np.ndarray], int], list[np.ndarray]]:
    """A function of NumPy arrays, with so many lanes along axis 0 of those that vary. Each call uses one core.

    Within `jit`, Warp would hold a lock as the kernel runs, and so keep the other cores idle.
    """
    with _BUILDING:
        kernel = kernel_of(source.text(width))
        warp().load_module(kernel.module, device="cpu", block_dim=1)

    def launch(arrays: Sequence[np.ndarray], lanes: int) -> list[np.ndarray]:
        threads = math.ceil(lanes / width)
        offsets, rows = source.offsets(width, threads), np.minimum(np.arange(threads * width), lanes - 1)
        memory = np.empty(offsets[-1] + source.scratch_bytes(width) + 8 * LINE, np.uint8)
        arena = memory[-memory.ctypes.data % (4 * LINE) :][: len(memory) - 4 * LINE]

        def view(number: int) -> np.ndarray:
            slot = source.slots[number]
            if not slot.varying:
                return arena[offsets[number] :].view(slot.dtype)[: slot.size]
            own = arena[offsets[number] :][: threads * slot.bytes(width)].view(slot.dtype).reshape(threads, -1)
            return own[:, : slot.size * width].reshape(threads, slot.size, width).swapaxes(1, 2)

        for number, array in enumerate(arrays):
            place, array = (
                view(number),
                np.ascontiguousarray(array)
                .reshape(-1)
                .view(source.slots[number].dtype)
                .reshape(lanes if source.slots[number].varying else 1, source.slots[number].size),
            )
            place[...] = (array[rows] if source.slots[number].varying and lanes % width else array).reshape(place.shape)
        words = warp().array(ptr=arena.ctypes.data, dtype=warp().uint32, shape=len(arena) // 4, device="cpu")
        warp().launch(kernel, threads, [threads, words], device="cpu", block_dim=1)
        ends = zip(source.results, arrays[len(arrays) - len(source.results) :], strict=True)
        return [
            np.ascontiguousarray(view(number)).reshape(-1).view(old.dtype)[: old.size].reshape(old.shape)
            for number, old in ends
        ]

    return launch


def in_jit(source: Source, arrays: Sequence[Shaped[Array, "..."]], lanes: int) -> list[Array]:
    """The same as part of a JAX program, with a thread for each lane."""
    offsets, parts = source.offsets(1, lanes), {}
    for number, slot in enumerate(source.slots):
        rows = lanes if slot.varying else 1
        own = (
            _as_bytes(arrays[number]).reshape(rows, -1)
            if number < len(arrays) and slot.size
            else jnp.zeros((rows, 0), "uint8")
        )
        parts[offsets[number], number] = jnp.pad(own, [(0, 0), (0, slot.bytes(1) - own.shape[1])]).reshape(-1, 4)
    arena = lax.bitcast_convert_type(jnp.concatenate([parts[key] for key in sorted(parts)]), jnp.uint32)
    with _BUILDING:
        if jax.default_backend() != "cpu" and not warp().is_cuda_available():
            raise OSError("it finds no GPU; its wheel needs a T4 or later, and NVIDIA's driver 580 or later")
        call = warp().jax_kernel(
            kernel_of(source.text(1)),
            in_out_argnames=["arena"],
            launch_dims=lanes,
            block_dim=1 if jax.default_backend() == "cpu" else 64,
        )
        (arena,) = call(lanes, arena)

    def result(number: int, like: Array) -> Array:
        slot = source.slots[number]
        rows = lanes if slot.varying else 1
        words = arena[offsets[number] // 4 :][: rows * slot.bytes(1) // 4].reshape(rows, -1)
        own = _as_bytes(words).reshape(rows, -1)[:, : slot.size * slot.dtype.itemsize]
        if like.dtype == bool:
            return own.reshape(like.shape) != 0
        return lax.bitcast_convert_type(own.reshape(*like.shape, like.dtype.itemsize), like.dtype).reshape(like.shape)

    return list(map(result, source.results, arrays[len(arrays) - len(source.results) :]))


def _as_bytes(array: Array) -> Array:
    return array.astype(jnp.uint8) if array.dtype == bool else lax.bitcast_convert_type(array, jnp.uint8)
