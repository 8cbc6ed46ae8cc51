"""The kernel for covariant Lyapunov vectors: the method of Ginelli et al., Phys. Rev. Lett. 99, 130601 (2007)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, PyTree

from jaxsim.chaos import tangent
from jaxsim.chaos.lyapunov import noise
from jaxsim.chaos.lyapunov.orthonormal import gram_schmidt, orthonormalise, row_sizes
from jaxsim.chaos.lyapunov.resolution import COARSENESS
from jaxsim.coordinates import coordinate_count, coordinates
from jaxsim.engine.job import Job
from jaxsim.engine.lanes import Lanes, Replica, Steps
from jaxsim.model import State
from jaxsim.numerics.wide import Clock


class Covariant(NamedTuple):
    """An orbit and its covariant vectors. A step's Jacobian takes each to its successor, stretched by exp(growth)."""

    points: Float[Array, "*lanes time dimension"]
    vectors: Float[Array, "*lanes time vectors dimension"]
    growth: Float[Array, "*lanes time vectors"]
    error: Float[Array, "*lanes time vectors"]
    """The angle to the vector of a second computation, from other random starts and with more rounding noise."""


class _Record(NamedTuple):
    """After each step: the point, and for both computations the Q and R of the pushed frame."""

    points: Float[Array, "time dimension"]
    frames: Float[Array, "time 2 vectors dimension"]
    triangles: Float[Array, "time 2 vectors vectors"]


def angle(first: Float[Array, "*batch dimension"], second: Float[Array, "*batch dimension"]) -> Float[Array, "*batch"]:
    """The angle from 0 to π/2 between the lines of two unit vectors. An arc cosine would lose the small ones."""
    chord = jnp.minimum(jnp.sum((first - second) ** 2, -1), jnp.sum((first + second) ** 2, -1))
    return jnp.where(chord == 0, 0, 2 * jnp.arcsin(jnp.sqrt(jnp.where(chord == 0, 1, chord)) / 2))


class Ginelli(Job):
    """Records `steps + lead_out` steps of Benettin's method. Going back through them, the last `lead_out` align."""

    vectors: int
    steps: int
    lead_out: int

    def lane_axes(self) -> PyTree:
        return -1

    def tangents(self) -> PyTree:
        return True, False

    def start(self, lanes: Lanes, states: State) -> PyTree:
        def started(replica: Replica, state: State) -> PyTree:
            frames, _ = jax.vmap(gram_schmidt)(self._random(replica, 0, coordinate_count(state)))
            shapes = frames.shape[-1:], frames.shape, (2, self.vectors, self.vectors)
            return frames, _Record(*(jnp.zeros((self.steps + self.lead_out, *shape)) for shape in shapes))

        return lanes.each(started, states, out_axes=-1)

    def restart(self, lanes: Lanes, states: State, notes: PyTree) -> PyTree:
        return notes  # Every row is written again.

    def advance(self, lanes: Lanes, states: State, notes: PyTree, clock: Clock, steps: Steps) -> PyTree:
        def recorded(replica: Replica, state: State, notes: PyTree) -> PyTree:
            def step(taken: Steps, carry: tuple[State, PyTree]) -> PyTree:
                return _step(replica, carry[0], carry[1], clock.plus(taken))

            return lax.fori_loop(0, steps, step, (state, notes))

        return lanes.each(recorded, states, notes, axes=(0, -1), out_axes=(0, -1))

    def finish(self, lanes: Lanes, states: State, notes: PyTree, clock: Clock) -> Covariant:
        def finished(replica: Replica, record: _Record) -> Covariant:
            found = self._backwards(record, jnp.triu(self._random(replica, 1, self.vectors)))
            return found._replace(growth=found.growth / tangent.time_unit(replica.model))

        return lanes.each(finished, notes[1], axes=-1)

    def _random(self, replica: Replica, purpose: int, length: int) -> Float[Array, "2 vectors length"]:
        return jax.random.normal(jax.random.fold_in(replica.streams.analysis, purpose), (2, self.vectors, length))

    def _backwards(self, record: _Record, end: Float[Array, "2 vectors vectors"]) -> Covariant:
        def back(later: Array, triangles: Array) -> tuple[Array, PyTree]:
            earlier = solve_triangular(triangles, later)
            largest = lax.stop_gradient(abs(earlier).max(1, keepdims=True))
            lengths = largest * jnp.linalg.norm(earlier / largest, axis=1, keepdims=True)
            return earlier / lengths, (earlier / lengths, -jnp.log(lengths[0, 0]))

        _, (mixtures, growth) = lax.scan(back, end, record.triangles[1:], reverse=True)
        vectors = jnp.einsum("tcij,tcid->ctjd", mixtures[: self.steps], record.frames[: self.steps])
        error = lax.stop_gradient(angle(*vectors))
        return Covariant(record.points[: self.steps], vectors[0], growth[: self.steps], error)


def _step(replica: Replica, state: State, notes: PyTree, clock: Clock) -> tuple[State, PyTree]:
    """Push both frames through one step, the second with more rounding noise, and record their factors."""
    frames, record = notes
    state, pushed = jax.vmap(lambda frame: tangent.push_forward(replica, state, frame, clock, 1), out_axes=(None, 0))(
        frames
    )
    errors = COARSENESS * jnp.finfo(pushed.dtype).eps * noise.rounding(pushed[1], row_sizes(pushed[1]), None, clock)
    frames, triangles = jax.vmap(_factors)(jnp.stack([pushed[0], pushed[1] + errors]))
    row = _Record(coordinates(state), frames, triangles)
    record = jax.tree.map(
        lambda rows, new: lax.dynamic_update_index_in_dim(rows, new, clock.phase.tick, 0), record, row
    )
    return state, (frames, record)


def _factors(pushed: tangent.Frame) -> tuple[tangent.Frame, Float[Array, "vectors vectors"]]:
    frame, stretch = orthonormalise(pushed, row_sizes(pushed), 2)
    return frame, jnp.triu(jnp.sum(frame[:, None] * pushed[None], 2), 1) + jnp.diag(jnp.exp(stretch.logarithms))
