"""Compiles CUDA text for a GPU with NVIDIA's NVRTC, which needs no device, and keeps the binaries on disk.

It calls `cuda.bindings`, whose interface is the same for CUDA 12 and 13, and which Colab has.
"""

import functools
import importlib.metadata
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from jaxsim.compiler.costs import Gpu
from jaxsim.compiler.coverage import Uncovered
from jaxsim.compiler.kernel import Kernel
from jaxsim.compiler.layouts import ARRAY_WORDS, Input, for_gpu
from jaxsim.core.jaxprs import Trace
from jaxsim.execute import cache
from jaxsim.execute.kernel.writing import written

MOST_SPILT = 100
"""A kernel that spills more bytes from its registers is made again, with fewer arrays in them."""

INSTALL = {
    12: 'pip install "cuda-bindings>=12.9,<13" nvidia-cuda-nvrtc-cu12',
    13: 'pip install "cuda-bindings>=13,<14" "nvidia-cuda-nvrtc>=13,<14"',
}


class Binary(NamedTuple):
    """A CUBIN, since a driver can refuse PTX that is newer than itself; and what the assembler said of it."""

    cubin: bytes
    log: str

    @property
    def registers(self) -> int:
        return max(map(int, re.findall(r"Used (\d+) registers", self.log)))

    @property
    def spilt(self) -> int:
        """The bytes that a thread stores to memory for lack of registers."""
        return sum(map(int, re.findall(r"(\d+) bytes spill stores", self.log)))


def fitted(trace: Trace, inputs: Sequence[Input], gpu: Gpu, replicas: int) -> tuple[Kernel, Binary]:
    """Write and compile the kernel for a GPU. Only the assembler knows whether its arrays fit the registers."""
    tries = []
    for words in ARRAY_WORDS, ARRAY_WORDS * 2 // 3, ARRAY_WORDS // 3:
        kernel = written(for_gpu, trace, inputs, gpu, replicas, words)
        tries.append((kernel, compiled(kernel.text, gpu.capability)))
        if tries[-1][1].spilt <= MOST_SPILT:
            break
    return min(tries, key=lambda pair: pair[1].spilt)


@functools.cache
def library() -> Any:
    """Return NVRTC's bindings, or raise `Uncovered` with the way to install them."""
    try:
        from cuda.bindings import nvrtc

        checked(nvrtc.nvrtcVersion())
    except Exception:  # Without NVRTC's own library, the bindings raise errors of several kinds.
        installed = {package.name.lower().replace("_", "-") for package in importlib.metadata.distributions()}
        command = INSTALL[13 if "jax-cuda13-plugin" in installed else 12]
        raise Uncovered(f"NVIDIA's compiler or its bindings are missing; {command} brings them") from None
    return nvrtc


def checked(returned: tuple[Any, ...]) -> Any:
    """Return the results of a call of `cuda.bindings`, which come after its status, or raise that status."""
    status, *results = returned
    if int(status):
        raise RuntimeError(getattr(status, "name", status))
    return results[0] if len(results) == 1 else results


@functools.lru_cache(256)
def compiled(text: str, capability: int, contract: bool = False) -> Binary:
    """Compile the text, or find its binary in the user's cache folder.

    Only with `contract` may the compiler fuse products and sums as it sees fit. A generated kernel says which it wants.
    """
    options = [f"--gpu-architecture=sm_{capability}", "--std=c++17", "--ptxas-options=-v", "-w"]
    options.append("--fmad=true" if contract else "--fmad=false")
    parts = cache.kept((text, options, checked(library().nvrtcVersion())), lambda: _by_nvrtc(text, options))
    return Binary(parts["cubin"], parts["log"].decode(errors="replace"))


def _by_nvrtc(text: str, options: list[str]) -> dict[str, bytes]:
    nvrtc = library()
    program = checked(nvrtc.nvrtcCreateProgram(text.encode(), b"kernel.cu", 0, [], []))
    try:
        (status,) = nvrtc.nvrtcCompileProgram(program, len(options), [option.encode() for option in options])
        checked(nvrtc.nvrtcGetProgramLog(program, log := bytearray(checked(nvrtc.nvrtcGetProgramLogSize(program)))))
        if int(status):
            raise RuntimeError(f"{status.name}: {log.decode(errors='replace')}")
        checked(nvrtc.nvrtcGetCUBIN(program, cubin := bytearray(checked(nvrtc.nvrtcGetCUBINSize(program)))))
        return {"cubin": bytes(cubin), "log": bytes(log)}
    finally:
        nvrtc.nvrtcDestroyProgram(program)
