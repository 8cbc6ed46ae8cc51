"""Notices orbits that rounding has closed. A chaotic map of few float32 numbers repeats within thousands of steps."""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, Key, PyTree

from jaxsim import calls
from jaxsim.contract import checked_step, uses_key
from jaxsim.engine.job import Job
from jaxsim.engine.lanes import Lanes
from jaxsim.model import State, moving_leaves
from jaxsim.numerics.steering import loop_by_columns
from jaxsim.numerics.wide import Clock

SHORT = 16
"""The longest period that counts as short."""

USUAL, LONGEST = 2**13, 2**20
"""Rounding gives a map of one float32 periods up to the first. None above the second is looked for."""

FEW = 4
"""With more floats than this in the state, cycles of rounding are too long to matter."""


class RoundingWarning(UserWarning):
    """Rounding has closed orbits that may be chaotic, so a mean can be off by more than its error."""


def _floats(states: State) -> list[Array]:
    return [leaf for leaf in moving_leaves(states) if jnp.issubdtype(leaf.dtype, jnp.inexact)]


def _numbers(states: State) -> Float[Array, "lanes size"]:
    return jnp.concatenate([leaf.reshape(len(leaf), -1) for leaf in _floats(states)], 1)


class Repeats(Job):
    """Another job, and after its results whether each last state comes back exactly, with a period that is not short.

    To see that, the orbit goes on: for a 32nd of the run's length, or up to half of it if the state is one float.
    """

    job: Job
    watching: bool

    @classmethod
    def around(cls, job: Job, state: State, dtype: str) -> "Repeats":
        return cls(job, dtype == "float32" and 0 < sum(math.prod(leaf.shape) for leaf in _floats(state)) <= FEW)

    def chunk(self) -> Int[Array, ""] | int:
        return self.job.chunk()

    def start(self, lanes: Lanes, states: State) -> PyTree:
        return self.job.start(lanes, states)

    def advance(self, lanes: Lanes, states: State, notes: PyTree, clock: Clock, steps: Int[Array, ""]) -> PyTree:
        return self.job.advance(lanes, states, notes, clock, steps)

    def restart(self, lanes: Lanes, states: State, notes: PyTree) -> PyTree:
        return self.job.restart(lanes, states, notes)

    def finish(self, lanes: Lanes, states: State, notes: PyTree, clock: Clock) -> PyTree:
        def step(keys: Key[Array, " lanes"], states: State) -> State:
            return lanes.map(checked_step, states, keys)[0]

        closed, keys = jnp.zeros(len(lanes.streams.steps), bool), lanes.streams.steps
        if self.watching and not uses_key(step, keys, states):
            last, length = _numbers(states), clock.total.wide().value()

            def follow(taken: Int[Array, ""], carry: PyTree) -> PyTree:
                later = step(keys, carry[0])
                return later, jnp.where((carry[1] == 0) & (_numbers(later) == last).all(1), taken + 1, carry[1])

            least = jnp.minimum(length / 2, USUAL if last.shape[1] == 1 else 0)
            limit = jnp.clip(length / 32, least, LONGEST).astype(jnp.int32)
            _, period = loop_by_columns(0, limit, follow, (states, closed.astype(jnp.int32)))
            # Floats that hold whole numbers are not rounded, and their cycles are real.
            closed = (period > SHORT) & (last != jnp.round(last)).any(1)
        return self.job.finish(lanes, states, notes, clock), closed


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
