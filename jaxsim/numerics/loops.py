"""A loop that keeps short vectors as single numbers. Under `vmap`, each of those then vectorises along the replicas."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Int, PyTree, Shaped

SHORT = 4


def repeat(turns: Int[ArrayLike, ""], body: Callable[[Int[Array, ""], PyTree], PyTree], carry: PyTree) -> PyTree:
    """Return `lax.fori_loop(0, turns, body, carry)`."""

    def apart(tree: PyTree) -> PyTree:
        return jax.tree.map(lambda leaf: jnp.unstack(leaf) if _is_short(leaf) else leaf, tree)

    def joined(tree: PyTree) -> PyTree:
        return jax.tree.map(lambda like, parts: jnp.stack(parts) if _is_short(like) else parts, carry, tree)

    return joined(lax.fori_loop(0, turns, lambda turn, parts: apart(body(turn, joined(parts))), apart(carry)))


def add_by_entries(first: Shaped[Array, "..."], second: Shaped[Array, "..."]) -> Shaped[Array, "..."]:
    """Return `first + second`. Added whole, a short vector would join the numbers that `repeat` keeps apart."""
    if not _is_short(first):
        return first + second
    return jnp.stack(list(map(jnp.add, jnp.unstack(first), jnp.unstack(second))))


def _is_short(leaf: Any) -> bool:
    return jnp.ndim(leaf) == 1 and 0 < len(leaf) <= SHORT and jnp.issubdtype(leaf.dtype, jnp.floating)
