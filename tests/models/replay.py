"""Records a game round by round, so that plain loops can follow it."""

import jax
import numpy as np

from jaxsim.numerics.precision import as_state
from tests.support import float64


def record(game, steps=200, state=None):
    """The first state, and the state and the round after each step."""

    def step(state, key):
        state, played = game.step(state, key)
        return state, (state, played)

    def run():
        start = as_state(game.init(jax.random.key(1))) if state is None else state
        return start, jax.lax.scan(step, start, jax.random.split(jax.random.key(2), steps))[1]

    with float64():
        start, history = jax.device_get(jax.jit(run)())
    return start, [jax.tree.map(lambda leaf, now=now: np.asarray(leaf[now]), history) for now in range(steps)]
