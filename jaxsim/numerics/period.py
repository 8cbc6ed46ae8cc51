"""The phase of a periodic force, from a count of steps. It is exact in float32 after any number of them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, UInt32

from jaxsim.numerics.wide import EPOCH_BITS, Count

WORD = 2.0**32


class Period(NamedTuple):
    length: float
    turn: UInt32[ArrayLike, " 2"]
    """The part of a period that one step takes, as the high and the low word of a binary fraction."""

    @classmethod
    def of(cls, length: Any, dt: Any) -> "Period":
        xp: Any = jnp if isinstance(length / dt, jax.Array) else np
        high, rest = divmod(dt / length % 1 * WORD, 1)
        return cls(length, xp.stack([high, rest * WORD]).astype(np.uint32))

    def time(self, steps: Count) -> Float[Array, ""]:
        """Return the time since the last whole period. Whole turns drop out as the words overflow."""
        (high, low), (epoch, tick) = jnp.asarray(self.turn), (jnp.asarray(word).astype(jnp.uint32) for word in steps)
        many, few = epoch >> 32 - EPOCH_BITS, epoch << EPOCH_BITS | tick
        upper = many * low + few * high + _upper_word(few, low)
        return self.length * (upper.astype(float) / WORD + (few * low).astype(float) / WORD**2)


def _upper_word(first: UInt32[Array, ""], second: UInt32[Array, ""]) -> UInt32[Array, ""]:
    """Return the upper 32 bits of the product of two words."""
    (a, b), (c, d) = ((word >> 16, word & 0xFFFF) for word in (first, second))
    middle = a * d + (b * d >> 16)
    return a * c + (middle >> 16) + ((middle & 0xFFFF) + b * c >> 16)
