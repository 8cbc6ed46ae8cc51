"""What tells attractors apart: the means and covariances of some coordinates, over windows of a run."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from jaxsim.core.model import Output, State, moving_leaves
from jaxsim.numerics.keys import is_key
from jaxsim.numerics.wide import Clock
from jaxsim.observables.composed import Running
from jaxsim.observables.reductions import Mean, Observable, Quantity

LATE = 8
"""The number of late windows. A run's first third is one early window, and the rest is cut into these."""

LEAST_STEPS = 120
ALL_PAIRS = 8
"""Past this dimension, a coordinate is paired only with itself and the next."""


def as_vector(tree: PyTree) -> Float[Array, " dimension"]:
    """Return all of the tree's numbers that move, integers too, as one vector of floats."""
    leaves = [jnp.ravel(leaf) for leaf in moving_leaves(jax.tree.map(jnp.asarray, tree)) if not is_key(leaf)]
    parts = [part for leaf in leaves for part in ((leaf.real, leaf.imag) if jnp.iscomplexobj(leaf) else (leaf,))]
    return jnp.concatenate([part.astype(float) for part in parts])


class Origin(Observable):
    """The state before the burn-in, as a vector."""

    def start(self, state: State, output: Output) -> PyTree:
        return as_vector(state)

    def update(self, notes: PyTree, state: State, output: Output, clock: Clock) -> PyTree:
        return notes

    def restart(self, notes: PyTree, state: State, output: Output) -> PyTree:
        return notes

    def finish(self, notes: PyTree, state: State, steps: Float[Array, ""]) -> PyTree:
        return notes

    def axes(self) -> dict[str, None]:
        return {"start_coordinate": None}

    def attributes(self) -> dict[str, str]:
        return {"summary": "none"}


def whole_state(state: State, output: Output) -> State:
    return state


class _Moments(eqx.Module):
    quantity: Quantity

    def __call__(self, state: State, output: Output) -> tuple[Array, Array]:
        x = as_vector(self.quantity(state, output))
        return x, jnp.concatenate([x[: len(x) - lag] * x[lag:] for lag in _lags(len(x))])


def _lags(dimension: int) -> range:
    return range(dimension if dimension <= ALL_PAIRS else 2)


def window_ends(steps: int) -> Int[np.ndarray, " windows"]:
    return steps - steps // 12 * np.arange(LATE, -1, -1)


def moments(quantity: Quantity, steps: int) -> Running:
    """Return an observable of the running means of the coordinates and of their products, at each window's end."""
    return Running(Mean(_Moments(quantity), stationary=False), at=window_ends(steps).tolist())


Rows = Float[np.ndarray, "replicas features"]


class Features(NamedTuple):
    early: Rows
    late: Rows
    last: Rows
    """The features, averaged over the last quarter of the late windows."""
    floor: Rows
    """Differences below this could be rounding, or the broken turn of a cycle."""
    noise: Rows
    """The sum of the floor and the scatter between the late windows."""


def features_of(
    means: Float[np.ndarray, "replicas windows dimension"],
    products: Float[np.ndarray, "replicas windows pairs"],
    steps: int,
    dtype: str,
    spread: Float[np.ndarray, "*dimension"],
) -> Features:
    """Return each replica's features, from the values of `moments`. `spread` is the starts' range, or 0 if unknown."""
    ends, eps, dimension = window_ends(steps)[:, None], np.finfo(dtype).eps, means.shape[2]
    means, products = (
        np.diff(running * ends, axis=1, prepend=0) / np.diff(ends, axis=0, prepend=0) for running in (means, products)
    )
    i, j = np.transpose([(at, at + lag) for lag in _lags(dimension) for at in range(dimension - lag)])
    covariances = products - means[..., i] * means[..., j]
    values = np.concatenate([means, covariances], 2)
    size, swing = (np.sqrt(abs(moment[:, 1:, :dimension].mean(1))) for moment in (products, covariances))

    # A slow approach to rest stalls well above the last digit, and what dies away keeps no scale of its own.
    extent = np.maximum(np.maximum(np.ptp(means[:, -1], axis=0), swing.max(0)), spread)
    blur = 2e-3 * swing + np.minimum(max(eps**0.5, 1e-6) * size, 1e-3 * extent) + 64 * eps * size + 1e-6 * extent
    # So float32 cannot part fixed points within about 10⁻⁵ of the widest coordinate's range.
    blur += min(1e-6, 1e4 * eps) * extent.max() + np.finfo(dtype).tiny ** 0.25
    cross = blur[:, i] * swing[:, j] + (swing + blur)[:, i] * blur[:, j] + 64 * eps * size[:, i] * size[:, j]
    floor, late = np.concatenate([blur, cross], 1), values[:, 1:]
    return Features(values[:, 0], late.mean(1), late[:, -LATE // 4 :].mean(1), floor, floor + late.std(1, ddof=1))
