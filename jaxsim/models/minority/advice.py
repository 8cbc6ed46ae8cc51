"""Random tables that name a room for each pattern, with the entries of several patterns packed into each byte."""

import math

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int, Key, UInt8

from jaxsim.memory import require_room
from jaxsim.models.minority.population import other_room
from jaxsim.numerics import draws

Packed = UInt8[Array, "bytes tables players"]


def _layout(options: int) -> tuple[int, int]:
    """The bits of an entry, and the entries of a byte."""
    bits = (options - 1).bit_length()
    return bits, 8 // bits


def require_fit(players: int, patterns: int, tables: int, options: int) -> None:
    size = math.ceil(patterns / _layout(options)[1]) * tables * players
    what = f"{tables} tables of {patterns} patterns for each of {players} players"
    require_room(size, what, "patterns, players or tables")


def draw(key: Key[Array, ""], players: int, patterns: int, tables: int, options: int, opposite: bool = False) -> Packed:
    """Uniform entries. With `opposite`, the second of two tables never names the room that the first does."""
    bits, slots = _layout(options)

    def one_row(index: Int[Array, ""]) -> UInt8[Array, "tables players"]:
        words = draws.words(draws.fork(key, index), (1 if exact else slots, tables, players))
        if exact:
            return words[0].astype(jnp.uint8)
        rooms = draws.below(words, options)
        if opposite:
            rooms = rooms.at[:, 1].set(other_room(rooms[:, 0], draws.below(words[:, 1], options - 1)))
        return jnp.sum(rooms << bits * jnp.arange(slots)[:, None, None], 0).astype(jnp.uint8)

    exact = options == 1 << bits and not opposite
    return lax.map(one_row, jnp.arange(math.ceil(patterns / slots)))


def read(packed: Packed, pattern: Int[Array, ""], options: int) -> Int[Array, "tables players"]:
    bits, slots = _layout(options)
    index, slot = lax.div(pattern, jnp.int32(slots)), lax.rem(pattern, jnp.int32(slots))
    row = packed.at[index].get(mode="promise_in_bounds").astype(jnp.int32)
    return row >> bits * slot & (1 << bits) - 1
