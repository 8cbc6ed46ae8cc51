"""What the generators' tiles share: a sliding window, and a perceptron on it. The lanes lie along the last axis."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int, Shaped

from jaxsim.model import CHUNK
from jaxsim.numerics.steering import add_parts, for_cpu, partial_sums, sum_rows, whole_blocks, with_tapes


def tape_of(windows: Shaped[Array, "lanes memory"], spare: int = 0) -> Shaped[Array, "rows lanes"]:
    """On a CPU, a tape that is written backwards, so that a step moves the window instead of shifting its entries.

    A GPU would copy such a tape at each write. It gets the window and one older row, whose shifts it fuses away.
    """
    return jnp.pad(windows.T, ((CHUNK, spare) if with_tapes() else (0, spare + 1), (0, 0)))


def read(tape: Shaped[Array, "rows lanes"], writes: Int[ArrayLike, ""], length: int, age: int = 0) -> Array:
    """So many entries, newest first, from the one that is `age` writes old."""
    if not with_tapes():
        return tape[age : age + length]
    return lax.dynamic_slice_in_dim(tape, CHUNK - writes + age, length, allow_negative_indices=False)


def write(tape: Shaped[Array, "rows lanes"], writes: Int[Array, ""], entry: Shaped[Array, " lanes"]) -> Array:
    if not with_tapes():
        return jnp.concatenate([entry[None], tape[:-1]])
    return lax.dynamic_update_slice_in_dim(tape, entry[None], CHUNK - writes - 1, 0, allow_negative_indices=False)


class Learner(NamedTuple):
    """A perceptron that learns its own outputs. Rows of zero weight fill the last block of its sum.

    It carries the next field. Then no operation both reads the tape and writes it, and XLA copies nothing.
    """

    tape: Float[Array, "rows lanes"]
    weights: Float[Array, "padded lanes"]
    parts: Float[Array, "few lanes"]

    @property
    def field(self) -> Float[Array, " lanes"]:
        return add_parts(self.parts)

    @classmethod
    def of(cls, windows: Float[Array, "lanes memory"], weights: Float[Array, "lanes memory"]) -> "Learner":
        spare = whole_blocks(windows.shape[1]) - windows.shape[1]
        tape, w = tape_of(windows, spare), jnp.pad(weights.T, ((0, spare), (0, 0)))
        return cls(tape, w, partial_sums(w * tape[CHUNK if with_tapes() else 0 :][: len(w)]))

    def after(
        self, s: Float[Array, " lanes"], taken: Int[Array, ""], rates: Float[ArrayLike, "#memory #lanes"], memory: int
    ) -> "Learner":
        """With s on the tape, and w ← w + rates s x."""
        tape, rows = write(self.tape, taken, s), len(self.weights)
        steps = rates * read(tape, taken + 1, 1)
        if rows > memory:
            steps = jnp.pad(jnp.broadcast_to(steps, (memory, len(s))), ((0, rows - memory), (0, 0)))
        w = self.weights + steps * read(tape, taken + 1, rows, 1)
        return Learner(tape, w, partial_sums(w * read(tape, taken + 1, rows)))


@jax.custom_jvp
def sum_lags(terms: Float[Array, " memory"]) -> Float[Array, ""]:
    """The sum of one replica's terms, for observables. Under `vmap` it keeps the lanes last, as the tile has them."""
    total = jax.custom_batching.custom_vmap(lambda terms: terms.sum())
    total.def_vmap(lambda lanes, batched, terms: (sum_rows(terms.T), True))
    return total(terms) if len(terms) > 32 and for_cpu() else terms.sum()


sum_lags.defjvps(lambda change, total, terms: change.sum())
