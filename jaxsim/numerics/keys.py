"""Random keys. A replica's start and stream depend on the seed, its index and the step, and on nothing else."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, Key, UInt32

from jaxsim import checks
from jaxsim.numerics.wide import Count

GENERATOR = "threefry2x32"
MAX_SEED = 2**63 - 1


def seed_words(seed: int) -> UInt32[np.ndarray, " 2"]:
    """Return a seed as key data. `jax.random.key` would drop its upper half unless 64-bit types are on."""
    return np.array(divmod(checks.integer("seed", seed, 0, MAX_SEED), 2**32), np.uint32)


def replica_key(seed: int, replica: Int[ArrayLike, ""]) -> Key[Array, ""]:
    """Return the key with which `rollout` repeats one replica of an ensemble."""
    return jax.random.fold_in(jax.random.wrap_key_data(jnp.asarray(seed_words(seed)), impl=GENERATOR), replica)


def stream_words(
    seed: int, replicas: Int[np.ndarray, " lanes"], noises: Int[ArrayLike, " #lanes"] = 0
) -> UInt32[np.ndarray, "lanes 3 2"]:
    """Return the data of `Streams.of(replica_key(seed, replica))`. On the host, the four hashes need no compiling.

    Each further one of a replica's `noises` has the same start, and its own other streams.
    """
    counters = np.arange(3) + np.multiply.outer(np.asarray(noises, np.int64), [0, 2, 2])
    keys = np.stack(threefry(seed_words(seed)[:, None], replicas.astype(np.uint32)))
    return np.stack(threefry(keys[..., None], counters.astype(np.uint32)), -1)


def is_key(leaf: Any) -> bool:
    return jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)


@functools.cache
def key_type() -> Any:
    """Return the dtype of the generator's keys."""
    return jax.eval_shape(functools.partial(jax.random.key, 0, impl=GENERATOR)).dtype


def checked_key(key: Key[Array, ""]) -> Key[Array, ""]:
    if not isinstance(key, jax.Array | np.ndarray):
        raise TypeError(f"key must be a JAX random key, such as jax.random.key(0), not {key!r}")
    return key


class Streams(NamedTuple):
    """A replica's independent keys: for its start, for its steps, and for an analysis's own draws."""

    start: Key[Array, "*lanes"]
    steps: Key[Array, "*lanes"]
    analysis: Key[Array, "*lanes"]

    @classmethod
    def of(cls, key: Key[Array, ""]) -> "Streams":
        return cls(*(jax.random.fold_in(checked_key(key), index) for index in range(3)))

    @classmethod
    def from_words(cls, words: UInt32[ArrayLike, "*lanes 3 2"]) -> "Streams":
        return cls(
            *(jax.random.wrap_key_data(data, impl=GENERATOR) for data in jnp.unstack(jnp.asarray(words), axis=-2))
        )


def step_key(stream: Key[Array, ""], taken: Count) -> Key[Array, ""]:
    """Return the key of the step after `taken` steps. The epoch goes into the key, so that a step costs one hash."""
    if jax.random.key_impl(stream) != GENERATOR:
        return jax.random.fold_in(jax.random.fold_in(stream, taken.epoch), taken.tick)
    words = jax.random.key_data(stream) ^ jnp.asarray(taken.epoch, jnp.uint32)
    return jax.random.wrap_key_data(jnp.stack(threefry(words, jnp.asarray(taken.tick, jnp.uint32))), impl=GENERATOR)


def coin(key: Key[Array, ""], probability: Float[ArrayLike, ""]) -> Bool[Array, ""]:
    """Return True with this probability, to within 2⁻³². It is several times cheaper than `jax.random.bernoulli`."""
    bits, _ = threefry(jax.random.key_data(key)[:2], jnp.uint32(0))
    return (bits < jnp.asarray(probability * 2.0**32).astype(jnp.uint32)) | (jnp.asarray(probability) >= 1)


def threefry(key: Any, counter: Any) -> tuple[UInt32[Array, "..."], UInt32[Array, "..."]]:
    """Return the hash behind `jax.random.fold_in` (Salmon et al., 2011). On a CPU, JAX's is a loop that cannot fuse."""
    schedule = key[0], key[1], key[0] ^ key[1] ^ np.uint32(0x1BD11BDA)
    left, right = schedule[0], counter + schedule[1]
    for block in range(1, 6):
        for turn in (13, 15, 26, 6) if block % 2 else (17, 29, 16, 24):
            left = left + right
            right = (right << turn | right >> (32 - turn)) ^ left
        left, right = left + schedule[block % 3], right + schedule[(block + 1) % 3] + block
    return left, right
