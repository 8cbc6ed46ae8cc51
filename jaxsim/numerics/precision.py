"""The precision of a run, set for the calling thread alone."""

import contextlib
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax
import jax.experimental
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from jaxsim import checks

_enable_x64 = (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64  # It moved in JAX 0.8.


def dtype_name(dtype: Any) -> str:
    """Return the name of a supported float type, given as a name or as a NumPy or JAX type."""
    with contextlib.suppress(TypeError):
        dtype = dtype if dtype is None else np.dtype(dtype).name
    return checks.choice("dtype", dtype, ("float32", "float64"))


def wider_floats(backend: str | None = None) -> str:
    """Return the words with which a message advises float64, for a run on this JAX platform or else the default one."""
    on_cpu = (backend or jax.default_backend()) == "cpu"
    slow = "" if on_cpu else " (many GPUs run it at a 32nd of their float32 rate, or less)"
    return f"dtype float64{slow}"


def exact_products() -> contextlib.AbstractContextManager:
    """Keep matrix products at full precision: a GPU would round their inputs to TF32."""
    return jax.default_matmul_precision("highest")


@contextlib.contextmanager
def precision(dtype: str) -> Iterator[None]:
    """Make `dtype` the default float type within the block."""
    with _enable_x64(dtype == "float64"), exact_products():
        yield


def precision_if_given(dtype: Any) -> contextlib.AbstractContextManager:
    """Return the context of a pure function, which keeps JAX's default float type unless it is given another."""
    return exact_products() if dtype is None else precision(dtype_name(dtype))


def as_state(tree: PyTree) -> PyTree:
    """Make each leaf a strongly typed array, with floats of the default type, as a loop's carry must be."""

    def convert(leaf: Any) -> jax.Array:
        array = jnp.asarray(leaf)
        if jnp.issubdtype(array.dtype, jnp.inexact):
            return array.astype(jnp.result_type(complex if jnp.iscomplexobj(array) else float))
        return array.astype(array.dtype) if getattr(array, "weak_type", False) else array

    return jax.tree.map(convert, tree)


def is_real_parameter(leaf: Any) -> bool:
    """Tell whether a leaf of a model is data for a compiled kernel, rather than part of its code."""
    return isinstance(leaf, float | complex) or (eqx.is_array(leaf) and not isinstance(leaf, np.integer | np.bool))


def with_array_parameters(model: PyTree) -> PyTree:
    """Return the model with its real parameters as arrays of the default float type."""
    return jax.tree.map(lambda leaf: as_state(leaf) if is_real_parameter(leaf) else leaf, model)


def with_host_parameters(model: PyTree) -> PyTree:
    """Return the model with its real parameters as new NumPy arrays, in the types of `with_array_parameters`.

    Unlike that function, it compiles nothing.
    """

    def convert(leaf: Any) -> Any:
        if not is_real_parameter(leaf) or jax.dtypes.issubdtype(dtype := jnp.result_type(leaf), jax.dtypes.prng_key):
            return leaf
        if jnp.issubdtype(dtype, jnp.inexact):
            dtype = jnp.result_type(complex if jnp.issubdtype(dtype, jnp.complexfloating) else float)
        with np.errstate(over="ignore"):
            return np.array(leaf, dtype)

    return jax.tree.map(convert, model)
