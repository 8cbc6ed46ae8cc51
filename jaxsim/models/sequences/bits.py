"""Tables of bits, 32 to a word, with one entry for each history. Entry μ is bit μ mod 32 of word μ div 32."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int, Key, UInt32

from jaxsim import checks
from jaxsim.memory import show_bytes

MAX_MEMORY = 30

Word = UInt32[Array, ""]
Table = UInt32[Array, " words"]


def checked_memory(name: str, memory: Any, least: int) -> int:
    if MAX_MEMORY < (memory := checks.integer(name, memory, least)) < 1000:
        size = f"a table with {name} {memory} would take {show_bytes(2.0**memory / 8)} for each replica"
        raise ValueError(f"{size}; lower {name} to at most {MAX_MEMORY}")
    return checks.integer(name, memory, least, MAX_MEMORY)


def words(memory: int) -> int:
    return max(2**memory // 32, 1)


def random_table(key: Key[Array, ""], memory: int) -> Table:
    return jax.random.bits(key, (words(memory),), jnp.uint32) & jnp.uint32(2 ** min(2**memory, 32) - 1)


def appended(history: Word, bit: Word, memory: int) -> Word:
    """(2μ + s) mod 2^M: the newest bit is the least significant."""
    return (history << 1 | bit) & (2**memory - 1)


@jax.custom_batching.custom_vmap
def word_of(table: Table, history: Word) -> Word:
    """The word that holds this history's entry."""
    return table.at[history >> 5].get(mode="clip")


@jax.custom_batching.custom_vmap
def with_word(table: Table, history: Word, word: Word) -> Table:
    """XLA writes in place, provided that nothing reads the old table afterwards."""
    return table.at[history >> 5].set(word, mode="clip")


def entry(word: Word, history: Word) -> Word:
    return word >> (history & 31) & 1


def flipped(word: Word, history: Word, flip: Word) -> Word:
    return word ^ flip << (history & 31)


# Under vmap, the tables of all lanes are taken as one row, which XLA indexes faster than a matrix.
_UNCHECKED: dict[str, Any] = {"mode": "promise_in_bounds", "unique_indices": True, "wrap_negative_indices": False}


def _in_one_row(lanes: int, tables: UInt32[Array, "*lanes words"], history: Word) -> tuple[Table, Int[Array, " lanes"]]:
    size = tables.shape[-1]
    if lanes * size >= 2**31:
        raise ValueError(f"{lanes} tables of {32 * size} entries are too many for one batch")
    places = size * jnp.arange(lanes, dtype=jnp.int32) + jnp.right_shift(history, 5).astype(jnp.int32)
    return jnp.broadcast_to(tables, (lanes, size)).ravel(), places


@word_of.def_vmap
def _words_of(lanes: int, batched: list[bool], tables: Table, history: Word) -> tuple[Word, bool]:
    row, places = _in_one_row(lanes, tables, history)
    return row.at[places].get(**_UNCHECKED), True


@with_word.def_vmap
def _with_words(lanes: int, batched: list[bool], tables: Table, history: Word, word: Word) -> tuple[Table, bool]:
    row, places = _in_one_row(lanes, tables, history)
    return row.at[places].set(word, **_UNCHECKED).reshape(lanes, -1), True
