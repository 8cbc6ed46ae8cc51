"""The sum of a series with its variance, which is measured in blocks of all lengths at once."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxsim.numerics.wide import Clock, Wide

LENGTHS = 2 ** np.arange(1, 21, dtype=np.int32)

FEWEST_BLOCKS = 12
"""The variance comes from the longest blocks of which the run has so many."""


class Tally(NamedTuple):
    total: Wide
    whole: Float[Array, ""]
    """The same sum in one word. Unlike the `total`, it stays that of the whole run when its halves are finished."""
    present: Float[Array, " lengths"]
    """The sum of the block that is under way."""
    last: Float[Array, " lengths"]
    changes: Float[Array, " lengths"]
    """The root of the summed squares of the changes from one block to the next. The squares could underflow."""
    blocks: Int[Array, " lengths"]

    @classmethod
    def empty(cls) -> "Tally":
        zeros = jnp.zeros(len(LENGTHS))
        return cls(Wide.zeros_like(jnp.zeros(())), jnp.zeros(()), zeros, zeros, zeros, zeros.astype(jnp.int32))

    def plus(self, value: Float[Array, ""], clock: Clock) -> "Tally":
        """Add the value of the step that ends at this time."""
        present, is_due = self.present + value, clock.phase.tick & (LENGTHS - 1) == 0
        return Tally(
            total := self.total.plus(value),
            total.high,
            jnp.where(is_due, 0, present),
            jnp.where(is_due, present, self.last),
            jnp.where(is_due & (self.blocks > 0), jnp.hypot(self.changes, present - self.last), self.changes),
            self.blocks + is_due,
        )

    def steps(self) -> Float[Array, ""]:
        return 2.0 * self.blocks[0]

    def spread(self) -> Float[Array, ""]:
        """Return σ, if the sum over n steps has the variance σ²n."""
        at = jnp.maximum(jnp.sum(self.blocks >= FEWEST_BLOCKS) - 1, 0)
        return self.changes[at] / jnp.sqrt(2.0 * jnp.maximum(self.blocks[at] - 1, 1) * jnp.asarray(LENGTHS)[at])
