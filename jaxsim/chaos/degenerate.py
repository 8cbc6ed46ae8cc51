"""Two things that no average along an orbit can show: an exactly singular map, and an orbit lost to rounding."""

import functools
from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsim.chaos.tangent import jacobian, points_of
from jaxsim.engine.contract import checked_step
from jaxsim.engine.lanes import Lanes
from jaxsim.engine.wide import Clock
from jaxsim.model import State

LONGEST_COLLAPSE = 16
PROBES = 16


def on_short_cycle(lanes: Lanes, states: State, clock: Clock) -> Bool[Array, " lanes"]:
    """Whether the coordinates repeat exactly, twice over, with a period of at most `LONGEST_COLLAPSE` steps."""
    start = points_of(states)

    def step(states: State, taken: Int[Array, ""]) -> tuple[State, Bool[Array, " lanes"]]:
        states, _ = lanes.map(checked_step, states, lanes.step_keys(clock.plus(taken)))
        return states, jnp.all(points_of(states) == start, 0)

    _, returned = lax.scan(step, states, jnp.arange(2 * LONGEST_COLLAPSE))
    return jnp.any(returned[:LONGEST_COLLAPSE] & returned[1::2], 0)


def next_jacobians(lanes: Lanes, states: State, clock: Clock) -> Float[Array, "lanes steps dimension dimension"]:
    def step(states: State, taken: Int[Array, ""]) -> tuple[State, Array]:
        keys = lanes.step_keys(clock.plus(taken))
        return lanes.map(checked_step, states, keys)[0], lanes.map(jacobian, states, keys)

    return jax.lax.scan(step, states, jnp.arange(PROBES))[1].swapaxes(0, 1)


def exact_nullity(jacobians: Float[np.ndarray, "orbits steps dimension dimension"]) -> int:
    """How many directions the map annihilates, in rational arithmetic; 0 unless every Jacobian is singular.

    Floating point cannot tell a dependent row from a nearly dependent one, but the Jacobian's own entries can.
    """
    dimension = jacobians.shape[-1]
    if not np.isfinite(jacobians).all():
        return 0
    nullities = []
    for orbit in jacobians:
        matrices = np.vectorize(lambda entry: Fraction(float(entry)), otypes=[object])(orbit)
        if any(_rank(matrix) == dimension for matrix in matrices):
            return 0
        nullities.append(dimension - _rank(functools.reduce(np.dot, matrices[:dimension][::-1])))
    return min(nullities, default=0)


def _rank(matrix: np.ndarray) -> int:
    rows, rank = list(matrix), 0
    while rows:
        pivot = rows.pop()
        if (columns := np.flatnonzero(pivot)).size:
            rows = [row - pivot * (row[columns[0]] / pivot[columns[0]]) for row in rows]
            rank += 1
    return rank
