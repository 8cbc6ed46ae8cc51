"""The states of several members, side by side. Each leaf has a first axis over them, but for the `Quenched` ones."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, PyTree

from jaxsim.core.model import State, is_quenched


def apart(tree: PyTree) -> tuple[PyTree, PyTree]:
    """Return the part of a tree that is each member's own, and the quenched part."""
    quenched, own = eqx.partition(tree, is_quenched, is_leaf=is_quenched)
    return own, quenched


def joined(own: PyTree, quenched: PyTree) -> PyTree:
    return eqx.combine(own, quenched, is_leaf=is_quenched)


def for_each(function: Callable[..., PyTree], *trees: PyTree) -> PyTree:
    """Call a function of one member on all. Quenched parts, of its arguments and of its result, are common to them."""
    own, quenched = apart(trees)
    return joined(*jax.vmap(lambda own: apart(function(*joined(own, quenched))), out_axes=(0, None))(own))


def taken(members: State, places: Any) -> State:
    """Return the member at one place, or the members at an array of places."""
    own, quenched = apart(members)
    return joined(jax.tree.map(lambda leaf: leaf[places], own), quenched)


def where(chosen: Bool[Array, " members"], these: State, others: State) -> State:
    def pick(this: Array, other: Array) -> Array:
        return jnp.where(jnp.expand_dims(chosen, range(1, this.ndim)), this, other)

    own, quenched = apart(others)
    return joined(jax.tree.map(pick, apart(these)[0], own), quenched)


def repeated(state: State, count: int) -> State:
    return for_each(lambda _: state, jnp.arange(count))
