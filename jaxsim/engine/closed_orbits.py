"""Notices orbits that rounding has closed. A chaotic map of few float32 numbers repeats within thousands of steps."""

import dataclasses
import math
from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxsim.contract import checked_step, uses_key
from jaxsim.engine.lanes import Lanes
from jaxsim.model import State, moving_leaves

SHORT = 16
"""The longest period that counts as short."""

USUAL, LONGEST = 2**13, 2**20
"""Rounding gives a map of one float32 periods up to the first. None above the second is looked for."""

FEW = 4
"""With more floats than this in the state, cycles of rounding are too long to matter."""


def _floats(states: State) -> list[Array]:
    return [leaf for leaf in moving_leaves(states) if jnp.issubdtype(leaf.dtype, jnp.inexact)]


def _numbers(states: State) -> Float[Array, "lanes size"]:
    return jnp.concatenate([leaf.reshape(len(leaf), -1) for leaf in _floats(states)], 1)


def could_close(states: State) -> bool:
    floats = _floats(states)
    single = all(jnp.finfo(leaf.dtype).bits == 32 for leaf in floats)
    return single and 0 < sum(math.prod(leaf.shape[1:]) for leaf in floats) <= FEW


def closed_orbits(
    repeat: Callable[..., PyTree], lanes: Lanes, states: State, length: Float[Array, ""]
) -> Bool[Array, " lanes"]:
    """Whether each last state comes back exactly, with a period that is not short. `repeat` is the back end's loop.

    To see that, the orbit goes on: for a 32nd of the run's `length`, or up to half of it if the state is one float.
    """
    last = _numbers(states)
    period = jnp.zeros(len(last), jnp.int32)
    if uses_key(lambda keys, states: lanes.map(checked_step, states, keys)[0], lanes.streams.steps, states):
        return period != 0
    least = jnp.minimum(length / 2, USUAL if last.shape[1] == 1 else 0)
    limit = jnp.clip(length / 32, least, LONGEST).astype(jnp.int32)

    def follow(lanes: Lanes, taken: Int[Array, ""], carry: PyTree) -> PyTree:
        states, period = carry
        states = lanes.map(checked_step, states, lanes.streams.steps)[0]
        back = (period == 0) & (_numbers(states) == lanes.data).all(1) & (taken < limit)
        return states, jnp.where(back, taken + 1, period)

    _, period = repeat(follow, dataclasses.replace(lanes, data=last), (states, period), limit)
    # Floats that hold whole numbers are not rounded, and their cycles are real.
    return (period > SHORT) & (last != jnp.round(last)).any(1)
