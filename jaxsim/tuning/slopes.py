"""The gradient of an ensemble's loss: by autodiff where finite differences bear it out, or else by those."""

import dataclasses
import itertools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, PyTree

from jaxsim.core.model import Model
from jaxsim.numerics.precision import as_state, wider_floats, with_array_parameters
from jaxsim.tuning.box import Box, Values, plain
from jaxsim.tuning.descent import one_number
from jaxsim.tuning.samples import Sample, Sampler

ByReplica = Float[np.ndarray, "replicas ..."]

NARROW = {"float32": 1e-3, "float64": 1e-5}
WIDE = 0.02
"""The wide step of finite differences. It and the narrow ones are in units of a parameter's scale."""

REVIEW = 10
"""The number of gradients from one check of the wide steps to the next."""


class UnreliableGradient(ValueError):
    """Autodiff would give noise, or miss part of the slope."""


class Gradient(NamedTuple):
    """A loss, and its gradient with errors from the scatter between the replicas."""

    loss: float
    gradient: dict[str, Any]
    stderr: dict[str, Any]
    counted: int
    """The number of replicas in the means."""


@dataclasses.dataclass
class Objective:
    model: Model
    loss: Callable[[dict[str, PyTree]], Any]
    box: Box
    sampler: Sampler
    dtype: str

    def __post_init__(self) -> None:
        self._loss_and_weights = jax.jit(jax.value_and_grad(one_number(self.loss)))
        self._steps, self._calls = dict.fromkeys(self.box.start, WIDE), itertools.count()

    def by_autodiff(self, at: Values) -> Gradient:
        centre = self._centre(at)
        slopes = self._slopes(at, centre)
        for name in at:
            self._require_reliable(name, at, slopes[name], centre)
        return _averaged(centre, {name: slope[centre.counted] for name, slope in slopes.items()})

    def by_differences(self, at: Values) -> Gradient:
        """Return the gradient by finite differences. Now and then, each step is halved while that changes the slope."""
        centre, slopes, review = self._centre(at), {}, next(self._calls) % REVIEW == 0
        for name in at:
            slopes[name] = self._quotients(at, name, self._steps[name], centre)
            while review and self._steps[name] > NARROW[self.dtype] / 10:
                finer = self._quotients(at, name, self._steps[name] / 2, centre)
                if _agree(_averaged(centre, {"wide": slopes[name], "finer": finer})):
                    break
                slopes[name], self._steps[name] = finer, self._steps[name] / 2
        return _averaged(centre, slopes)

    def _quotients(self, at: Values, name: str, step: float, centre: "_Centre") -> ByReplica:
        columns = []
        for axis in np.eye(at[name].size).reshape(at[name].size, *at[name].shape):
            rise, run, _ = self._difference(at, name, axis, step, centre)
            columns.append(rise / run.sum())
        quotients = np.stack(columns, 1)
        return quotients[np.isfinite(quotients).all(1)].reshape(-1, *at[name].shape)

    def _sample(self, at: Values) -> Sample:
        return jax.tree.map(np.asarray, self.sampler.values(with_array_parameters(self.model.replace(**plain(at)))))

    def _centre(self, at: Values) -> "_Centre":
        values, counted, resolved = self._sample(at)
        if not counted.any():
            raise ValueError(f"no replica is left at {plain(at)}: all diverged or were absorbed; narrow the bounds")
        means = as_state(jax.tree.map(lambda leaf: np.mean(leaf[counted], 0, float), values))
        try:
            loss, weights = self._loss_and_weights(means)
        except KeyError as error:
            raise ValueError(
                f"the loss reads {error}, but has only {list(means)}; see observe= and exponents="
            ) from None
        if resolved is not None and (resolved[counted].mean(0) < 0.9)[np.asarray(weights["exponents"]) != 0].any():
            raise ValueError(f"the loss needs an exponent that is not resolved at {plain(at)}; try {wider_floats()}")
        weights = jax.tree.map(np.asarray, weights)
        magnitude = _weighted(jax.tree.map(abs, values), jax.tree.map(abs, weights))
        return _Centre(float(loss), weights, np.asarray(counted), _rms(magnitude[counted]))

    def _slopes(self, at: Values, centre: "_Centre") -> dict[str, ByReplica]:
        found = self.sampler.gradients(with_array_parameters(self.model), as_state(at), as_state(centre.weights))
        return {name: np.asarray(slope, float) for name, slope in found.items()}

    def _moved(self, at: Values, name: str, change: np.ndarray) -> Values:
        """Return the values with one of them moved as far as the bounds allow, or unmoved if the model refuses that."""
        moved = self.box.moved(at, {name: change})
        try:
            self.model.replace(**plain(moved))
        except ValueError:
            return at
        return moved

    def _difference(
        self, at: Values, name: str, direction: np.ndarray, step: float, centre: "_Centre"
    ) -> tuple[Float[np.ndarray, " replicas"], np.ndarray, list[Values]]:
        """Return each replica's rise (NaN unless it is counted throughout), the parameter's change, and both ends."""
        ends = [self._moved(at, name, sign * step * direction) for sign in (-1, 1)]
        low, high = map(self._sample, ends)
        with np.errstate(invalid="ignore"):
            rise = _weighted(high.values, centre.weights) - _weighted(low.values, centre.weights)
        return np.where(low.counted & high.counted & centre.counted, rise, np.nan), ends[1][name] - ends[0][name], ends

    def _require_reliable(self, name: str, at: Values, slopes: ByReplica, centre: "_Centre") -> None:
        """Refuse slopes that fail, replica by replica, to predict a small step or to bound what a wide one does."""
        direction = np.random.default_rng(0).uniform(0.5, 1, at[name].shape)
        rounding = 100 * np.finfo(self.dtype).eps * centre.magnitude
        remedy = "use method='differences', which averages over the ensemble first"

        def predicted(slopes: ByReplica, run: np.ndarray) -> Float[np.ndarray, " replicas"]:
            return slopes.reshape(len(slopes), -1) @ run.ravel()

        narrow = NARROW[self.dtype] * np.clip(abs(at[name]).max() / self.box.scale[name], 0.01, 1)
        rise, run, _ = self._difference(at, name, direction, narrow, centre)
        known = ~np.isnan(rise)
        with np.errstate(all="ignore"):
            linear = predicted(slopes, run)[known]
            agrees = _rms(linear - rise[known]) <= 0.1 * _rms(rise[known]) + rounding
        sharp = not np.isfinite(slopes[centre.counted]).all() or (not agrees and _rms(linear) > _rms(rise[known]))
        rise, run, ends = self._difference(at, name, direction, WIDE / 2, centre)
        known, steepest = ~np.isnan(rise), [slopes]
        with np.errstate(all="ignore"):
            linear = predicted(slopes, run)[known]
            drowned = linear.mean() ** 2 < 9 * linear.var() / len(linear)
            noisy = _rms(linear) > 5 * _rms(rise[known]) + rounding and drowned
        if sharp or noisy:
            size = _rms(slopes[centre.counted])
            wider = f", use {wider_floats()} if the model is not chaotic" if self.dtype == "float32" else ""
            raise UnreliableGradient(
                f"the gradient in {name} explodes at {plain(at)}, as it does along a chaotic orbit: "
                f"{f'single replicas give about {size:.2g}' if np.isfinite(size) else 'it is not finite'}, which "
                f"finite differences do not bear out. Lower the steps and the burn-in{wider}, or {remedy}"
            )
        if _rms(rise[known]) > 1.5 * _rms(linear) + rounding:
            steepest += [self._slopes(end, centre)[name] for end in ends]
        if (
            not agrees
            or _rms(rise[known]) > 1.5 * max(_rms(predicted(slope, run)[known]) for slope in steepest) + rounding
        ):
            raise UnreliableGradient(
                f"the gradient in {name} is wrong at {plain(at)}: replicas jump as it changes, as in a chaotic or "
                f"discrete model, and autodiff cannot see that; {remedy}"
            )


