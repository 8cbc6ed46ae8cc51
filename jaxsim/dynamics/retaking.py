"""A flow with noise or a past can take one of its steps again in parts, so that the step's error shows.

Any other flow needs no such thing, since steps with a shorter `dt` follow the same orbit.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from jaxtyping import Array, Float, Int, Key

from jaxsim.core.model import Model, State


class HasPast:
    """This marks a flow whose state is `Delayed`. Such a state loses its meaning under another `dt`."""


class Retake(NamedTuple):
    """The settings that say how a step is to be taken again."""

    parts: Int[Array, ""]
    loudness: Float[Array, ""]
    """The factor by which the step's noise is multiplied."""


Retaker: TypeAlias = Callable[[State, Key[Array, ""], Float[Array, ""], Retake], State]
"""A function that takes a step again. It gets the state, the key, the time and a `Retake`."""


def retaker_of(model: Model) -> Retaker | None:
    """Return what the model's method `_retaker` gives. One that it inherits does not hold for a `step` of its own."""
    owner = next(kind for kind in type(model).__mro__ if {"step", "_retaker"} & vars(kind).keys())
    return model._retaker() if "_retaker" in vars(owner) else None  # type: ignore[attr-defined]
