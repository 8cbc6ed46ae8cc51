"""The numerics of periodic orbits: guesses from close returns, and Newton's method with multiple shooting."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxsim.core.contract import checked_step
from jaxsim.core.coordinates import coordinates, with_coordinates
from jaxsim.core.model import Model, State

Point = Float[Array, " dimension"]
Stretch = Float[Array, ""]

ITERATIONS = 100
FRACTIONS = (1, 0.5, 0.2, 0.05, 0.005)
"""The parts of a Newton step that are tried."""


class Loop(NamedTuple):
    """A point at the start of each segment. `stretch` is the logarithm of the factor on a flow's time step."""

    points: Float[Array, "*loops segments dimension"]
    stretch: Float[Array, "*loops"]


class Solved(NamedTuple):
    loop: Loop
    residual: Float[Array, "*loops"]
    """The widest gap between a segment's end and the next one's start."""
    margin: Float[Array, "*loops"]
    """The smallest singular value of the equations. It is 0 where the solution is not isolated."""


class Shooting(eqx.Module):
    """Loops of `segments` segments of `steps` steps each. With `timed`, their duration is unknown too."""

    model: Model
    template: State
    segments: int
    steps: int
    timed: bool

    def step(self, point: Point, stretch: Stretch) -> Point:
        model = self.model.replace(dt=self.model.time_step() * jnp.exp(stretch)) if self.timed else self.model  # type: ignore[operator]
        return coordinates(checked_step(model, with_coordinates(self.template, point), jax.random.key(0))[0])

    def segment(self, point: Point, stretch: Stretch) -> Point:
        return lax.fori_loop(0, self.steps, lambda _, point: self.step(point, stretch), point)

    def path(self, loop: Loop) -> Float[Array, "segments*steps dimension"]:
        """Return the point before each step."""

        def along(point: Point) -> Array:
            return lax.scan(lambda point, _: (self.step(point, loop.stretch), point), point, length=self.steps)[1]

        return jax.vmap(along)(loop.points).reshape(self.segments * self.steps, -1)

    def jacobians(self, loop: Loop) -> Float[Array, "segments*steps dimension dimension"]:
        return jax.vmap(jax.jacfwd(self.step), (0, None))(self.path(loop), loop.stretch)

    def images(self, loop: Loop, nudge: Point) -> Float[Array, "segments dimension"]:
        return jax.vmap(self.segment, (0, None))(loop.points + nudge[None], loop.stretch)

    def guess(self, point: Point, stretch: Stretch, burn_in: Int[Array, ""], laps: Int[Array, ""]) -> Loop:
        """Take some laps after a burn-in, and return the one that ends nearest to its start."""

        def lap(_: Int[Array, ""], carry: PyTree) -> PyTree:
            start, best, least = carry
            end, points = lax.scan(lambda point, _: (self.segment(point, stretch), point), start, length=self.segments)
            gap = jnp.sum((end - start) ** 2)
            return end, jnp.where(gap < least, points, best), jnp.fmin(gap, least)

        unmoved = jnp.broadcast_to(point[None], (self.segments, len(point)))
        point = lax.fori_loop(0, burn_in, lambda _, point: self.step(point, jnp.zeros(())), point)
        return Loop(lax.fori_loop(0, laps, lap, (point, unmoved, jnp.inf))[1], stretch)

    def solve(self, loop: Loop) -> Solved:
        def going(carry: PyTree) -> Bool[Array, ""]:
            count, solved, change = carry
            return (count < ITERATIONS) & (change > 1e-14 * abs(solved.loop.points).max())

        def improve(carry: PyTree) -> PyTree:
            count, (loop, _, _), _ = carry
            correction, margin = self._correction(loop)
            trials = jax.vmap(lambda part: jax.tree.map(lambda old, shift: old + part * shift, loop, correction))(
                jnp.array(FRACTIONS)
            )
            gaps = jax.vmap(self._gaps)(trials)
            best = jnp.argmin(jnp.nan_to_num(jnp.sum(gaps**2, (1, 2)), nan=jnp.inf, posinf=jnp.inf))
            solved = Solved(jax.tree.map(lambda leaf: leaf[best], trials), abs(gaps[best]).max(), margin)
            return count + 1, solved, abs(correction.points).max()

        return lax.while_loop(going, improve, (0, Solved(loop, jnp.array(jnp.inf), jnp.array(0.0)), jnp.inf))[1]

    def _gaps(self, loop: Loop) -> Float[Array, "segments dimension"]:
        return jax.vmap(self.segment, (0, None))(*loop) - jnp.roll(loop.points, -1, 0)

    def _correction(self, loop: Loop) -> tuple[Loop, Float[Array, ""]]:
        """Return Newton's step, and the smallest singular value of its equations.

        Each point's change is affine in that of the first point and the stretch.
        """
        size = loop.points.shape[1]
        matrices, drifts = jax.vmap(jax.jacfwd(self.segment, (0, 1)), (0, None))(*loop)
        offsets = jnp.concatenate([jnp.zeros_like(matrices), drifts[..., None], self._gaps(loop)[..., None]], -1)
        first = jnp.eye(size, size + 2)
        last, changes = lax.scan(
            lambda change, affine: (affine[0] @ change + affine[1], change), first, (matrices, offsets)
        )

        # The shortest solution leaves a flow's phase alone, and picks one of a family.
        closure = last - first
        finite = jnp.isfinite(closure).all()
        left, values, right = jnp.linalg.svd(jnp.where(finite, closure[:, :-1], 0), full_matrices=False)
        inverse = jnp.where(values > 1e-13, 1 / values, 0)
        unknowns = -right.T @ (inverse * (left.T @ closure[:, -1]))
        correction = Loop(changes @ jnp.append(unknowns, 1), unknowns[-1])
        # A flow's loop must not shrink to a point in one step.
        damping = jnp.minimum(1, 0.2 / abs(correction.stretch))
        return jax.tree.map(lambda leaf: damping * leaf, correction), values[-1]
