"""A way to call NumPy code from compiled code.

`jax.pure_callback` would hand it arrays on a CPU device, and under JAX_PLATFORMS=cuda there is none.
"""

import inspect
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir
from jaxtyping import Array, Float

_call = Primitive("on_host")


def on_host(function: Callable[[np.ndarray], np.ndarray], matrix: Float[Array, "rows columns"], length: int) -> Array:
    """Return `function(matrix)`: `length` floats with no derivative. Under `vmap` it gets further leading axes."""
    # Floats travel as bytes, since the thread that serves the call would cut float64 to float32.
    data = lax.bitcast_convert_type(lax.stop_gradient(matrix), jnp.uint8)
    return lax.bitcast_convert_type(_call.bind(data, function=function, length=length), matrix.dtype)


@_call.def_impl
def _on_bytes(data: Any, function: Callable[[np.ndarray], np.ndarray], length: int) -> Any:
    dtype = np.dtype(f"f{data.shape[-1]}")
    return function(np.ascontiguousarray(data).view(dtype)[..., 0]).astype(dtype)[..., None].view(np.uint8)


@_call.def_abstract_eval
def _shape(data: Any, function: Any, length: int) -> Any:
    return jax.core.ShapedArray((*data.shape[:-3], length, data.shape[-1]), np.uint8)


def _batched(operands: list[Array], axes: list[int], **settings: Any) -> tuple[Array, int]:
    return _call.bind(jnp.moveaxis(operands[0], axes[0], 0), **settings), 0


def _lowered(context: Any, data: Any, **settings: Any) -> Any:
    def callback(data: np.ndarray) -> tuple[np.ndarray]:
        return (_on_bytes(data, **settings),)

    options = (
        {"returns_token": False} if "returns_token" in inspect.signature(mlir.emit_python_callback).parameters else {}
    )
    shapes = context.avals_in, context.avals_out
    return mlir.emit_python_callback(context, callback, None, [data], *shapes, has_side_effect=False, **options)[0]  # type: ignore[arg-type]


batching.primitive_batchers[_call] = _batched
mlir.register_lowering(_call, _lowered, cacheable=False)
