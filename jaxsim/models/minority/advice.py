"""Random tables that name a room for each pattern, with the entries of several patterns packed into each word."""

import math

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int, Key, UInt32

from jaxsim.engine.memory import require_room
from jaxsim.models import draws
from jaxsim.models.minority.population import other_room

Packed = UInt32[Array, "words tables players"]


def _layout(options: int) -> tuple[int, int]:
    """The bits of an entry, and the entries of a word."""
    bits = (options - 1).bit_length()
    return bits, 32 // bits


def require_fit(players: int, patterns: int, tables: int, options: int) -> None:
    words = math.ceil(patterns / _layout(options)[1]) * tables * players
    what = f"{tables} tables of {patterns} patterns for each of {players} players"
    require_room(4 * words, what, "patterns, players or tables")
    if words >= 2**31:
        raise ValueError(f"{what} are past the limit of 8 GB for a replica; lower patterns, players or tables")


def draw(key: Key[Array, ""], players: int, patterns: int, tables: int, options: int, opposite: bool = False) -> Packed:
    """Uniform entries. With `opposite`, the second of two tables never names the room that the first does."""
    bits, slots = _layout(options)
    shape = math.ceil(patterns / slots), tables, players
    if options == 1 << bits and not opposite:
        return jax.random.bits(key, shape, jnp.uint32)

    def fill(slot: Int[Array, ""], packed: Packed) -> Packed:
        words = jax.random.bits(jax.random.fold_in(key, slot), shape, jnp.uint32)
        rooms = draws.below(words, options)
        if opposite:
            rooms = rooms.at[:, 1].set(other_room(rooms[:, 0], draws.below(words[:, 1], options - 1)))
        return packed << bits | rooms.astype(jnp.uint32)

    return lax.fori_loop(0, slots, fill, jnp.zeros(shape, jnp.uint32))


def read(packed: Packed, pattern: Int[Array, ""], options: int) -> Int[Array, "tables players"]:
    bits, slots = _layout(options)
    word, slot = lax.div(pattern, jnp.int32(slots)), lax.rem(pattern, jnp.int32(slots))
    row = packed.at[word].get(mode="promise_in_bounds")
    return (row >> (bits * slot).astype(jnp.uint32) & (1 << bits) - 1).astype(jnp.int32)
