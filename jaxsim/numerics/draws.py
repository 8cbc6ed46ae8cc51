"""Random numbers for the inner loops of games.

Each step has a fresh Threefry key, which a short mixer spreads over the players. On a CPU, `jax.random` would cost
more than a player's whole step, and XLA can take exponential time over an unrolled Threefry that it has fused.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int, Key, Real, UInt32

from jaxsim.numerics.hints import rounded_once

MAX_RIVALS = 256
"""The most values among which `best` chooses."""

_GOLDEN = 0x9E3779B9


def fork(key: Key[Array, ""], index: Int[ArrayLike, ""]) -> Key[Array, ""]:
    """Return an independent key for each index. It needs no hash, since whatever uses a key hashes it."""
    data = jax.random.key_data(key) * jnp.uint32(_GOLDEN) + (jnp.asarray(index, jnp.uint32) + 1)
    return jax.random.wrap_key_data(data, impl=jax.random.key_impl(key))


def forks(key: Key[Array, ""], count: int) -> list[Key[Array, ""]]:
    return [fork(key, index) for index in range(count)]


def words(key: Key[Array, ""], shape: tuple[int, ...] = ()) -> UInt32[Array, "..."]:
    """Return 32 random bits in each entry."""
    return words_at(jax.random.key_data(key), jnp.arange(math.prod(shape), dtype=jnp.uint32).reshape(shape))


def words_at(key_data: UInt32[Array, " 2"], places: UInt32[ArrayLike, "*shape"]) -> UInt32[Array, "*shape"]:
    """Return the entries of `words` at these flat places."""
    return _mixed(places, key_data[0], key_data[1])


def below(word: UInt32[Array, "*shape"], limit: Any) -> Int[Array, "*shape"]:
    """Return ⌊limit · word / 2³²⌋: a uniform integer from 0 to `limit` - 1, for a limit of up to 2³¹."""
    (high, low), (upper, lower) = (word >> 16, word & 0xFFFF), divmod(limit, 1 << 16)
    middle = high * lower + (low * lower >> 16)
    return (high * upper + (middle >> 16) + ((middle & 0xFFFF) + low * upper >> 16)).astype(jnp.int32)


def uniform(word: UInt32[Array, "*shape"], dtype: Any = float) -> Float[Array, "*shape"]:
    """Return a uniform number strictly between 0 and 1 for each word.

    Small ones keep all 32 bits, so that `uniform < p` is right for a small p.
    """
    value = (word.astype(dtype) + 0.5) * 2.0**-32
    return jnp.minimum(value, 1 - jnp.finfo(value.dtype).epsneg)


def normal(key: Key[Array, ""], shape: tuple[int, ...] = ()) -> Float[Array, "..."]:
    word = words(key, shape)
    size = math.sqrt(2) * lax.erf_inv(uniform(word << 1))
    return jnp.where(word >> 31, size, -size)


def first_best(values: Float[Array, " choices"]) -> Int[Array, ""]:
    """Return the index of the largest value, and on a tie the first."""
    return lax.argmax(values, 0, jnp.int32)


def best(values: Sequence[Real[Array, "*shape"]], key: Key[Array, ""]) -> Int[Array, "*shape"]:
    """Return the index of the largest of `values`, for each entry. Each entry draws uniformly among its ties."""
    luck = _tie_breakers(key, values[0].shape)
    if len(values) == 2:
        return jnp.where(values[0] == values[1], luck >> 31 == 1, values[1] > values[0]).astype(jnp.int32)
    if jnp.issubdtype(values[0].dtype, jnp.floating):
        values = rounded_once(values)
    top = functools.reduce(jnp.maximum, values)
    tied = [(value == top).astype(jnp.uint32) for value in values]
    turn, seen, index = (luck >> 8) * sum(tied) >> 24, jnp.uint32(0), jnp.int32(0)
    for is_top in tied[:-1]:
        seen += is_top
        index += seen <= turn
    return jnp.broadcast_to(index, top.shape)


def pick(index: Int[Array, "*shape"], choices: Sequence[Array]) -> Array:
    """Return `choices[index]` for each entry, without a gather."""
    chosen = jnp.broadcast_to(choices[0], index.shape)
    for place, choice in enumerate(choices[1:], 1):
        chosen = jnp.where(index == place, choice, chosen)
    return chosen


def _mixed(counters: Any, first: Any, second: Any) -> Any:
    """Hash the counters by C. Wellons's mixer triple32, with the two words of a key added on the way."""
    word = counters * np.uint32(_GOLDEN) + first
    word = (word ^ word >> 17) * np.uint32(0xED5AD4BB) + second
    word = (word ^ word >> 11) * np.uint32(0xAC4C1B51)
    word = (word ^ word >> 15) * np.uint32(0x31848BAB)
    return word ^ word >> 14


def _tie_breakers(key: Key[Array, ""], shape: tuple[int, ...]) -> UInt32[Array, "..."]:
    """Return one random word times a fixed odd one for each entry (multiply-shift hashing).

    That has a fifth of the cost of `words`. The leading bits are exactly uniform, and those of any few entries are
    independent to about one part in 10⁷.
    """
    factors = _mixed(np.arange(math.prod(shape), dtype=np.uint32), 1, 0).reshape(shape) | 1
    return factors * words(key)
