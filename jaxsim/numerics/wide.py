"""Counters and sums in two words, for runs longer than int32 counts and float32 adds."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Inexact, Int

EPOCH_BITS = 24
EPOCH = 1 << EPOCH_BITS
MAX_STEPS = EPOCH * EPOCH // 2


class Wide(NamedTuple):
    """The number `high + low`, with twice the digits of either. Results hold it as a float64."""

    high: Inexact[Array, "..."]
    low: Inexact[Array, "..."]

    @classmethod
    def zeros_like(cls, value: Inexact[Array, "..."]) -> "Wide":
        return cls(jnp.zeros_like(value), jnp.zeros_like(value))

    def plus(self, value: Inexact[Array, "..."]) -> "Wide":
        """Return the sum with this value, keeping what rounding drops (Knuth's two-sum)."""
        value = value + self.low
        high = self.high + value
        kept = high - self.high
        low = (self.high - (high - kept)) + (value - kept)
        return Wide(high, jnp.where(jnp.isfinite(high), low, 0))

    def value(self) -> Inexact[Array, "..."]:
        return self.high + self.low


class Count(NamedTuple):
    """The step count `epoch * EPOCH + tick`. Each word is exact in float32."""

    epoch: Int[Array, "..."]
    tick: Int[Array, "..."]

    @classmethod
    def of(cls, steps: int) -> "Count":
        return cls(*(np.asarray(word, np.int32) for word in divmod(steps, EPOCH)))  # type: ignore[arg-type]

    def plus(self, steps: Int[ArrayLike, "..."]) -> "Count":
        tick = self.tick + jnp.asarray(steps, jnp.int32)
        return Count(self.epoch + (tick >> EPOCH_BITS), tick & (EPOCH - 1))

    def after(self, elapsed: int) -> "Count":
        return Count(self.epoch + elapsed // EPOCH, self.tick).plus(elapsed % EPOCH) if elapsed else self

    def wide(self) -> Wide:
        return Wide(jnp.asarray(self.epoch, float) * EPOCH, jnp.asarray(self.tick, float))


class Clock(NamedTuple):
    """The steps taken: since the start, and since the start of the current phase (burn-in or measurement)."""

    total: Count
    phase: Count

    @classmethod
    def of(cls, total: int, phase: int) -> "Clock":
        return cls(Count.of(total), Count.of(phase))

    def plus(self, steps: Int[ArrayLike, ""]) -> "Clock":
        return Clock(self.total.plus(steps), self.phase.plus(steps))

    def measured(self) -> Float[Array, ""]:
        """Return the steps of the current phase, as a float."""
        return self.phase.wide().value()
