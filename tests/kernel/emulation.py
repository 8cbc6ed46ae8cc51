"""Runs the CUDA text of kernels on a CPU, with g++ and `emulator.h`."""

import contextlib
import ctypes
import functools
import itertools
import math
import subprocess
import tempfile
import threading
from pathlib import Path
from unittest import mock

import numpy as np

from experiments.benchmarks.gpu import GPUS
from jaxsim.compiler.layouts import for_gpu
from jaxsim.execute import choice
from jaxsim.execute.kernel import executors, trial
from jaxsim.execute.kernel.launcher import StreamLauncher
from tests.support import as_on_a_gpu

T4, H100 = GPUS["T4"], GPUS["H100"]

ENTRY = """
template <class... Pointers, size_t... at>
static void call(void (*kernel)(Pointers...), uint64_t* values, std::index_sequence<at...>) {
  kernel((Pointers)values[at]...);
}
template <class... Pointers>
static void call(void (*kernel)(Pointers...), uint64_t* values) {
  call(kernel, values, std::index_sequence_for<Pointers...>());
}
extern "C" bool emulate(uint64_t* values, unsigned blocks, unsigned threads, unsigned shared, bool falling) {
  return emulator::launch(blocks, threads, shared, falling, [&] { call(%s, values); });
}
"""

_ONE_AT_A_TIME = threading.Lock()
_CARDS = itertools.count(1)


@functools.cache
def _folder():
    """It holds the header, compiled once."""
    folder = tempfile.TemporaryDirectory()
    Path(folder.name, "emulator.h").write_bytes(Path(__file__).with_name("emulator.h").read_bytes())
    _compile(folder.name, "emulator.h")
    return folder


def _compile(folder, *arguments):
    flags = ["-std=c++17", "-O0", "-w", "-fPIC", "-ffp-contract=off", "-fno-gnu-unique", "-fvisibility-inlines-hidden"]
    flags.append("-U_FORTIFY_SOURCE")  # It forbids jumps between stacks.
    done = subprocess.run(["g++", *flags, *arguments], cwd=folder, capture_output=True, text=True)
    assert not done.returncode, done.stderr[:3000]


@functools.lru_cache(64)
def library(text, capability=75, name="js::advance", optimised=False):
    """The path of a shared library with the function `emulate`."""
    with tempfile.NamedTemporaryFile("w", suffix=".cpp", dir=_folder().name) as source:
        source.write(f'#include "emulator.h"\n#define __CUDA_ARCH__ {capability}0\n{text}\n{ENTRY % name}')
        source.flush()
        effort = "-O2" if optimised else "-O0"
        _compile(_folder().name, "-shared", "-Wl,-Bsymbolic", effort, source.name, "-o", f"{source.name}.so")
        return f"{source.name}.so"


def emulate(path, arrays, count, blocks, threads, shared=0, falling=False):
    values = np.array([*(array.ctypes.data for array in arrays), count], np.uint64)
    function = ctypes.CDLL(path).emulate
    function.restype = ctypes.c_bool
    with _ONE_AT_A_TIME:
        assert function(ctypes.c_void_p(values.ctypes.data), blocks, threads, shared, falling), "a barrier was not met"


class EmulatedLauncher(StreamLauncher):
    """Each launch runs twice, with the threads in both orders, and the two must give the same bits."""

    def __init__(self, kernel, inputs, gpu=T4):
        super().__init__(kernel, inputs)
        assert kernel.shared <= gpu.shared_bytes
        self.path = library(kernel.text, gpu.capability)

    def launch(self, context, buffers, replicas):
        kernel, arrays = self.kernel, [np.asarray(buffer) for buffer in buffers]
        arrays[-1][:] = 0x7B7B7B7B
        twins = [array.copy() for array in arrays]
        sizes = replicas, math.ceil(replicas / kernel.replicas), kernel.threads * kernel.replicas, kernel.shared
        emulate(self.path, arrays, *sizes, falling=False)
        emulate(self.path, twins, *sizes, falling=True)
        for array, twin in zip(arrays[:-1], twins, strict=False):
            np.testing.assert_array_equal(array, twin, "the order of the threads matters")


@contextlib.contextmanager
def on_an_emulated_gpu(gpu=T4, replicas=None, **restrictions):
    """Drivers take the kernels that they would on this GPU, for so many replicas. It gives a list of those."""
    kernels = []

    def emulated(stages, gpu, given):
        inputs = executors.inputs_of(stages)
        kernels.append(for_gpu(stages.advance, inputs, gpu, replicas or given, **restrictions))
        return EmulatedLauncher(kernels[-1], inputs, gpu)

    # The card differs by some bytes, so that no kernel of another test is found again.
    with (
        as_on_a_gpu(),
        mock.patch.object(choice, "gpu_among", return_value=gpu._replace(shared_bytes=gpu.shared_bytes - next(_CARDS))),
        mock.patch.object(executors, "gpu_launcher", emulated),
        mock.patch.object(trial, "MOST_BYTES", 2**12),
    ):
        yield kernels
