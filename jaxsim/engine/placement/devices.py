"""This process's devices. Each runs one tile of a batch, and no number passes between them."""

import dataclasses
import functools
import threading
from collections.abc import Callable, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree

from jaxsim.engine.backends.base import Backend
from jaxsim.engine.placement.compiling import known_options, made_whole
from jaxsim.numerics.keys import is_key
from jaxsim.numerics.steering import steered

_TILES = PartitionSpec("tiles")
_BUILDING = threading.Lock()


@dataclasses.dataclass(frozen=True)
class Devices:
    """With several devices, each array of a batch has a first axis of tiles, which is sharded."""

    each: tuple[Any, ...]

    @classmethod
    def visible(cls) -> Self:
        """All local devices, unless `jax.default_device` names one."""
        chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
        return cls(tuple(jax.local_devices(backend=chosen)) if isinstance(chosen, str | None) else (chosen,))

    def __len__(self) -> int:
        return len(self.each)

    def are_cpus(self) -> bool:
        return self.each[0].platform == "cpu"

    def spread(self, tiles: Sequence[PyTree]) -> PyTree:
        """A batch of these tiles. Devices that are left over repeat the last one."""
        if len(self) == 1:
            return jax.device_put(tiles[0], self.each[0])
        tiles = [*tiles, *[tiles[-1]] * (len(self) - len(tiles))]
        stacked = jax.tree.map(lambda *leaves: (jnp if is_key(leaves[0]) else np).stack(leaves), *tiles)
        return jax.device_put(stacked, NamedSharding(self._mesh(), _TILES))

    def few(self, tiles: Sequence[PyTree]) -> PyTree:
        """As `spread`, for numbers that serve one call. One device takes those faster as they are."""
        return tiles[0] if len(self) == 1 else self.spread(tiles)

    def collect(self, batch: PyTree) -> list[list[np.ndarray]]:
        """A copy of each tile's leaves on the host. Random keys become their data."""
        leaves = [np.array(jax.random.key_data(leaf) if is_key(leaf) else leaf) for leaf in jax.tree.leaves(batch)]
        return [leaves] if len(self) == 1 else [[leaf[tile, ...] for leaf in leaves] for tile in range(len(self))]

    def compile(self, backend: Backend, program: Callable[..., Any], donate: bool = False) -> Callable[..., Any]:
        """A function of one tile, as one of a batch. It gets each `Flat` argument whole.

        With `donate`, it may overwrite its second argument.
        """
        with _BUILDING:  # Or else each thread would get, and compile, a function of its own.
            return _compiled(self, backend, program, donate)

    def _mesh(self) -> Mesh:
        return Mesh(np.array(self.each), ("tiles",))


@functools.cache
def _compiled(devices: Devices, backend: Backend, program: Callable[..., Any], donate: bool) -> Any:
    def alone(*tile: PyTree) -> PyTree:
        with steered(backend.for_cpu):
            return program(*made_whole(tile))

    def on_one(*batch: PyTree) -> PyTree:
        return jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], alone(*jax.tree.map(lambda leaf: leaf[0], batch)))

    on_each = jax.shard_map(on_one, mesh=devices._mesh(), in_specs=_TILES, out_specs=_TILES, check_vma=False)
    alone.__name__ = getattr(program, "__name__", "advance")
    options = known_options(devices.each[0], tuple(backend.options.items()))
    return jax.jit(
        alone if len(devices) == 1 else on_each, donate_argnums=1 if donate else (), compiler_options=options
    )
