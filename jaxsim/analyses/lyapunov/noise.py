"""A model of a frame's rounding errors. The shadow frame gets a multiple of them."""

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxsim.analyses.lyapunov.orthonormal import generic_frame
from jaxsim.analyses.tangent import Frame, Point
from jaxsim.numerics.wide import Clock

REACH = 2.0**16


def with_scrambled(frame: Frame) -> Frame:
    """Append a scrambled copy to the frame. It does not cancel when pushed, so it shows the size of the terms added."""
    return jnp.concatenate([frame, generic_frame(*frame.shape)[::-1, ::-1] * frame])


def rounding(frame: Frame, rows: Point, scrambled: Frame | None, clock: Clock) -> Frame:
    """Return the errors of a pushed frame with these `row_sizes`, in units of the machine epsilon.

    Over several steps the vectors mix, and each entry's error follows the largest entry of its row. After a single
    step, which `scrambled` must have taken too, it lies between that and the size of the entry's own terms.
    """
    vectors, dimension = frame.shape
    sizes = rows[None]
    if scrambled is None:
        # One rare error can cost more digits than the noise does. Float64 has enough of them for a wide margin.
        sizes *= 256 if frame.dtype == jnp.float64 else 1
    else:
        terms = lax.stop_gradient(jnp.clip(abs(scrambled), abs(frame), sizes))
        limits = jnp.finfo(frame.dtype)
        # An exponent that depends on rows this faint also depends on those that have underflowed.
        faint = jnp.where(sizes > 0, limits.tiny**0.5 / limits.eps, 0)
        sizes = jnp.maximum(jnp.minimum(jnp.sqrt(terms) * jnp.sqrt(sizes), REACH * terms), faint)
    # On a fixed point, noise that never changed could miss a direction. Each row's sign has its own irrational rate.
    rates = np.random.default_rng(0).integers(2**29, 2**31, (1, dimension), np.uint32) | 1
    errors = generic_frame(vectors, dimension) * sizes
    return jnp.where(rates * clock.total.tick.astype(jnp.uint32) < np.uint32(2**31), errors, -errors)
