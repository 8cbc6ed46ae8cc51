"""A sliding window for tiles, with the lanes along the last axis."""

import functools
import operator

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int, Shaped

from jaxsim.model import CHUNK


def tape_of(windows: Shaped[Array, "lanes memory"]) -> Shaped[Array, "memory+chunk lanes"]:
    """A tape that is written backwards, so that a step moves the window instead of shifting its entries."""
    return jnp.pad(windows.T, ((CHUNK, 0), (0, 0)))


def read(tape: Shaped[Array, "rows lanes"], taken: Int[Array, ""], length: int) -> Shaped[Array, "length lanes"]:
    """The newest `length` entries after `taken` writes, newest first."""
    return lax.dynamic_slice_in_dim(tape, CHUNK - taken, length, allow_negative_indices=False)


def write(tape: Shaped[Array, "rows lanes"], taken: Int[Array, ""], entry: Shaped[Array, " lanes"]) -> Array:
    return lax.dynamic_update_slice_in_dim(tape, entry[None], CHUNK - taken - 1, 0, allow_negative_indices=False)


def sum_rows(rows: Shaped[Array, "rows lanes"]) -> Shaped[Array, " lanes"]:
    """The sum over axis 0. On a CPU, XLA reduces more than 32 rows in two passes, and adds a few slices faster."""
    if not 32 < len(rows) <= 128:
        return rows.sum(0)
    size = len(rows) // 8
    whole = len(rows) // size * size
    folded = functools.reduce(operator.add, [rows[first : first + size] for first in range(0, whole, size)])
    return functools.reduce(operator.add, [*folded, *rows[whole:]])
