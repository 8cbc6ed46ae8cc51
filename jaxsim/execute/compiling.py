"""Has XLA compile a function in the background, once for each device and width."""

import concurrent.futures
import functools
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jaxlib
import numpy as np
from jaxtyping import PyTree

from jaxsim.execute import cache
from jaxsim.numerics.precision import precision

_in_background = concurrent.futures.ThreadPoolExecutor(thread_name_prefix="jaxsim-compile").submit
"""Compilers release Python's lock, so several can work while the run traces what comes next."""

QUICKLY = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}
"""With these options XLA takes little effort, which suits code that takes few steps."""


def host_device() -> Any:
    """Return the CPU, unless JAX was told to leave that alone."""
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return jax.local_devices()[0]


def known_options(device: Any, wishes: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of the options that the installed XLA knows. Only a compilation tells, so the answer is kept."""
    key = jaxlib.__version__, device.platform, device.client.platform_version, wishes
    known = cache.kept(key, lambda: dict.fromkeys(_known(device, tuple(wishes.items())), b""))
    return {name: wishes[name] for name in known}


@functools.cache
def _known(device: Any, wishes: tuple[tuple[str, Any], ...]) -> list[str]:
    try:
        jax.jit(lambda x: x).lower(_on(device, np.int32(0))).compile(dict(wishes))
    except jax.errors.JaxRuntimeError:
        return [name for wish in wishes if len(wishes) > 1 for name in _known(device, (wish,))]
    return [name for name, _ in wishes]


class Compiled:
    """A function of arrays, in the precision `dtype`. It may overwrite the arguments that are `donated`."""

    def __init__(
        self, function: Callable[..., PyTree], dtype: str, options: Mapping[str, Any], donated: Sequence[int] = ()
    ) -> None:
        self.jitted = jax.jit(function, donate_argnums=donated)
        self._dtype, self._options = dtype, options
        self._versions: dict[Any, concurrent.futures.Future] = {}
        self._lock = threading.Lock()

    def prepare(self, device: Any, *like: PyTree) -> concurrent.futures.Future:
        """Begin to compile it for arguments with these shapes, unless that has been done."""
        leaves, structure = jax.tree.flatten(like)
        key = device, structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves)
        with self._lock:
            if (future := self._versions.get(key)) is None or (future.done() and future.exception()):
                shapes = jax.tree.map(functools.partial(_on, device), like)
                future = self._versions[key] = _in_background(self._compile, device, shapes)
        return future

    def __call__(self, device: Any, *arguments: PyTree) -> PyTree:
        return self.prepare(device, *arguments).result()(*arguments)

    def _compile(self, device: Any, shapes: tuple[PyTree, ...]) -> Any:
        with precision(self._dtype), jax.default_device(device):
            return self.jitted.lower(*shapes).compile(known_options(device, self._options))


def _on(device: Any, like: Any) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(like.shape, like.dtype, sharding=_sharding(device))


@functools.cache
def _sharding(device: Any) -> Any:
    """Return the sharding of an array on one device. Versions of JAX differ in how they would have it made."""
    with jax.ensure_compile_time_eval():
        return jax.device_put(np.int32(0), device).sharding
