"""Two things that no average along an orbit can show: an exactly singular map, and an orbit lost to rounding."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsim.analyses.tangent import Frame, TangentProgram, jacobian_at
from jaxsim.core.coordinates import coordinate_count, coordinates
from jaxsim.core.model import State
from jaxsim.core.program import Replica, Steps
from jaxsim.diagnostics.closed_orbits import SHORT
from jaxsim.numerics.wide import Clock

LARGEST = 128
"""The largest dimension in which singularity is tested."""

PRIME = 67_108_859
"""The modulus of the exact ranks. It is below 2²⁶, so that sums of products fit int64."""


def frozen_coordinates(replica: Replica, state: State, clock: Clock) -> Bool[Array, " dimension"]:
    """Tell for each coordinate whether it repeats exactly, with a short period, for the next steps."""

    def step(state: State, taken: Int[Array, ""]) -> tuple[State, Array]:
        return replica.step(state, clock.plus(taken))[0], coordinates(state)

    _, orbit = lax.scan(step, state, jnp.arange(2 * SHORT))
    later = jax.vmap(lambda period: lax.dynamic_slice_in_dim(orbit, period, SHORT))(jnp.arange(1, SHORT + 1))
    return (later == orbit[None, :SHORT]).all(1).any(0)


def is_collapsed(
    frozen: Bool[Array, " dimension"], frame: Frame, exponents: Float[Array, " vectors"]
) -> Bool[Array, ""]:
    """Tell whether a growing vector points along frozen coordinates. Only rounding puts an orbit on such a cycle."""
    weights = jnp.sum(jnp.where(frozen[None], frame**2, 0), 1)
    return jnp.any((weights > 0.01) & (exponents > 1e-3))


class Jacobians(TangentProgram):
    """A program whose results are the Jacobians of the steps that follow the run."""

    def start(self, replica: Replica, state: State) -> None:
        return None

    def advance(self, replica: Replica, state: State, notes: None, clock: Clock, steps: Steps) -> tuple[State, None]:
        return replica.after(state, clock, steps), None

    def finish(self, replica: Replica, state: State, notes: None, clock: Clock) -> Float[Array, "steps rows columns"]:
        def step(state: State, taken: Int[Array, ""]) -> tuple[State, Array]:
            return replica.step(state, clock.plus(taken))[0], jacobian_at(replica, state, clock.plus(taken))

        return lax.scan(step, state, jnp.arange(max(coordinate_count(state), 16)))[1]


def exact_nullity(jacobians: Float[np.ndarray, "orbits steps dimension dimension"]) -> int:
    """Return how many directions the map annihilates; 0 unless every Jacobian is singular.

    Floating point cannot tell a dependent row from a nearly dependent one. The Jacobian's entries are exact binary
    fractions, though, and modulo a large prime their ranks are almost surely the true ones.
    """
    dimension = jacobians.shape[-1]
    if not np.isfinite(jacobians).all():
        return 0
    nullities = []
    for orbit in jacobians:
        matrices = _residues(orbit)
        if any(_rank(matrix) == dimension for matrix in matrices):
            return 0
        nullities.append(
            dimension - _rank(functools.reduce(lambda product, matrix: matrix @ product % PRIME, matrices[:dimension]))
        )
    return min(nullities, default=0)


def _residues(values: Float[np.ndarray, "*shape"]) -> Int[np.ndarray, "*shape"]:
    fractions, powers = np.frexp(values.astype(float))
    distinct, places = np.unique(powers, return_inverse=True)
    scales = np.array([pow(2, int(power) - 53, PRIME) for power in distinct])
    return np.ldexp(fractions, 53).astype(np.int64) % PRIME * scales[places].reshape(values.shape) % PRIME


def _rank(rows: Int[np.ndarray, "dimension dimension"]) -> int:
    rank = 0
    while len(rows):
        pivot, rows = rows[0], rows[1:]
        if (columns := np.flatnonzero(pivot)).size:
            rows = (rows * pivot[columns[0]] - np.outer(rows[:, columns[0]], pivot)) % PRIME
            rank += 1
    return rank
