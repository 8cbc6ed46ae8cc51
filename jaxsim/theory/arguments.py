"""The check of a formula's arguments, each of which can be an array."""

import numpy as np
from jaxtyping import ArrayLike, Float


def within(name: str, value: Float[ArrayLike, "*batch"], low: float = 0, high: float = np.inf) -> np.ndarray:
    values = np.asarray(value, float)
    if (bad := ~((values >= low) & (values <= high))).any():
        allowed = f"of at least {low:g}" if high == np.inf else f"from {low:g} to {high:g}"
        raise ValueError(f"{name} must be a number {allowed}, not {values[bad][0]:g}")
    return values


def whole(name: str, value: Float[ArrayLike, "*batch"], low: float = 1) -> np.ndarray:
    values = within(name, value, low)
    if (bad := ~np.isfinite(values) | (values != np.round(values))).any():
        raise ValueError(f"{name} must be a whole number, not {values[bad][0]:g}")
    return values
