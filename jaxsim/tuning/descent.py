"""Descent within bounds, with any optax optimizer that needs no line search."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
import optax
import xarray as xr
from jaxtyping import ArrayLike, Float

from jaxsim import calls, checks
from jaxsim.core.model import Model
from jaxsim.ensemble.dtypes import in_widest
from jaxsim.numerics.precision import dtype_name, precision
from jaxsim.results.doubt import DoubtWarning
from jaxsim.tuning.box import Bounds, Box, Values, plain

Slope = Callable[[Values], tuple[float, Mapping[str, Any]]]

RATE = 0.05
SETTLED = 0.02
"""The precision that counts as converged, in units of a parameter's scale."""

SPIKE = 3
"""The most by which a gradient may exceed the last few, lest the optimizer remember it for the rest of the run."""


class Minimum(NamedTuple):
    """Where a descent ended."""

    parameters: dict[str, Any]
    loss: float
    converged: bool
    history: xr.Dataset
    """The loss and the parameters at each `iteration`."""
    model: Model | None = None
    """The model with these parameters, which only `tune` gives."""


def minimize(
    loss: Callable[[dict[str, Any]], Float[ArrayLike, ""]],
    start: Mapping[str, Any],
    bounds: Bounds | None = None,
    *,
    iterations: int = 1000,
    optimizer: optax.GradientTransformation | None = None,
    dtype: Any = None,
) -> Minimum:
    """Minimise a smooth JAX function of a dict of numbers or arrays. For the loss of an ensemble, use `tune`.

    Args:
        bounds: `(low, high)` by name, with None for an open end. A step past a bound is cut back to it.
        optimizer: by default Adam, with a rate that falls from 0.05 to 0. It sees each parameter in units of the
            width of its bounds, or else of the size of its start.
        dtype: by default float64, if the loss can be traced in it.

    >>> found = minimize(lambda p: (p["x"] - 3) ** 2 + p["y"], {"x": 1.0, "y": 1.0}, {"y": (0.5, 2)})
    >>> {name: round(value, 3) for name, value in found.parameters.items()}
    {'x': 3.0, 'y': 0.5}
    """
    slope = jax.jit(jax.value_and_grad(one_number(loss)))

    def in_precision(name: str) -> Minimum:
        with precision(name):
            return descend(slope, Box.of(start, bounds), iterations, optimizer)

    return in_widest(in_precision, "float64") if dtype is None else in_precision(dtype_name(dtype))


def one_number(loss: Callable[[dict[str, Any]], Any]) -> Callable[[dict[str, Any]], Float[ArrayLike, ""]]:
    checks.function("loss", loss, "values")

    def checked(values: dict[str, Any]) -> Float[ArrayLike, ""]:
        if shape := np.shape(value := loss(values)):
            raise ValueError(f"the loss must be one number, not an array of shape {shape}; pick an entry, or sum them")
        return value

    return checked


def descend(slope: Slope, box: Box, iterations: int, optimizer: optax.GradientTransformation | None) -> Minimum:
    iterations = checks.integer("iterations", iterations, 1, 10**6)
    if clash := {"loss", "iteration"} & set(box.start):
        raise ValueError(f"the name {min(clash)!r} is taken in the history; give the parameter another")
    # A short memory of the gradient's size lets the steps stay long as it shrinks.
    optimizer = optimizer or optax.adam(optax.cosine_decay_schedule(RATE, iterations), 0.6, 0.8, eps=1e-20)
    update, values = jax.jit(optimizer.update), box.start
    state = optimizer.init({name: value / box.scale[name] for name, value in values.items()})
    losses, visited, sizes = [], [], list[float]()
    while True:
        loss, gradient = _scaled(slope, values, box)
        losses.append(loss)
        visited.append(values)
        if len(losses) > iterations:
            break
        size = _largest(gradient)
        sizes.append(min(size, SPIKE * max(sizes[-5:], default=0) or size))
        gradient = {name: part * sizes[-1] / (size or 1) for name, part in gradient.items()}
        steps, state = update(gradient, state, {name: value / box.scale[name] for name, value in values.items()})
        values = box.moved(values, steps)

    drift = {name: (value - visited[3 * iterations // 4][name]) / box.scale[name] for name, value in values.items()}
    converged = _largest(drift) <= SETTLED and _is_near_minimum(slope, values, gradient, box)
    if not converged:
        advice = "raise the iterations, narrow the bounds, or start again from the result"
        calls.warn(f"the descent had not settled after {iterations} iterations; {advice}", DoubtWarning)
    return Minimum(plain(values), losses[-1], converged, _history(losses, visited))


def _scaled(slope: Slope, values: Values, box: Box) -> tuple[float, Values]:
    """Return the loss, and its gradient in units of the scales, less the parts that press on a bound."""
    loss, gradient = slope(values)
    for what, numbers in {"loss": [loss], "gradient": gradient.values()}.items():
        if not all(np.isfinite(number).all() for number in numbers):
            raise ValueError(f"the {what} is not finite at {plain(values)}; narrow the bounds")
    held = {
        name: value == np.where(gradient[name] > 0, box.low[name], box.high[name]) for name, value in values.items()
    }
    return float(loss), {name: np.where(held[name], 0, np.float64(gradient[name]) * box.scale[name]) for name in values}


def _is_near_minimum(slope: Slope, values: Values, gradient: Values, box: Box) -> bool:
    """Tell whether the slope has turned a short way further downhill."""
    if not (size := _largest(gradient)):
        return True
    try:
        _, further = _scaled(
            slope, box.moved(values, {name: -SETTLED * part / size for name, part in gradient.items()}), box
        )
    except ValueError:
        return False
    return bool(sum(np.sum(further[name] * gradient[name]) for name in values) <= 0)


def _largest(values: Values) -> float:
    return max(float(abs(value).max()) for value in values.values())


def _history(losses: list[float], visited: list[Values]) -> xr.Dataset:
    columns = {"loss": np.array(losses)} | {name: np.stack([point[name] for point in visited]) for name in visited[0]}
    variables = {
        name: (["iteration", *(f"{name}_axis_{axis}" for axis in range(values.ndim - 1))], values)
        for name, values in columns.items()
    }
    return xr.Dataset(variables, {"iteration": np.arange(len(losses))})
