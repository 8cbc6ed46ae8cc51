"""The program for covariant Lyapunov vectors: the method of Ginelli et al., Phys. Rev. Lett. 99, 130601 (2007)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float, PyTree

from jaxsim.analyses import tangent
from jaxsim.analyses.lyapunov import noise
from jaxsim.analyses.lyapunov.degenerate import frozen_coordinates, is_collapsed
from jaxsim.analyses.lyapunov.orthonormal import gram_schmidt, orthonormalise, row_sizes
from jaxsim.analyses.lyapunov.resolution import COARSENESS
from jaxsim.analyses.tangent import TangentProgram
from jaxsim.core.coordinates import coordinate_count, coordinates
from jaxsim.core.model import State
from jaxsim.core.program import Replica, Steps
from jaxsim.diagnostics.closed_orbits import is_closed
from jaxsim.numerics.wide import Clock


class Covariant(NamedTuple):
    """An orbit and its covariant vectors. A step's Jacobian takes each to its successor, stretched by exp(growth)."""

    points: Float[Array, "*replicas time dimension"]
    vectors: Float[Array, "*replicas time vectors dimension"]
    growth: Float[Array, "*replicas time vectors"]
    error: Float[Array, "*replicas time vectors"]
    """The angle to the vector of a second computation, from other random starts and with more rounding noise."""


class _Record(NamedTuple):
    """The point after each step, and for both computations the Q and R of the pushed frame."""

    points: Float[Array, "time dimension"]
    frames: Float[Array, "time 2 vectors dimension"]
    triangles: Float[Array, "time 2 vectors vectors"]


def angle(first: Float[Array, "*batch dimension"], second: Float[Array, "*batch dimension"]) -> Float[Array, "*batch"]:
    """Return the angle from 0 to π/2 between the lines of two unit vectors. An arc cosine would lose the small ones."""
    chord = jnp.minimum(jnp.sum((first - second) ** 2, -1), jnp.sum((first + second) ** 2, -1))
    return jnp.where(chord == 0, 0, 2 * jnp.arcsin(jnp.sqrt(jnp.where(chord == 0, 1, chord)) / 2))


class Notes(NamedTuple):
    frames: Float[Array, "2 vectors dimension"]
    record: _Record
    frozen: Bool[Array, " dimension"]
    """The coordinates that began on a short cycle."""


class Vectors(NamedTuple):
    covariant: Covariant
    angles: Float[Array, "time vectors-1"]
    """The angles between each vector and the next."""
    collapsed: Bool[Array, ""]
    """Whether rounding has put the orbit on an unstable cycle."""
    closed: Bool[Array, ""]
    """Whether rounding has closed the orbit."""


class Ginelli(TangentProgram):
    """A program that records `steps + lead_out` steps of Benettin's method, and then goes back through them.

    On the way back, the last `lead_out` steps align the vectors.
    """

    vectors: int
    steps: int
    lead_out: int
    checked: bool = False
    """Whether to look for an orbit that rounding has closed."""

    def start(self, replica: Replica, state: State) -> Notes:
        frames, _ = jax.vmap(gram_schmidt)(self._random(replica, 0, coordinate_count(state)))
        shapes = frames.shape[-1:], frames.shape, (2, self.vectors, self.vectors)
        record = _Record(*(jnp.zeros((self.steps + self.lead_out, *shape)) for shape in shapes))
        return Notes(frames, record, frozen_coordinates(replica, state, Clock.of(0, 0)))

    def restart(self, replica: Replica, state: State, notes: Notes) -> Notes:
        return notes  # Every row is written again.

    def advance(self, replica: Replica, state: State, notes: Notes, clock: Clock, steps: Steps) -> tuple[State, Notes]:
        return lax.fori_loop(0, steps, lambda taken, carry: _step(replica, clock.plus(taken), *carry), (state, notes))

    def finish(self, replica: Replica, state: State, notes: Notes, clock: Clock) -> Vectors:
        found = self._backwards(notes.record, jnp.triu(self._random(replica, 1, self.vectors)))
        rates = jnp.log(jnp.diagonal(notes.record.triangles[:, 0], axis1=1, axis2=2)).mean(0)
        # Equal exponents have no vectors of their own, although two guesses at one can agree by chance.
        is_tied = abs(jnp.diff(rates)) * (self.steps + self.lead_out) < 1e-2
        error = jnp.where(jnp.pad(is_tied, (0, 1)) | jnp.pad(is_tied, (1, 0)), jnp.pi / 2, found.error)
        return Vectors(
            found._replace(growth=found.growth / tangent.time_unit(replica.model), error=error),
            angle(found.vectors[:, :-1], found.vectors[:, 1:]),
            is_collapsed(frozen_coordinates(replica, state, clock) & ~notes.frozen, notes.frames[0], rates),
            is_closed(replica, state, clock) if self.checked else jnp.array(False),
        )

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


def _step(replica: Replica, clock: Clock, state: State, notes: Notes) -> tuple[State, Notes]:
    """Push both frames through one step, the second with more rounding noise, and record their factors."""
    push = jax.vmap(lambda frame: tangent.push_forward(replica, state, frame, clock, 1), out_axes=(None, 0))
    state, pushed = push(notes.frames)
    errors = COARSENESS * jnp.finfo(pushed.dtype).eps * noise.rounding(pushed[1], row_sizes(pushed[1]), None, clock)
    frames, triangles = jax.vmap(_factors)(jnp.stack([pushed[0], pushed[1] + errors]))
    row = _Record(coordinates(state), frames, triangles)
    record = jax.tree.map(
        lambda rows, new: lax.dynamic_update_index_in_dim(rows, new, clock.phase.tick, 0), notes.record, row
    )
    return state, Notes(frames, record, notes.frozen)


def _factors(pushed: tangent.Frame) -> tuple[tangent.Frame, Float[Array, "vectors vectors"]]:
    frame, stretch = orthonormalise(pushed, row_sizes(pushed), 2)
    return frame, jnp.triu(jnp.sum(frame[:, None] * pushed[None], 2), 1) + jnp.diag(jnp.exp(stretch.logarithms))
