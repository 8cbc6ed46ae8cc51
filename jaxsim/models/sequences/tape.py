"""A sliding window for tiles, with the lanes along the last axis."""

import functools
import operator
from collections.abc import Callable

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int, Shaped

from jaxsim.model import CHUNK

SLICES = 4


def tape_of(windows: Shaped[Array, "lanes memory"]) -> Shaped[Array, "memory+chunk lanes"]:
    """A tape that is written backwards, so that a step moves the window instead of shifting its entries."""
    return jnp.pad(windows.T, ((CHUNK, 0), (0, 0)))


def read(tape: Shaped[Array, "rows lanes"], taken: Int[Array, ""], length: int) -> Shaped[Array, "length lanes"]:
    """The newest `length` entries after `taken` writes, newest first."""
    return lax.dynamic_slice_in_dim(tape, CHUNK - taken, length, allow_negative_indices=False)


def write(tape: Shaped[Array, "rows lanes"], taken: Int[Array, ""], entry: Shaped[Array, " lanes"]) -> Array:
    return lax.dynamic_update_slice_in_dim(tape, entry[None], CHUNK - taken - 1, 0, allow_negative_indices=False)


def sum_rows(term: Callable[..., Array], *arrays: Shaped[Array, "rows *lanes"]) -> Shaped[Array, "*lanes"]:
    """The sum of `term(*arrays)` over axis 0.

    On a CPU, XLA reduces more than 32 rows in two passes and stores the terms first. A few slices add up faster.
    """
    rows = len(arrays[0])
    if not 32 < rows <= 128:
        return term(*arrays).sum(0)
    size = rows // SLICES
    whole = rows // size * size
    parts = [term(*(array[first : first + size] for array in arrays)) for first in range(0, whole, size)]
    rest = [term(*(array[row] for array in arrays)) for row in range(whole, rows)]
    return functools.reduce(operator.add, [*functools.reduce(operator.add, parts), *rest])
