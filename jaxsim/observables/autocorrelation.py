"""The autocorrelation time of a mean's quantity, from the scatter between blocks of steps."""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PyTree

from jaxsim.model import Output, State
from jaxsim.numerics.wide import Clock, Wide
from jaxsim.observables.reductions import Observable, Quantity, Trace

SUFFIX = "_autocorrelation_time"
FEWEST_STEPS = 64


def block_length(steps: int) -> int:
    """Longer blocks would hold longer correlations, but fewer of them would scatter more."""
    return min(math.ceil(steps ** (2 / 3) / 4), 2**20)


class Sums(NamedTuple):
    """Of a quantity less its first value, which spares the squares from cancelling."""

    first: Array
    recent: Array
    """Those of the values and of their squares, in this block."""
    before: Array
    """The same in the last block."""
    totals: Wide
    """Over whole pairs of blocks: the values, their squares, and the squares of the blocks' sums and of the pairs'."""


class Autocorrelation(Observable):
    """τ = 1/2 + Σ ρ(t) over t ≥ 1, so that the mean of T steps has the variance 2τσ²/T.

    The sum of b steps has the variance (2τb - c)σ², once b is well above τ. Blocks of b and of 2b steps remove c.
    """

    trace: Trace
    """It holds the quantity and the axes."""
    block: int = eqx.field(static=True, default=0)

    def _among(self, named: Any) -> "Autocorrelation":
        return Autocorrelation(self.trace._among(named))

    def for_run(self, steps: int) -> "Autocorrelation":
        if steps < FEWEST_STEPS:
            raise ValueError(f"an autocorrelation time needs at least {FEWEST_STEPS} steps, not {steps}")
        return Autocorrelation(self.trace, block_length(steps))

    def start(self, state: State, output: Output) -> PyTree:
        def blank(leaf: Array) -> Sums:
            two, four = (jnp.zeros((count, *leaf.shape)) for count in (2, 4))
            return Sums(jnp.zeros_like(leaf), two, two, Wide.zeros_like(four))

        return jnp.int32(0), jnp.int32(0), [blank(leaf) for leaf in _leaves(self.trace.quantity, state, output)], output

    def update(self, notes: PyTree, state: State, output: Output, clock: Clock) -> PyTree:
        taken, pairs, sums, _ = notes
        ends_block, ends_pair = (taken + 1) % self.block == 0, taken + 1 == 2 * self.block

        def added(old: Sums, value: Array) -> Sums:
            first = jnp.where((taken == 0) & (pairs == 0), value, old.first)
            recent = old.recent + jnp.stack([value - first, (value - first) ** 2])
            both = recent + old.before
            terms = jnp.stack([*both, recent[0] ** 2 + old.before[0] ** 2, both[0] ** 2])
            totals = old.totals.plus(jnp.where(ends_pair, terms, 0))
            return Sums(first, jnp.where(ends_block, 0, recent), jnp.where(ends_block, recent, old.before), totals)

        sums = list(map(added, sums, _leaves(self.trace.quantity, state, output)))
        return jnp.where(ends_pair, 0, taken + 1), pairs + ends_pair, sums, notes[-1]

    def finish(self, notes: PyTree, state: State, steps: Float[Array, ""]) -> PyTree:
        return jax.tree.map(lambda both: both[0], self.both(notes, state))

    def both(self, notes: PyTree, state: State) -> PyTree:
        """τ, and what the longer blocks alone would give. They differ much if the correlations outlast a block."""
        _, pairs, sums, output = notes
        structure = jax.tree.structure(self.trace.quantity(state, output))
        return jax.tree.unflatten(structure, [self._time(own, pairs) for own in sums])

    def _time(self, sums: Sums, pairs: Int[Array, ""]) -> Array:
        count, (total, *squares) = pairs.astype(float), sums.totals.value()
        single, short, long = (
            (own - total**2 / parts) / (parts - 1)
            for own, parts in zip(squares, (2 * self.block * count, 2 * count, count), strict=True)
        )
        return jnp.stack([long - short, long / 2]) / (2 * self.block * single)

    def axes(self) -> dict[str, Any]:
        return dict(self.trace.dims)


def _leaves(quantity: Quantity, state: State, output: Output) -> list[Float[Array, "..."]]:
    leaves = jax.tree.leaves(quantity(state, output))
    if any(map(jnp.iscomplexobj, leaves)):
        raise ValueError("an autocorrelation time needs a real quantity; take the real and imaginary parts apart")
    return [jnp.asarray(leaf, float) for leaf in leaves]
