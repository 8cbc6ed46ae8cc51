"""Asks NVIDIA's driver what a GPU has, and launches kernels on XLA's stream."""

import contextlib
import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxsim.compiler.costs import Gpu
from jaxsim.compiler.kernel import Kernel
from jaxsim.compiler.layouts import Input
from jaxsim.execute.kernel import nvrtc
from jaxsim.execute.kernel.launcher import StreamLauncher
from jaxsim.execute.kernel.nvrtc import Binary, checked


@functools.cache
def _driver() -> Any:
    nvrtc.library()
    from cuda.bindings import driver

    checked(driver.cuInit(0))
    return driver


@functools.cache
def described(device: Any) -> Gpu:
    """Return what the compiler needs to know of one of JAX's devices. A slice of a card reports its own share."""
    driver = _driver()
    card = checked(driver.cuDeviceGet(device.local_hardware_id))

    def attribute(name: str) -> int:
        return checked(
            driver.cuDeviceGetAttribute(getattr(driver.CUdevice_attribute, f"CU_DEVICE_ATTRIBUTE_{name}"), card)
        )

    capability = 10 * attribute("COMPUTE_CAPABILITY_MAJOR") + attribute("COMPUTE_CAPABILITY_MINOR")
    return Gpu(capability, attribute("MULTIPROCESSOR_COUNT"), attribute("MAX_SHARED_MEMORY_PER_BLOCK_OPTIN"))


@contextlib.contextmanager
def _context_of(stream: Any) -> Iterator[int]:
    """Make the context of a stream's device the present one in this thread, and give its handle."""
    context = checked(_driver().cuStreamGetCtx(stream))
    checked(_driver().cuCtxPushCurrent(context))
    try:
        yield int(context)
    finally:
        _driver().cuCtxPopCurrent()


@functools.cache
def _function(cubin: bytes, name: str, shared: int, context: int) -> Any:
    """Load a binary into the present context. Each device has a context of its own, and so loads it once."""
    driver = _driver()
    function = checked(driver.cuModuleGetFunction(checked(driver.cuModuleLoadData(cubin)), name.encode()))
    limit = driver.CUfunction_attribute.CU_FUNC_ATTRIBUTE_MAX_DYNAMIC_SHARED_SIZE_BYTES
    checked(driver.cuFuncSetAttribute(function, limit, shared))
    return function


def launch(
    cubin: bytes,
    name: str,
    context: Any,
    buffers: Sequence[Any],
    count: int,
    blocks: int,
    threads: int,
    shared: int = 0,
) -> None:
    """Queue a kernel on the stream of a `buffer_callback`. It takes a pointer to each of the buffers, and an int."""
    driver = _driver()
    values = np.array([*(buffer.__cuda_array_interface__["data"][0] for buffer in buffers), count], np.uint64)
    parameters = values.ctypes.data + values.itemsize * np.arange(len(values), dtype=np.uint64)
    stream = driver.CUstream(context.stream)
    with _context_of(stream) as handle:
        function = _function(cubin, name, shared, handle)
        checked(driver.cuLaunchKernel(function, blocks, 1, 1, threads, 1, 1, shared, stream, parameters.ctypes.data, 0))


class GpuLauncher(StreamLauncher):
    def __init__(self, kernel: Kernel, inputs: Sequence[Input], binary: Binary) -> None:
        super().__init__(kernel, inputs)
        self.binary = binary

    def launch(self, context: Any, buffers: Sequence[Any], replicas: int) -> None:
        kernel = self.kernel
        blocks, threads = math.ceil(replicas / kernel.replicas), kernel.threads * kernel.replicas
        launch(self.binary.cubin, "advance", context, buffers, replicas, blocks, threads, kernel.shared)
