"""Random keys. A replica's start and stream depend on the seed, its index and the step, and on nothing else."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Int, Key, UInt32

from jaxsim import checks
from jaxsim.engine.wide import Count

GENERATOR = "threefry2x32"


def seed_words(seed: int) -> UInt32[np.ndarray, " 2"]:
    """A seed as key data. `jax.random.key` would drop its upper half unless 64-bit types are on."""
    return np.array(divmod(checks.integer("seed", seed, 0, 2**63 - 1), 2**32), np.uint32)


def key_from_words(words: UInt32[ArrayLike, " 2"], replica: Int[ArrayLike, ""]) -> Key[Array, ""]:
    return jax.random.fold_in(jax.random.wrap_key_data(jnp.asarray(words), impl=GENERATOR), replica)


def replica_key(seed: int, replica: Int[ArrayLike, ""]) -> Key[Array, ""]:
    """The key with which `rollout` repeats one replica of an ensemble."""
    return key_from_words(seed_words(seed), replica)


class Streams(NamedTuple):
    """A replica's independent keys: for its start, for its steps, and for an analysis's own draws."""

    start: Key[Array, "*lanes"]
    steps: Key[Array, "*lanes"]
    analysis: Key[Array, "*lanes"]

    @classmethod
    def of(cls, key: Key[Array, ""]) -> "Streams":
        return cls(*(jax.random.fold_in(key, index) for index in range(3)))


def step_key(stream: Key[Array, ""], taken: Count) -> Key[Array, ""]:
    """The key of the step after `taken` steps. The epoch goes into the key, so that a step costs one hash."""
    words = jax.random.key_data(stream) ^ jnp.asarray(taken.epoch, jnp.uint32)
    return jax.random.fold_in(jax.random.wrap_key_data(words, impl=jax.random.key_impl(stream)), taken.tick)
