"""The Kaplan-Yorke dimension of a spectrum."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float


def kaplan_yorke_dimension(
    exponents: Float[ArrayLike, "*batch exponents"],
    resolved: Bool[ArrayLike, "*batch exponents"] | None = None,
    *,
    complete: bool = True,
) -> Float[Array, "*batch"]:
    """Return D = j + (λ₁ + ... + λⱼ)/|λⱼ₊₁|, where j is the most exponents whose sum is not negative.

    The exponents lie along the last axis, in any order. NaN marks a missing one, and must come after the others.
    The result is NaN if it needs an exponent that is missing or not `resolved`.

    If no sum is negative, D is the number of exponents, which is right only for a whole spectrum. For the leading
    part of one, pass `complete=False`, and the result is then NaN.

    >>> float(kaplan_yorke_dimension([0.5, -2.0]))
    1.25
    """
    values, known = known_in_order(exponents, resolved)
    xp = jnp if isinstance(values, jax.Array) else np
    sums = xp.cumsum(values, -1)
    crossing = known & (sums < 0)
    index = xp.argmax(crossing, -1)[..., None]
    before = xp.take_along_axis(xp.concatenate([xp.zeros_like(sums[..., :1]), sums], -1), index, -1)
    fall = xp.take_along_axis(xp.where(crossing, -values, 1), index, -1)
    dimension = (index.astype(values.dtype) + before / fall)[..., 0]

    unbounded = xp.where(known.all(-1) & complete, values.shape[-1], xp.nan).astype(values.dtype)
    return xp.where(crossing.any(-1), dimension, unbounded)  # type: ignore[return-value]


def known_in_order(
    exponents: Any, resolved: Any
) -> tuple[Float[Array, "*batch exponents"], Bool[Array, "*batch exponents"]]:
    """Return the exponents in descending order, and which of them are known.

    From the first that is missing or unresolved, they count as unknown and are set to zero.
    """
    if isinstance(exponents, Mapping):
        raise TypeError('exponents must be an array, such as result["exponents"], not a whole result')
    # Lists and NumPy arrays stay in NumPy, which keeps float64 whatever JAX's settings.
    xp: Any = jnp if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves((exponents, resolved))) else np
    values = xp.asarray(exponents)
    if values.ndim == 0 or values.shape[-1] == 0:
        raise ValueError(f"exponents must have at least one value along the last axis; its shape is {values.shape}")
    values = values if values.dtype.kind == "f" else values.astype(float)
    known = xp.cumsum(xp.isnan(values) | (values == xp.inf), -1) == 0
    order = xp.argsort(-xp.where(known, values, -xp.inf), axis=-1, stable=True)
    if resolved is not None:
        known = known & xp.asarray(resolved, bool)
    known = xp.cumsum(~xp.take_along_axis(known, order, -1), -1) == 0
    return xp.where(known, xp.take_along_axis(values, order, -1), 0), known
