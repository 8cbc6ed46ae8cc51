"""Decision tables, from static to antipersistent, and the observers that try to predict them."""

from collections.abc import Mapping
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, Key, PyTree

from jaxsim import checks
from jaxsim.core.model import Model, Output, State
from jaxsim.models.sequences import bits
from jaxsim.numerics.keys import coin
from jaxsim.numerics.wide import Clock, Wide
from jaxsim.observables.reductions import Observable


class TableState(NamedTuple):
    """The last M bits as a number μ, and the entries a[μ], 32 to a word from the least significant bit."""

    history: bits.Word
    table: bits.Table


class DecisionTable(Model):
    """A table that continues its own series of bits, and inverts each entry that it has used with probability p.

        s = a[μ],    a[μ] ← 1 - a[μ] with probability p,    μ ← (2μ + s) mod 2^M

    The output is s, as 0 or 1. The table and the history start uniformly at random.

    Args:
        memory: M, the bits in a history; at most 30.
        flip_probability: p. At 0 the table is static, at 1/2 a coin, and at 1 antipersistent.
        observer_memory: the memory of the observer behind observer_success; by default M.
    """

    memory: int = eqx.field(static=True)
    flip_probability: float
    observer_memory: int | None = eqx.field(static=True)
    noisy: bool = eqx.field(static=True)

    default_observables: ClassVar = ("observer_success",)
    sparse: ClassVar = True

    def __init__(self, memory: int = 8, flip_probability: float = 1.0, observer_memory: int | None = None) -> None:
        self.memory = bits.checked_memory("memory", memory, 1)
        self.flip_probability = checks.real("flip_probability", flip_probability, 0, 1)
        self.noisy = checks.is_random(self.flip_probability)
        given = observer_memory is not None
        self.observer_memory = bits.checked_memory("observer_memory", observer_memory, 0) if given else None

    def init(self, key: Key[Array, ""]) -> TableState:
        history_key, table_key = jax.random.split(key)
        history = jax.random.bits(history_key, (), jnp.uint32) >> (32 - self.memory)
        return TableState(history, bits.random_table(table_key, self.memory))

    def step(self, state: TableState, key: Key[Array, ""]) -> tuple[TableState, Int[Array, ""]]:
        history, table = state
        flip = _flip(self.flip_probability, key if self.noisy else None)
        table = bits.with_word(table, history, bits.flipped(bits.word_of(table, history), history, flip))
        # The old entry is read from the new table, so that the old one is dead and need not be copied.
        s = bits.entry(bits.word_of(table, history), history) ^ flip
        return TableState(bits.appended(history, s, self.memory), table), s.astype(jnp.int32)

    def observables(self) -> Mapping[str, Observable]:
        return {"observer_success": ObserverSuccess(self._observer_memory())}

    def default_burn_in(self) -> int:
        """Eight times the antipersistent period, which also fills the observer's table."""
        return max(1000, 16 * 2 ** max(self.memory, self._observer_memory()))

    def _observer_memory(self) -> int:
        return self.memory if self.observer_memory is None else self.observer_memory


def _flip(probability: float | Array, key: Key[Array, ""] | None) -> bits.Word:
    return jnp.uint32(probability == 1 if key is None else coin(key, probability))


class ObserverSuccess(Observable):
    """The share of bits foreseen by an observer who expects what followed the last `memory` bits last time.

    It can watch any model whose output is a number, and takes a positive one as 1. It learns during the burn-in too.
    """

    memory: int = eqx.field(static=True)

    def __init__(self, memory: int) -> None:
        self.memory = bits.checked_memory("memory", memory, 0)

    def _settles(self) -> bool:
        return True

    def start(self, state: State, output: Output) -> PyTree:
        return self._counting(TableState(jnp.uint32(0), jnp.zeros(bits.words(self.memory), jnp.uint32)), jnp.uint32(0))

    def update(self, notes: PyTree, state: State, output: Output, clock: Clock) -> PyTree:
        (history, table), word, recent, misses = notes
        bit = jnp.uint32(output > 0)
        wrong = bits.entry(word, history) ^ bit
        table = bits.with_word(table, history, bits.flipped(word, history, wrong))
        history = bits.appended(history, bit, self.memory)
        # The next word is read now, after the write, so that the write can be in place.
        return TableState(history, table), bits.word_of(table, history), recent + wrong, misses

    def settle(self, notes: PyTree) -> PyTree:
        seen, word, recent, misses = notes
        return seen, word, jnp.zeros_like(recent), misses.plus(recent.astype(float))

    def restart(self, notes: PyTree, state: State, output: Output) -> PyTree:
        return self._counting(*notes[:2])

    def finish(self, notes: PyTree, state: State, steps: Float[Array, ""]) -> Float[Array, ""]:
        total = notes[-1]
        return (steps - total.high - total.low) / steps

    def _counting(self, seen: TableState, word: bits.Word) -> PyTree:
        return seen, word, jnp.uint32(0), Wide.zeros_like(jnp.zeros(()))
