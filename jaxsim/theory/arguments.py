"""The check of a formula's arguments, each of which can be an array."""

import numpy as np
from jaxtyping import ArrayLike, Float


def within(name: str, value: Float[ArrayLike, "*batch"], low: float = 0, high: float = np.inf) -> np.ndarray:
    try:
        values = np.asarray(value, float)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a number or an array of numbers, not this {type(value).__name__}") from None
    if (bad := ~((values >= low) & (values <= high))).any():
        allowed = f"of at least {low:g}" if high == np.inf else f"from {low:g} to {high:g}"
        raise ValueError(f"{name} must be a number {allowed}, not {values[bad][0]:g}")
    return values


def whole(name: str, value: Float[ArrayLike, "*batch"], low: float = 1) -> np.ndarray:
    values = within(name, value, low)
    if (bad := ~np.isfinite(values) | (values != np.round(values))).any():
        raise ValueError(f"{name} must be a whole number, not {values[bad][0]:g}")
    return values


def vector(
    name: str, value: Float[ArrayLike, " size"], size: int | None = None, adds_to_one: bool = False
) -> np.ndarray:
    values = within(name, value, 0, 1) if adds_to_one else within(name, value, -1e300, 1e300)
    if values.ndim != 1 or not values.size or size not in (None, values.size):
        raise ValueError(f"{name} must be a list of {size or 'one or more'} numbers, not of shape {values.shape}")
    if adds_to_one and abs(values.sum() - 1) > 1e-6:
        raise ValueError(f"{name} must add up to 1, not to {values.sum():g}")
    return values
