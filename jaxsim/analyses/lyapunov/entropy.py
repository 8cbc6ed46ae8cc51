"""The bound that a spectrum sets on the Kolmogorov-Sinai entropy."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxsim.analyses.lyapunov.dimension import known_in_order


def kolmogorov_sinai_bound(
    exponents: Float[ArrayLike, "*batch exponents"],
    resolved: Bool[ArrayLike, "*batch exponents"] | None = None,
    *,
    complete: bool = True,
) -> Float[Array, "*batch"]:
    """Sum the positive exponents. That is Ruelle's upper bound on the entropy, which Pesin's identity often attains.

    The arguments are those of `kaplan_yorke_dimension`. The result is NaN if a positive exponent may be missing or
    is not `resolved`.

    >>> float(kolmogorov_sinai_bound([0.5, 0.25, -2.0]))
    0.75
    """
    values, known = known_in_order(exponents, resolved)
    xp = jnp if isinstance(values, jax.Array) else np
    whole = xp.any(known & (values <= 0), -1) | (known.all(-1) & complete)
    return xp.where(whole, xp.where(values > 0, values, 0).sum(-1), xp.nan).astype(values.dtype)  # type: ignore[return-value]
