"""Named real parameters, and the bounds that they must keep."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float

from jaxsim import checks

Values: TypeAlias = dict[str, Float[np.ndarray, "*shape"]]
Bounds: TypeAlias = Mapping[str, tuple[float | None, float | None] | None]


class Box(NamedTuple):
    """The parameters' starts, bounds and scales.

    A scale is the unit of a parameter's steps: the width of its bounds, or else the size of its start.
    """

    start: Values
    low: dict[str, float]
    high: dict[str, float]
    scale: dict[str, float]

    @classmethod
    def of(cls, start: Mapping[str, Any], bounds: Bounds | None) -> "Box":
        if not isinstance(start, Mapping) or not start:
            raise ValueError("give at least one parameter, in a dict by name")
        box = cls(
            {name: np.asarray(checks.real(name, value, vector=True)) for name, value in start.items()}, {}, {}, {}
        )
        for name in bounds or {}:
            checks.choice("parameter", name, start)
        for name, value in box.start.items():
            low, high = box.low[name], box.high[name] = _limits(name, (bounds or {}).get(name))
            checks.real(f"the start of {name}", value, low, high, vector=True)
            box.scale[name] = high - low if high - low < math.inf else float(abs(value).max()) or 1.0
        return box

    def moved(self, values: Values, steps: Mapping[str, Any]) -> Values:
        """Return the values after steps in units of the scales, as far as the bounds allow."""
        ends = {name: value + np.asarray(steps.get(name, 0)) * self.scale[name] for name, value in values.items()}
        return {name: np.clip(end, self.low[name], self.high[name]) for name, end in ends.items()}


def plain(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return the values with floats for the single numbers, as a model's constructor wants them."""
    return {name: np.asarray(value, float) if np.ndim(value) else float(value) for name, value in values.items()}


def _limits(name: str, pair: Any) -> tuple[float, float]:
    if pair is not None and (not isinstance(pair, tuple | list) or len(pair) != 2):
        raise ValueError(f"the bounds of {name} must be (low, high), with None for an open end, not {pair!r}")
    low, high = (
        open_end if edge in (None, open_end) else checks.real(f"a bound of {name}", edge)
        for edge, open_end in zip(pair or (None, None), (-math.inf, math.inf), strict=True)
    )
    if low >= high:
        raise ValueError(f"the bounds of {name} must have low < high, not {pair}")
    return low, high
