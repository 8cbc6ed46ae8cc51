"""The noise that parts the clones of a deterministic model.

It must not take a state out of the model's domain, which nobody has told us. So it acts only within the box that the
orbits themselves have filled, and Metropolis's rule drops some shifts, so that an even density stays even.

A noise that `fades` towards the walls changes the dynamics least, since a fold or a saturation crowds orbits there.
That suits splitting. A tilt often favours a fixed point on a wall, which only an undiminished noise finds.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Key

from jaxsim.numerics import draws

Points = Float[Array, "members dimension"]


class Box(NamedTuple):
    low: Float[Array, " dimension"]
    high: Float[Array, " dimension"]
    path: Float[Array, " dimension"]
    """How far a member has moved in the `steps`, on average."""
    steps: Float[Array, ""]

    @classmethod
    def around(cls, points: Points) -> "Box":
        return cls(points.min(0), points.max(0), jnp.ptp(points, axis=0), jnp.ones(()))

    def widened(self, before: Points, after: Points, anew: Bool[Array, ""]) -> "Box":
        """Return the box that also holds this step. One that is made `anew` forgets a transient."""
        is_finite = jnp.isfinite(after)
        low, high = jnp.where(is_finite, after, jnp.inf).min(0), jnp.where(is_finite, after, -jnp.inf).max(0)
        path = jnp.where(is_finite, abs(after - before), 0).mean(0)
        return Box(
            jnp.where(anew, low, jnp.minimum(low, self.low)),
            jnp.where(anew, high, jnp.maximum(high, self.high)),
            path + jnp.where(anew, 0, self.path),
            1 + jnp.where(anew, 0, self.steps),
        )

    def shaken(self, points: Points, noise: Float[Array, ""], key: Key[Array, ""], fades: bool) -> Points:
        """Shift each coordinate at random. As it crosses its range, the shifts add up to about `noise` of that."""
        width = self.high - self.low
        words, places = draws.words(key, points.shape), (points - self.low[None]) / width[None]
        shifts = (
            noise * jnp.sqrt(jnp.minimum(3 * self.path / self.steps / width, 1))[None] * (2 * draws.uniform(words) - 1)
        )
        if fades:  # The odds u / (1 - u) of a place are multiplied by (1 + 2 shift) / (1 - 2 shift).
            divisor = 1 + 2 * shifts * (2 * places - 1)
            is_taken = draws.uniform(words << 16) * divisor**2 < 1 - 4 * shifts**2
            shifts *= 4 * places * (1 - places) / divisor
        else:
            is_taken = (places + shifts > 0) & (places + shifts < 1)
        return jnp.where(is_taken & (places > 0) & (places < 1), points + shifts * width[None], points)
