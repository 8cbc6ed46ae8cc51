"""The autocorrelation time of a mean's quantity, from the scatter between blocks of steps."""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PyTree

from jaxsim.core.model import Output, State
from jaxsim.numerics.wide import Clock, Wide
from jaxsim.observables.reductions import Observable, Quantity
from jaxsim.observables.trace import Trace

FEWEST_STEPS = 64


def block_length(steps: int) -> int:
    """Return the steps in a block. Longer blocks would hold longer correlations, but fewer would scatter more."""
    return min(math.ceil(steps ** (2 / 3) / 4), 2**20)


class Sums(NamedTuple):
    """The sums of a quantity less its first value, which spares the squares from cancelling."""

    first: Array
    recent: Float[Array, "4 ..."]
    """The values, their squares and their tapered sum within this block; and their tapered sum within this pair."""
    totals: Wide
    """The sums of `recent` over all finished blocks and pairs, and then the squares of the tapered sums."""


class LongBlocks(NamedTuple):
    """The times that the longer blocks alone would give. They differ much if the correlations outlast a block."""

    times: PyTree


class Autocorrelation(Observable):
    """The autocorrelation time τ = 1/2 + Σ ρ(t) over t ≥ 1, so that the mean of T steps has the variance 2τσ²/T.

    A sum over b steps, tapered by a sine so that no oscillation leaks into it, has the variance 2τσ²b(1 - c/b²) once
    b is well above τ. Blocks of b steps and pairs of them remove c.
    """

    trace: Trace
    """The trace that holds the quantity and the axes."""
    block: int = eqx.field(static=True, default=0)

    def _among(self, named: Any) -> "Autocorrelation":
        return Autocorrelation(self.trace._among(named))

    def _is_stationary(self) -> bool:
        return True

    def for_run(self, steps: int) -> "Autocorrelation":
        if steps < FEWEST_STEPS:
            raise ValueError(f"an autocorrelation time needs at least {FEWEST_STEPS} steps, not {steps}")
        return Autocorrelation(self.trace, block_length(steps))

    def start(self, state: State, output: Output) -> PyTree:
        def blank(leaf: Array) -> Sums:
            four, six = (jnp.zeros((count, *leaf.shape)) for count in (4, 6))
            return Sums(jnp.zeros_like(leaf), four, Wide.zeros_like(six))

        return jnp.int32(0), jnp.int32(0), [blank(leaf) for leaf in _leaves(self.trace.quantity, state, output)], output

    def update(self, notes: PyTree, state: State, output: Output, clock: Clock) -> PyTree:
        taken, blocks, sums, _ = notes
        ends_block, ends_pair = (taken + 1) % self.block == 0, taken + 1 == 2 * self.block
        short, long = (
            2**0.5 * abs(jnp.sin(jnp.pi * (taken + 0.5) / length)) for length in (self.block, 2 * self.block)
        )

        def added(old: Sums, value: Array) -> Sums:
            x = value - (first := jnp.where((taken == 0) & (blocks == 0), value, old.first))
            recent = old.recent + jnp.stack([x, x**2, short * x, long * x])
            done = jnp.stack(
                [jnp.where(end, total, 0) for end, total in zip([ends_block] * 3 + [ends_pair], recent, strict=True)]
            )
            return Sums(first, recent - done, old.totals.plus(jnp.concatenate([done, done[2:] ** 2])))

        sums = list(map(added, sums, _leaves(self.trace.quantity, state, output)))
        return jnp.where(ends_pair, 0, taken + 1), blocks + ends_block, sums, notes[-1]

    def finish(self, notes: PyTree, state: State, steps: Float[Array, ""]) -> PyTree:
        return jax.tree.map(lambda short, long: (4 * long - short) / 3, *self._times(notes, state))

    def _gauge(self, notes: PyTree, state: State) -> LongBlocks:
        return LongBlocks(self._times(notes, state)[1])

    def _times(self, notes: PyTree, state: State) -> list[PyTree]:
        """Return the times that the blocks give, and those that their pairs give."""
        _, blocks, sums, output = notes
        structure = jax.tree.structure(self.trace.quantity(state, output))
        by_leaf = [self._time(leaf_sums, blocks) for leaf_sums in sums]
        return [jax.tree.unflatten(structure, leaves) for leaves in zip(*by_leaf, strict=True)]

    def _time(self, sums: Sums, blocks: Int[Array, ""]) -> tuple[Array, Array]:
        def variance(total: Array, squares: Array, count: Array) -> Array:
            return (squares - total**2 / count) / (count - 1)

        totals, count = sums.totals.value(), blocks.astype(float)
        single = variance(totals[0], totals[1], count * self.block)
        short = variance(totals[2], totals[4], count) / (2 * self.block * single)
        long = variance(totals[3], totals[5], count // 2) / (4 * self.block * single)
        return short, long

    def axes(self) -> dict[str, Any]:
        return dict(self.trace.dims)


def _leaves(quantity: Quantity, state: State, output: Output) -> list[Float[Array, "..."]]:
    leaves = jax.tree.leaves(quantity(state, output))
    if any(map(jnp.iscomplexobj, leaves)):
        raise ValueError("an autocorrelation time needs a real quantity; take the real and imaginary parts apart")
    return [jnp.asarray(leaf, float) for leaf in leaves]
