"""Notices orbits that rounding has closed. A chaotic map of few float32 numbers repeats within thousands of steps."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int, PyTree

from jaxsim import calls
from jaxsim.engine.contract import checked_step, uses_key
from jaxsim.engine.kernel import Job
from jaxsim.engine.lanes import Lanes
from jaxsim.engine.wide import Clock
from jaxsim.model import State, moving_leaves

SHORT = 16
"""The longest period that counts as short."""

FEW = 4
"""With more floats than this in the state, cycles of rounding are too long to matter."""


class RoundingWarning(UserWarning):
    """Rounding has closed orbits that may be chaotic, so a mean can be off by more than its error."""


def _floats(states: State) -> list[Array]:
    return [leaf for leaf in moving_leaves(states) if jnp.issubdtype(leaf.dtype, jnp.inexact)]


def _numbers(states: State) -> Array:
    return jnp.concatenate([leaf.reshape(len(leaf), -1) for leaf in _floats(states)], 1)


def on_short_cycle(lanes: Lanes, states: State, clock: Clock, numbers: PyTree = _numbers) -> Bool[Array, "lanes size"]:
    """For each of `numbers(states)`, whether it repeats exactly with a short period for the next steps."""

    def step(states: State, taken: Int[Array, ""]) -> tuple[State, Array]:
        return lanes.map(checked_step, states, lanes.step_keys(clock.plus(taken)))[0], numbers(states)

    _, orbit = lax.scan(step, states, jnp.arange(2 * SHORT))
    later = jax.vmap(lambda period: lax.dynamic_slice_in_dim(orbit, period, SHORT))(jnp.arange(1, SHORT + 1))
    return (later == orbit[None, :SHORT]).all(1).any(0)


class Repeats(Job):
    """Another job, and after its results whether each state has come back exactly with a period that is not short.

    The state is compared after each chunk with a mark, which is renewed whenever the time has doubled.
    """

    job: Job
    watching: bool

    @classmethod
    def around(cls, job: Job, state: State, dtype: str) -> "Repeats":
        return cls(job, dtype == "float32" and 0 < sum(math.prod(leaf.shape) for leaf in _floats(state)) <= FEW)

    def chunk(self) -> Int[Array, ""] | int:
        return self.job.chunk()

    def start(self, lanes: Lanes, states: State) -> PyTree:
        if not self.watching:
            return self.job.start(lanes, states), None
        return self.job.start(lanes, states), (_numbers(states), jnp.int32(1), jnp.zeros(len(_numbers(states)), bool))

    def advance(self, lanes: Lanes, states: State, notes: PyTree, clock: Clock, steps: Int[Array, ""]) -> PyTree:
        states, inner = self.job.advance(lanes, states, notes[0], clock, steps)
        if not self.watching:
            return states, (inner, None)
        (mark, chunks, returns), now = notes[1], _numbers(states)
        returns |= (now == mark).all(1)
        return states, (inner, (jnp.where(chunks & (chunks - 1) == 0, now, mark), chunks + 1, returns))

    def restart(self, lanes: Lanes, states: State, notes: PyTree) -> PyTree:
        return self.job.restart(lanes, states, notes[0]), notes[1]

    def finish(self, lanes: Lanes, states: State, notes: PyTree, clock: Clock) -> PyTree:
        closed = jnp.zeros(len(lanes.streams.steps), bool)
        if self.watching and not uses_key(
            lambda keys, states: lanes.map(checked_step, states, keys)[0], lanes.streams.steps, states
        ):
            # Floats that hold whole numbers are not rounded, and their cycles are real.
            rounded = (_numbers(states) != jnp.round(_numbers(states))).any(1)
            closed = notes[1][2] & rounded & ~on_short_cycle(lanes, states, clock).all(1)
        return self.job.finish(lanes, states, notes[0], clock), closed


def warn_of_repeats(closed: list[Bool[np.ndarray, " lanes"]], replicas: int) -> int:
    """Warn the caller of a driver, and return the number of closed orbits, at the points where over a tenth are."""
    counts = np.concatenate(closed).reshape(-1, replicas).sum(1)
    if count := int(counts[counts > replicas / 10].sum()):
        message = (
            f"{count} orbits repeat exactly in float32, with long periods. If the model is chaotic, rounding has "
            "closed them, and means can be off by many times their errors; use dtype float64."
        )
        calls.warn(message, RoundingWarning)
    return count
