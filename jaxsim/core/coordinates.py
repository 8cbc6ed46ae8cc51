"""A state's floats as one vector."""

import math

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsim.core.model import State, is_quenched, moving_leaves


def coordinate_count(state: State) -> int:
    continuous = [leaf for leaf in moving_leaves(state) if jnp.issubdtype(leaf.dtype, jnp.inexact)]
    return sum(math.prod(leaf.shape) * (2 if leaf.dtype.kind == "c" else 1) for leaf in continuous)


def coordinates(state: State) -> Float[Array, " dimension"]:
    """Return the continuous leaves of a state as one vector, in pytree order, and real parts before imaginary ones."""
    parts: list[Array] = []
    for leaf in moving_leaves(state):
        if jnp.issubdtype(leaf.dtype, jnp.inexact):
            parts += (leaf.real.ravel(), leaf.imag.ravel()) if jnp.iscomplexobj(leaf) else (leaf.ravel(),)
    return jnp.concatenate(parts)


def with_coordinates(state: State, vector: Float[Array, " dimension"]) -> State:
    """Return the state that has these coordinates. Its discrete and quenched leaves are taken from `state`."""
    used = 0

    def take(leaf: Array) -> Array:
        nonlocal used
        used += leaf.size
        return vector[used - leaf.size : used].reshape(leaf.shape)

    def fill(leaf: Array) -> Array:
        if is_quenched(leaf) or not jnp.issubdtype(leaf.dtype, jnp.inexact):
            return leaf
        return lax.complex(take(leaf), take(leaf)) if jnp.iscomplexobj(leaf) else take(leaf)

    return jax.tree.map(fill, state, is_leaf=is_quenched)
