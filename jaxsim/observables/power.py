"""The power spectrum of a quantity by Welch's method, from one segment at a time."""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, PyTree

from jaxsim import checks
from jaxsim.core.model import CHUNK, Output, State
from jaxsim.memory import require_room
from jaxsim.numerics.wide import Clock, Wide
from jaxsim.observables.reductions import Dims, Quantity, _output
from jaxsim.observables.series import OfASeries, along_first

LARGEST_FACTOR = 256
"""A segment that is the product of two numbers up to this one is transformed by matrices, which kernels cover."""


class Notes(NamedTuple):
    place: Int[Array, ""]
    """The row of the rings that the next value takes."""
    waiting: Int[Array, ""]
    """The values since the next segment began."""
    rings: PyTree[Float[Array, "rows ..."]]
    segments: Wide
    totals: PyTree[Wide]


class PowerSpectrum(OfASeries):
    """The one-sided spectral density of each entry of `quantity(state, output)`, or of the mean of that name.

    It is what `scipy.signal.welch` gives with `nperseg=segment`: the mean over segments that overlap by half, each
    centred and under a Hann window. The first axis is `frequency`, in cycles per step, and the area under the curve
    is the variance. `dims` names the other axes.

    >>> import jaxsim as js
    >>> cycle = js.simulate(js.models.Logistic(3.2), observe={"power": PowerSpectrum(segment=8)})
    >>> float(js.summarize(cycle)["power"].idxmax())
    0.5
    """

    segment: int = eqx.field(static=True)

    def __init__(self, quantity: Quantity | str = _output, *, segment: int = 1024, dims: Dims = ()) -> None:
        super().__init__(quantity, dims)
        self.segment = checks.integer("segment", segment, 4, 2**24)

    def _span(self) -> int:
        return self.segment

    def start(self, state: State, output: Output) -> Notes:
        values = self._values(state, output)
        size = sum(leaf.size for leaf in jax.tree.leaves(values))
        require_room(64 * self.segment * size, f"a power spectrum of {size} numbers", "segment")

        def zeros(rows: int) -> PyTree:
            return jax.tree.map(lambda leaf: jnp.zeros((rows, *leaf.shape)), values)

        totals = jax.tree.map(Wide.zeros_like, zeros(self.segment // 2 + 1))
        return Notes(jnp.int32(0), jnp.int32(0), zeros(self.segment + CHUNK), Wide.zeros_like(jnp.zeros(())), totals)

    def update(self, notes: Notes, state: State, output: Output, clock: Clock) -> Notes:
        def written(ring: Array, value: Array) -> Array:
            return lax.dynamic_update_index_in_dim(ring, value, notes.place, 0)

        rings = jax.tree.map(written, notes.rings, self._values(state, output))
        return notes._replace(place=(notes.place + 1) % (self.segment + CHUNK), waiting=notes.waiting + 1, rings=rings)

    def settle(self, notes: Notes) -> Notes:
        """Add the segments that the last chunk of steps has completed."""
        hop = self.segment - self.segment // 2

        def with_segment(waiting: Int[Array, ""], segments: Wide, totals: PyTree) -> tuple[Array, Wide, PyTree]:
            rows = (notes.place - waiting + jnp.arange(self.segment, dtype=jnp.int32)) % (self.segment + CHUNK)
            totals = jax.tree.map(lambda ring, total: total.plus(_density(ring[rows])), notes.rings, totals)
            return waiting - hop, segments.plus(jnp.ones(())), totals

        def if_complete(turn: Any, sums: tuple[Array, Wide, PyTree]) -> tuple[Array, Wide, PyTree]:
            return lax.cond(sums[0] >= self.segment, with_segment, lambda *sums: sums, *sums)

        sums = notes.waiting, notes.segments, notes.totals
        waiting, segments, totals = lax.fori_loop(0, math.ceil(CHUNK / hop), if_complete, sums)
        return notes._replace(waiting=waiting, segments=segments, totals=totals)

    def finish(self, notes: Notes, state: State, steps: Float[Array, ""]) -> PyTree:
        return jax.tree.map(lambda _, total: total.value() / notes.segments.value(), notes.rings, notes.totals)

    def axes(self) -> dict[str, Any]:
        return {"frequency": np.fft.rfftfreq(self.segment)} | dict(self.dims)

    def attributes(self) -> dict[str, Any]:
        return {"curve": "frequency"}


def _density(values: Float[Array, "segment ..."]) -> Float[Array, "frequencies ..."]:
    length = len(values)
    window, numbers = np.sin(np.pi * np.arange(length) / length) ** 2, np.arange(length // 2 + 1)
    scales = np.where((numbers == 0) | (2 * numbers == length), 1, 2) / np.sum(window**2)
    tapered = (values - values.mean(0, keepdims=True)) * along_first(jnp.asarray(window, float), values)
    squares = jax.vmap(_squared_transform, 1, 1)(tapered.reshape(length, -1))[: len(numbers)]
    return (jnp.asarray(scales, float)[:, None] * squares).reshape(len(numbers), *values.shape[1:])


def _squared_transform(values: Float[Array, " segment"]) -> Float[Array, " frequencies"]:
    """Return the squared sizes of the Fourier transform's first half or more, by one step of Cooley and Tukey."""
    length = len(values)
    columns = max(factor for factor in range(1, math.isqrt(length) + 1) if length % factor == 0)
    if (rows := length // columns) > LARGEST_FACTOR:
        return abs(jnp.fft.rfft(values)) ** 2

    def waves(first: int, second: int, period: int) -> tuple[Array, Array]:
        angles = 2 * np.pi * np.outer(np.arange(first), np.arange(second)) / period
        return jnp.asarray(np.cos(angles), float), jnp.asarray(-np.sin(angles), float)

    real, imaginary = (wave @ values.reshape(rows, columns) for wave in waves(rows, rows, rows))
    cosines, sines = waves(rows, columns, length)
    real, imaginary = (real * cosines - imaginary * sines).T, (real * sines + imaginary * cosines).T
    cosines, sines = waves(columns // 2 + 1, columns, columns)
    return ((cosines @ real - sines @ imaginary) ** 2 + (sines @ real + cosines @ imaginary) ** 2).ravel()
