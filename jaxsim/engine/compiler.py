"""`jit` with the compiler options that suit our loops. They hold for our kernels alone, and change no result."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax

_WISHES = {
    # The default of 256 bits leaves half of an AVX-512 unit idle.
    "xla_cpu_prefer_vector_width": 512,
    # Handing sums to the YNNPACK library keeps them from fusing, and makes Gram-Schmidt five times slower.
    "xla_cpu_experimental_ynn_fusion_type": "",
    # Each core has its own tile, so splitting single operations between the cores only adds waiting.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}


@functools.cache
def _options(device: Any) -> dict[str, Any]:
    """Those of the options that the installed XLA knows."""

    def known(name: str) -> bool:
        try:
            with jax.default_device(device):
                jax.jit(lambda: 0).lower().compile({name: _WISHES[name]})  # type: ignore[dict-item]
        except jax.errors.JaxRuntimeError:
            return False
        return True

    return {name: value for name, value in _WISHES.items() if device.platform == "cpu" and known(name)}


@functools.cache
def compiled(function: Callable[..., Any], donate: bool, device: Any) -> Callable[..., Any]:
    """With `donate`, the function may overwrite all its arguments but the first."""
    donation = "all-except-first" if donate else "none"
    return eqx.filter_jit(function, donate=donation, compiler_options=_options(device))  # type: ignore[call-overload]
