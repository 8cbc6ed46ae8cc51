"""This process's devices. Each runs one tile of a batch, and no number passes between them."""

import dataclasses
import functools
import os
from collections.abc import Callable, Sequence
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree

from jaxsim.engine.compiler import compiled

_TILES = PartitionSpec("tiles")


def cores() -> int:
    """The CPU cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def is_key(leaf: Any) -> bool:
    return jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)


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

    def workers(self) -> int:
        """The batches that can run at once. XLA runs a loop on one core, so on a CPU each core needs its own."""
        return max(cores() // len(self), 1) if self.are_cpus() else 1

    def spread(self, tiles: Sequence[PyTree]) -> PyTree:
        """A batch of these tiles. Devices that are left over repeat the last one."""
        arrays = [eqx.filter(tile, eqx.is_array) for tile in tiles]
        if len(self) == 1:
            return eqx.combine(jax.device_put(arrays[0], self.each[0]), tiles[0])
        arrays += arrays[-1:] * (len(self) - len(tiles))
        stacked = jax.tree.map(lambda *leaves: (jnp if is_key(leaves[0]) else np).stack(leaves), *arrays)
        return eqx.combine(jax.device_put(stacked, NamedSharding(self._mesh(), _TILES)), tiles[0])

    def collect(self, batch: PyTree) -> list[list[np.ndarray]]:
        """A copy of each tile's leaves on the host. Random keys become their data."""
        leaves = [np.array(jax.random.key_data(leaf) if is_key(leaf) else leaf) for leaf in jax.tree.leaves(batch)]
        return [leaves] if len(self) == 1 else [[leaf[tile, ...] for leaf in leaves] for tile in range(len(self))]

    def compile(self, kernel: Callable[..., Any], donate: bool = False) -> Callable[..., Any]:
        """A function of one tile, as one of a batch."""
        return compiled(kernel if len(self) == 1 else _sharded(kernel, self._mesh()), donate, self.each[0])

    def _mesh(self) -> Mesh:
        return Mesh(np.array(self.each), ("tiles",))


@functools.cache
def _sharded(kernel: Callable[..., Any], mesh: Mesh) -> Callable[..., Any]:
    def on_each_device(*batch: PyTree) -> PyTree:
        arrays, rest = eqx.partition(batch, eqx.is_array)

        def on_one(arrays: PyTree) -> PyTree:
            tile = eqx.combine(jax.tree.map(lambda leaf: leaf[0], arrays), rest)
            return jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], kernel(*tile))

        return jax.shard_map(on_one, mesh=mesh, in_specs=_TILES, out_specs=_TILES, check_vma=False)(arrays)

    return on_each_device
