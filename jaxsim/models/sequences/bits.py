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


def word_of(table: Table, history: Word) -> Word:
    """The word that holds this history's entry."""
    return table.at[history >> 5].get(mode="promise_in_bounds")


def with_word(table: Table, history: Word, word: Word) -> Table:
    """XLA writes in place, provided that nothing reads the old table afterwards."""
    return table.at[history >> 5].set(word, mode="promise_in_bounds")


def entry(word: Word, history: Word) -> Word:
    return word >> (history & 31) & 1


def flipped(word: Word, history: Word, flip: Word) -> Word:
    return word ^ flip << (history & 31)
