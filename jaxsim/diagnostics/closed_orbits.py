"""The test for orbits closed by rounding. A chaotic map of few float32 numbers repeats within thousands of steps."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsim.core.jaxprs import depends_on_first
from jaxsim.core.model import CHUNK, State, moving_leaves
from jaxsim.core.program import Replica
from jaxsim.numerics.loops import repeat
from jaxsim.numerics.wide import Clock, Count

SHORT = 16
"""The longest period that counts as short."""

USUAL, LONGEST = 2**13, 2**20
"""Rounding gives a map of one float32 periods of up to `USUAL` steps. No period above `LONGEST` is looked for."""

FEW = 4
"""With more floats than this in the state, cycles of rounding are too long to matter."""

Search = tuple[State, Int[Array, ""]]


def is_closed(replica: Replica, state: State, clock: Clock) -> Bool[Array, ""]:
    """Tell whether the last state of a run comes back exactly, with a period that is not short.

    To see that, the orbit goes on: for a 32nd of the run's length, or up to half of it if the state is one float.
    """

    def step(key: Array, state: State) -> State:
        return replica.take_step(replica.model, state, key, Count.of(0))[0]

    key, floats = replica.streams.steps, _floats(state)
    is_small = 0 < sum(leaf.size for leaf in floats) <= FEW and all(jnp.finfo(leaf.dtype).bits == 32 for leaf in floats)
    if not is_small or replica.model._is_timed() or depends_on_first(step, key, state):
        return jnp.array(False)
    last, length = _numbers(state), clock.total.wide().value()
    least = jnp.minimum(length / 2, USUAL if len(last) == 1 else 0)
    limit = jnp.clip(length / 32, least, LONGEST).astype(jnp.int32)

    def one_chunk(chunks: Int[Array, ""], search: Search) -> Search:
        def follow(turn: Int[Array, ""], search: Search) -> Search:
            state, period, taken = step(key, search[0]), search[1], chunks * CHUNK + turn
            is_back = (period == 0) & (_numbers(state) == last).all() & (taken < limit)
            return state, jnp.where(is_back, taken + 1, period)

        return repeat(CHUNK, follow, search)

    _, period = lax.fori_loop(0, (limit + CHUNK - 1) // CHUNK, one_chunk, (state, jnp.int32(0)))
    # Floats that hold whole numbers are not rounded, and their cycles are real.
    return (period > SHORT) & (last != jnp.round(last)).any()


def _floats(state: State) -> list[Array]:
    return [leaf for leaf in moving_leaves(state) if jnp.issubdtype(leaf.dtype, jnp.inexact)]


def _numbers(state: State) -> Float[Array, " size"]:
    return jnp.concatenate([leaf.ravel() for leaf in _floats(state)])
