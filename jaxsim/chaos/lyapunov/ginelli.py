"""The kernel for covariant Lyapunov vectors: the method of Ginelli et al., Phys. Rev. Lett. 99, 130601 (2007)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, Int, PyTree

from jaxsim.chaos import tangent
from jaxsim.chaos.lyapunov import noise
from jaxsim.chaos.lyapunov.orthonormal import orthonormalise, random_frame
from jaxsim.chaos.lyapunov.resolution import COARSENESS
from jaxsim.engine.job import Job
from jaxsim.engine.lanes import Lanes, Steps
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

    points: Float[Array, "time dimension lanes"]
    frames: Float[Array, "time 2 vectors dimension lanes"]
    triangles: Float[Array, "time 2 vectors vectors lanes"]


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

    def start(self, lanes: Lanes, states: State) -> PyTree:
        points = tangent.points_of(states)
        frames = jax.vmap(random_frame)(self._random(lanes, 0, len(points)))
        shapes = points.shape, frames.shape, (2, self.vectors, self.vectors, points.shape[1])
        return frames, _Record(*(jnp.zeros((self.steps + self.lead_out, *shape)) for shape in shapes))

    def restart(self, lanes: Lanes, states: State, notes: PyTree) -> PyTree:
        return notes  # Every row is written again.

    def advance(self, lanes: Lanes, states: State, notes: PyTree, clock: Clock, steps: Steps) -> PyTree:
        def step(taken: Int[Array, ""], carry: PyTree) -> PyTree:
            (states, (frames, record)), now = carry, clock.plus(taken)
            states, pushed = tangent.push_forward(lanes, states, jnp.concatenate(frames), now, 1)
            first, second = jnp.split(pushed, 2)
            coarse = second + COARSENESS * jnp.finfo(second.dtype).eps * noise.rounding(second, None, now)
            frames, triangles = jax.vmap(_factors)(jnp.stack([first, coarse]))
            row = _Record(tangent.points_of(states), frames, triangles)
            record = jax.tree.map(lambda a, b: lax.dynamic_update_index_in_dim(a, b, now.phase.tick, 0), record, row)
            return states, (frames, record)

        with jax.named_scope("steps"):
            return lax.fori_loop(0, steps, step, (states, notes))

    def finish(self, lanes: Lanes, states: State, notes: PyTree, clock: Clock) -> Covariant:
        ends = jnp.triu(jnp.moveaxis(self._random(lanes, 1, self.vectors), -1, 0))
        found = jax.vmap(self._backwards, (-1, 0))(notes[1], ends)
        return found._replace(growth=found.growth / lanes.map(tangent.time_unit)[:, None, None])

    def _random(self, lanes: Lanes, purpose: int, length: int) -> Float[Array, "2 vectors length lanes"]:
        def draw(key: Array) -> Array:
            return jax.random.normal(jax.random.fold_in(key, purpose), (2, self.vectors, length))

        return jax.vmap(draw, out_axes=-1)(lanes.streams.analysis)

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


def _factors(pushed: tangent.Frame) -> tuple[tangent.Frame, Float[Array, "vectors vectors lanes"]]:
    frame, stretch = orthonormalise(pushed, 2)
    rows, columns = jnp.indices((len(frame), len(frame), 1))[:2]
    overlaps = jnp.sum(frame[:, None] * pushed[None], 2)
    return frame, jnp.where(rows == columns, jnp.exp(stretch.logarithms)[None], jnp.where(rows < columns, overlaps, 0))
