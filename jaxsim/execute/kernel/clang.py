"""Compiles a kernel for the CPU with the Clang that NVIDIA's Warp brings along, keeps it on disk, and launches it.

It calls that library's C interface, which holds for one minor version of Warp. Through Warp's Python interface, each
process would first spend two seconds on headers that a kernel does not use.
"""

import ctypes
import functools
import importlib.util
import itertools
import tempfile
import threading
from collections.abc import Callable, Sequence
from ctypes import c_bool, c_char_p, c_int, c_size_t, c_void_p
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxsim.compiler.coverage import Uncovered
from jaxsim.execute import cache
from jaxsim.execute.kernel.helpers import helping
from jaxsim.execute.kernel.launcher import Launcher, plain

VERSION = "1.20"

FLAGS = b"-march=native", b"-fno-slp-vectorize", b"-mprefer-vector-width=512", b"-w"

FROM_LIBRARY = """extern "C" {
double sin(double), cos(double), pow(double, double), fmod(double, double);
float sinf(float), cosf(float), powf(float, float), fmodf(float, float);
}
"""
"""Warp's loader provides these functions of the C library."""

ENTRY = """
#ifdef _WIN32
#define EXPORTED extern "C" __declspec(dllexport)
#else
#define EXPORTED extern "C"
#endif
EXPORTED void lead(void* const* arrays, int replicas, js::Hand* hands, int cores) {
  js::advance(arrays, replicas, hands, cores);
}
EXPORTED void help(js::Hand* hand) { js::help(*hand); }
"""

_ONE_AT_A_TIME, _MODULES = threading.Lock(), itertools.count()


def library() -> Any:
    """Return Warp's compiler, or raise `Uncovered` with the way to install it."""
    if (package := importlib.util.find_spec("warp")) is not None and package.origin is not None:
        for file in Path(package.origin).parent.glob("bin/*warp-clang.*"):
            if (loaded := _loaded(file)) is not None:
                return loaded
    raise Uncovered(f'Warp {VERSION}, which compiles them for a CPU, is missing; pip install "warp-lang=={VERSION}.*"')


def has_avx512() -> bool:
    return b"avx512f" in library().wp_get_host_cpu_features()


@functools.cache
def _loaded(file: Path) -> Any:
    """Load the library, unless it is of another version or does not run on this system."""
    try:
        clang = ctypes.CDLL(str(file))
        core = ctypes.CDLL(str(file.with_name(file.name.replace("-clang", ""))))
        clang.wp_warp_clang_version.restype, core.wp_cpu_block_runtime_get_api.restype = c_char_p, c_void_p
    except (OSError, AttributeError):
        return None
    if not clang.wp_warp_clang_version().decode().startswith(f"{VERSION}."):
        return None
    clang.wp_llvm_set_cpu_block_runtime(c_void_p(core.wp_cpu_block_runtime_get_api()))  # It loads nothing without.
    clang.wp_get_host_cpu_features.restype = c_char_p
    options: list[Any] = [ctypes.POINTER(c_char_p), c_int, c_bool, c_bool, c_char_p, c_int]
    clang.wp_compile_cpp.argtypes = [*[c_char_p] * 4, *[c_bool] * 4, *options]
    clang.wp_load_obj_from_bytes.argtypes = [c_char_p, c_size_t, c_char_p, c_bool]
    clang.wp_lookup.argtypes, clang.wp_lookup.restype = [c_char_p, c_char_p], ctypes.c_uint64
    return clang


class Entries(NamedTuple):
    """The functions of a compiled kernel, as `ENTRY` declares them."""

    lead: Callable[[Any, int, int, int], None]
    help: Callable[[int], None]


class CpuLauncher(Launcher):
    """A launch runs on the caller's thread. Any further cores help with the arrays of large replicas."""

    def compiled(self) -> Entries:
        """Return the kernel's functions. The first call compiles them."""
        return _entries(self.kernel.text)

    def __call__(self, fixed: Sequence[Any], carry: Sequence[Any], replicas: int, cores: int = 1) -> list[Any]:
        """The carry stays in NumPy arrays from its first launch on, so a launch copies nothing and needs no XLA."""
        carry = [np.require(array, requirements=["C", "W"]) for array in carry]
        arrays = dict(enumerate([*(np.require(plain(array), requirements="C") for array in fixed), *carry]))
        for number, place in self.results(len(fixed)).items():
            if number not in arrays:
                carry[place] = arrays[number] = carry[place].copy()
        scratch = np.empty(self.kernel.scratch, np.uint8)
        buffers = [*(arrays[number] for number in self.kernel.arguments), self.kernel.tables, scratch]
        pointers = (c_void_p * len(buffers))(*(buffer.ctypes.data for buffer in buffers))
        entries, cores = self.compiled(), min(cores, self.kernel.threads)
        with helping(entries.help, cores) as hands:
            entries.lead(pointers, replicas, hands, cores)
        return carry


@functools.cache
def _entries(kernel: str) -> Entries:
    clang, text = library(), FROM_LIBRARY + kernel + ENTRY
    with _ONE_AT_A_TIME:
        key = text, FLAGS, clang.wp_warp_clang_version()
        code = cache.kept(key, lambda: {"code": _compiled(clang, text)})["code"]
        module = f"jaxsim_{next(_MODULES)}".encode()
        has_failed = clang.wp_load_obj_from_bytes(code, len(code), module, False)
        if has_failed or not all(addresses := [clang.wp_lookup(module, name) for name in (b"lead", b"help")]):
            raise RuntimeError("its code could not be loaded")
    lead = ctypes.CFUNCTYPE(None, ctypes.POINTER(c_void_p), c_int, c_void_p, c_int)
    return Entries(lead(addresses[0]), ctypes.CFUNCTYPE(None, c_void_p)(addresses[1]))


def _compiled(clang: Any, text: str) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "kernel.o")
        files = text.encode(), b"kernel.cpp", folder.encode(), bytes(output)
        debug = verify = fuse_products = tiles_on_stack = verbose = precompile = False
        flags, effort = (c_char_p * (len(FLAGS) + 1))(*FLAGS, None), 2
        switches = debug, verify, fuse_products, tiles_on_stack
        if clang.wp_compile_cpp(*files, *switches, flags, effort, verbose, precompile, None, 1):
            raise RuntimeError("Clang refused its text")
        return output.read_bytes()