class _Centre(NamedTuple):
    loss: float
    weights: PyTree
    """The loss's derivative by each mean."""
    counted: Bool[np.ndarray, " replicas"]
    magnitude: float
    """The size of the terms in a replica's weighted sum, which sets its rounding error."""


def _weighted(values: PyTree, weights: PyTree) -> Float[np.ndarray, " replicas"]:
    def term(value: np.ndarray, weight: np.ndarray) -> np.ndarray:
        return np.where(weight == 0, 0, value).reshape(len(value), -1).astype(float) @ weight.ravel()

    with np.errstate(invalid="ignore", over="ignore"):
        return np.sum(jax.tree.leaves(jax.tree.map(term, values, weights)), 0)


def _rms(values: np.ndarray) -> float:
    with np.errstate(over="ignore"):
        return float(np.sqrt(np.mean(np.square(values)))) if values.size else 0.0


def _averaged(centre: _Centre, slopes: Mapping[str, ByReplica]) -> Gradient:
    if not all(map(len, slopes.values())):
        raise ValueError("no replica is left a step away from these parameters: all diverged or were absorbed")
    means = {name: slope.mean(0) for name, slope in slopes.items()}
    with np.errstate(over="ignore"):
        errors = {name: slope.std(0) / np.sqrt(len(slope) - 1 or np.nan) for name, slope in slopes.items()}
    return Gradient(centre.loss, plain(means), plain(errors), int(centre.counted.sum()))


def _agree(estimates: Gradient) -> bool:
    """Tell whether the slopes from a wide step and from a finer one agree within their noise.

    Noise grows as the step shrinks. So a larger error of the wide step comes from outliers, and excuses nothing.
    """
    means, (wide, finer) = np.array(list(estimates.gradient.values())), np.nan_to_num(list(estimates.stderr.values()))
    with np.errstate(over="ignore"):
        noise = 4 * (np.minimum(wide, finer) + finer)
    return bool(np.all(abs(means[0] - means[1]) <= 0.01 * abs(means).max() + noise))
