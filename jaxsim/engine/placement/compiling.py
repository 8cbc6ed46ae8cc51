"""What `jit` needs to compile a back end's programs, and to call them cheaply."""

import dataclasses
import functools
from typing import Any

import equinox as eqx
import jax
from jaxtyping import PyTree


@functools.cache
def known_options(device: Any, wishes: tuple[tuple[str, Any], ...]) -> dict[str, Any]:
    """Those of the options that the installed XLA knows. They hold for our programs alone."""
    try:
        jax.jit(lambda x: x).lower(jax.device_put(0, device)).compile(dict(wishes))
    except jax.errors.JaxRuntimeError:
        each = [known_options(device, (wish,)) for wish in wishes if len(wishes) > 1]
        return {name: value for own in each for name, value in own.items()}
    return dict(wishes)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Flat:
    """A pytree with leaves that are no arrays, taken apart once. At each call, that would take half a millisecond."""

    arrays: list[Any]
    rest: Any = dataclasses.field(metadata={"static": True})

    @classmethod
    def of(cls, tree: PyTree) -> "Flat":
        leaves, structure = jax.tree.flatten(tree)
        others = tuple(None if eqx.is_array(leaf) else (type(leaf), leaf) for leaf in leaves)
        return cls(list(filter(eqx.is_array, leaves)), (structure, others))

    def whole(self) -> PyTree:
        (structure, others), arrays = self.rest, iter(self.arrays)
        return jax.tree.unflatten(structure, [next(arrays) if other is None else other[1] for other in others])


def made_whole(tree: PyTree) -> PyTree:
    """The tree with each `Flat` in it put together."""
    return jax.tree.map(
        lambda node: node.whole() if isinstance(node, Flat) else node, tree, is_leaf=lambda node: isinstance(node, Flat)
    )
