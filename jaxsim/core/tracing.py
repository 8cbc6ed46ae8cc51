"""Traces a function once, and never finds the trace of code that has since been edited.

JAX knows a function by its identity, so it misses that a notebook has changed a variable which the function reads.
Therefore each run traces a user's code `afresh`. All later traces are made `under` the fingerprint of that one.
"""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import equinox as eqx
import jax
import numpy as np
from jaxtyping import PyTree

from jaxsim.core.parameters import contents

Value = TypeVar("Value")

_CODE = jax.make_user_context(None)
"""Its value is part of the key of all of JAX's caches of traces."""


def afresh() -> contextlib.AbstractContextManager:
    """Within this context, JAX finds none of its earlier traces."""
    return _CODE(object())


def under(code: Hashable) -> contextlib.AbstractContextManager:
    """Within this context, JAX finds only the traces that it made under the same code."""
    return _CODE(code)


def holds_users_code(tree: Any) -> bool:
    """Tell whether a class or a function in the tree is not jaxsim's own."""
    code = (item for _, item in contents(tree) if callable(item) or isinstance(item, eqx.Module))
    return not all(str(getattr(item, "__module__", "")).startswith("jaxsim.") for item in code)


class Traced:
    """A function that was traced for some shapes. A call with such arrays runs none of its Python code."""

    def __init__(self, function: Callable[..., PyTree], *like: PyTree) -> None:
        trace, shapes = jax.make_jaxpr(lambda *arguments: function(*arguments), return_shape=True)(*like)
        results = (jax.ShapeDtypeStruct(it.shape, it.dtype, weak_type=it.weak_type) for it in trace.out_avals)
        self.shapes = jax.tree.unflatten(jax.tree.structure(shapes), results)
        self.jaxpr = trace.jaxpr
        # The copies keep their values if the user writes to a NumPy array.
        self.consts = [value if isinstance(value, jax.Array) else np.array(value) for value in trace.consts]

    def __call__(self, *arguments: PyTree) -> PyTree:
        results = jax.core.eval_jaxpr(self.jaxpr, self.consts, *jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(self.shapes), results)


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True, eq=False)
class _Kept:
    value: Any


def cached_as_by_jax(function: Callable[..., Value]) -> Callable[..., Value]:
    """Keep a function's results as JAX keeps traces: for equal arguments, and only while its settings are the same."""
    keep = jax.jit(lambda arguments: _Kept(function(*arguments)), static_argnums=0)
    return functools.wraps(function)(lambda *arguments: keep.eval_shape(arguments).value)


def is_data(leaf: Any) -> bool:
    """Tell whether a leaf is an input of compiled code. Any other, such as a size or a function, is compiled in."""
    return eqx.is_array(leaf) and not isinstance(leaf, np.integer | np.bool)


def data_of(tree: PyTree) -> list[Any]:
    return list(filter(is_data, jax.tree.leaves(tree)))


def shape_of(array: Any) -> jax.ShapeDtypeStruct:
    """Return the shape and the type that JAX would give an array in the present precision."""
    return jax.ShapeDtypeStruct(array.shape, jax.dtypes.canonicalize_dtype(array.dtype, allow_extended_dtype=True))


@dataclasses.dataclass(frozen=True)
class Form:
    """All of a pytree but the values of its arrays. Trees of equal forms can share compiled code."""

    structure: Any
    leaves: tuple[Any, ...]
    """The shape of each array, and the type and value of each other leaf."""

    @classmethod
    def of(cls, tree: PyTree) -> "Form":
        """Return the form of a tree, which may have shapes in the place of its arrays."""
        leaves, structure = jax.tree.flatten(tree)
        return cls(structure, tuple(shape_of(x) if is_data(x) or _is_shape(x) else (type(x), x) for x in leaves))

    @property
    def shapes(self) -> list[jax.ShapeDtypeStruct]:
        return list(filter(_is_shape, self.leaves))

    def filled(self, arrays: list[Any]) -> PyTree:
        """Return the tree with these arrays, in the order of `data_of`."""
        given = iter(arrays)
        return jax.tree.unflatten(self.structure, [next(given) if _is_shape(x) else x[1] for x in self.leaves])


def _is_shape(leaf: Any) -> bool:
    return isinstance(leaf, jax.ShapeDtypeStruct)
