"""`jit` with the compiler options that suit our loops. They hold for our kernels alone, and change no result."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
from jaxtyping import PyTree

_WISHES = {
    # The default of 256 bits leaves half of an AVX-512 unit idle.
    "xla_cpu_prefer_vector_width": 512,
    # Handing sums to the YNNPACK library keeps them from fusing, and makes Gram-Schmidt five times slower.
    "xla_cpu_experimental_ynn_fusion_type": "",
    # The default analysis copies whatever a step reads and then overwrites.
    "xla_cpu_copy_insertion_use_region_analysis": True,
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


def compiled(function: Callable[..., Any], donate: bool, device: Any) -> Callable[..., Any]:
    """With `donate`, the function may overwrite its second argument."""
    return jax.jit(function, donate_argnums=1 if donate else (), compiler_options=_options(device))
