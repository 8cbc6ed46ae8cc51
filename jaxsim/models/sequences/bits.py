"""Tables of bits, 32 to a word, with one entry for each history. Entry μ is bit μ mod 32 of word μ div 32."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Key, UInt32

MAX_MEMORY = 30

Word = UInt32[Array, ""]
Table = UInt32[Array, " words"]


def words(memory: int) -> int:
    return max(2**memory // 32, 1)


def random_table(key: Key[Array, ""], memory: int) -> Table:
    return jax.random.bits(key, (words(memory),), jnp.uint32) & jnp.uint32(2 ** min(2**memory, 32) - 1)


def appended(history: Word, bit: Word, memory: int) -> Word:
    """(2μ + s) mod 2^M: the newest bit is the least significant."""
    return (history << 1 | bit) & (2**memory - 1)


def entry(table: Table, history: Word) -> Word:
    return table.at[history >> 5].get(mode="promise_in_bounds") >> (history & 31) & 1


def flipped(table: Table, history: Word, flip: Word) -> Table:
    """The table with one entry inverted if `flip` is 1. XLA writes that word in place."""
    word = table.at[history >> 5]
    return word.set(word.get(mode="promise_in_bounds") ^ flip << (history & 31), mode="promise_in_bounds")
