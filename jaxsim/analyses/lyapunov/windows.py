"""What the parts of a run tell of its exponents.

A sum of logarithms is λt + b(t) - b(0), with a bounded b that depends on where the orbit is. Replicas on a cycle, or
from one start, share that end term, so their scatter does not show it. The sums at a few marks do.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxsim.diagnostics.halves import Drift, is_significant, mean_and_error
from jaxsim.diagnostics.verdict import Measured
from jaxsim.ensemble.collect import Column
from jaxsim.execute.marks import Halves
from jaxsim.results.allowances import TOLERATED, WRONG_ERRORS, WRONG_SHARE
from jaxsim.results.doubt import IN_THE_ERROR, Doubt

Exponents = Float[np.ndarray, "lanes vectors"]

END = 10
"""The largest b(t) - b(0) that passes for an end term, and not for a lack of convergence."""


class Windows(NamedTuple):
    """Exponents per step, in one order, of the whole run and of its parts."""

    whole: Exponents
    parts: Halves
    steps: int

    def halves(self) -> tuple[Exponents, Exponents]:
        """Return the exponents of each half of the run. Each is sorted by itself, so that the bias of sorting shows."""
        return -np.sort(-self.parts.averages[:, 1]), -np.sort(-self.parts.averages[:, 0])

    def end_term(self, counted: Bool[np.ndarray, " lanes"], replicas: int) -> Exponents:
        """Return the error that each point's replicas share, with that of rounding."""
        strays = np.where(counted[:, None, None], self._strays(), np.nan)
        strays = np.moveaxis(strays.reshape(-1, replicas, *strays.shape[1:]), 1, -1)
        with np.errstate(all="ignore"):
            shared, _, count = mean_and_error(strays)
            # Two or three replicas make hardly anything significant.
            seen = (is_significant(strays, 5e-4) | ((count > 0) & (count < 4))).any(1)
            size = np.nan_to_num(2 * np.sqrt(mean_and_error(shared.swapaxes(1, 2) ** 2)[0]), nan=1)
        size = np.where(seen | (count == 0).all(1), size, 0).repeat(replicas, 0)
        rounding = np.finfo(self.whole.dtype).eps * (1 + abs(np.nan_to_num(self.whole, neginf=0)))
        return (size / self.steps + rounding).astype(self.whole.dtype)

    def are_steady(self) -> Bool[np.ndarray, "lanes vectors"]:
        """Tell whether each sum grows so evenly, as near a fixed point, that its exponent is not zero however small."""
        with np.errstate(all="ignore"):
            stray = np.sqrt(mean_and_error(self._strays().swapaxes(1, 2) ** 2)[0])
        return abs(self.whole) * self.steps > 30 * stray + 0.05

    def measured(self, column: Column, unit: Float[np.ndarray, "lanes 1"], sound: np.ndarray) -> Measured:
        first, second = (np.where(sound, half / unit, np.nan) for half in self.halves())
        return Measured("exponents", column, first, second, self.shares(), self.slack(self.whole) / unit)

    def shares(self) -> Float[np.ndarray, " lanes"]:
        return self.parts.times[:, 0] / self.steps

    def slack(self, rates: np.ndarray) -> np.ndarray:
        return np.maximum(2 * END / self.steps, 0.01 * abs(rates))

    def local_rates(self) -> tuple[Float[np.ndarray, "lanes windows"], Float[np.ndarray, "lanes windows"]]:
        """Return the largest exponent between each two marks, in the order of time, and the middles of those."""
        known = np.flatnonzero(np.isfinite(self.parts.times).all(0))
        known = known[np.argsort(self.parts.times[0, known])]
        times = np.pad(self.parts.times[:, known].astype(float), [(0, 0), (1, 1)], constant_values=(0, self.steps))
        times[:, 0] = 0
        means = np.column_stack([np.zeros(len(times)), self.parts.averages[:, 1 + known, 0], self.whole[:, 0]])
        return np.diff(means * times) / np.diff(times), (times[:, 1:] + times[:, :-1]) / 2

    def _strays(self) -> Float[np.ndarray, "lanes marks vectors"]:
        """Return how far each sum is from a straight line."""
        with np.errstate(invalid="ignore"):
            return (self.parts.averages[:, 1:] - self.whole[:, None].astype(float)) * self.parts.times[..., None]


def end_term_columns(windows: Windows, counted: np.ndarray, replicas: int, unit: np.ndarray) -> dict[str, Column]:
    """Return as columns the exponents per `unit` of time, and the error that `summarize` adds to their scatter."""
    index = {"index": np.arange(1, windows.whole.shape[1] + 1)}
    return {
        "exponents": Column(windows.whole / unit, index, {"shared_error": "end_term"}),
        "end_term": Column(windows.end_term(counted, replicas) / unit, index, {"summary": "none"}),
    }


def wanting_steps(
    windows: Windows, counted: Bool[np.ndarray, " lanes"], per_point: int, lanes: int
) -> Iterator[tuple[int, Drift]]:
    """Yield each point at which, by its first lanes, the end term makes most of the error of an exponent.

    That is worth a longer run if it passes 1% of an exponent that is clearly not zero. So is a largest exponent that
    creeps one way throughout, as the orbit does towards a distant rest; unless it only falls off as under shear.
    """
    first = counted & (np.arange(len(counted)) % per_point < lanes)
    columns = end_term_columns(windows, first, per_point, np.ones(()))
    (mean, error, _), (term, _, _) = (
        mean_and_error(np.where(first[:, None], it.values, np.nan).reshape(-1, per_point, it.values.shape[1]).mT)
        for it in (columns["exponents"], columns["end_term"])
    )
    is_large = (term > np.fmax(error, WRONG_SHARE * abs(mean))) & (abs(mean) > WRONG_ERRORS * term)
    rates, middles = (
        np.where(first[:, None], it, np.nan).reshape(-1, per_point, it.shape[1]).mT for it in windows.local_rates()
    )
    change, (rates, middles) = rates[:, -1] - rates[:, 0], (mean_and_error(it)[0] for it in (rates, middles))
    slopes = np.diff(rates) / np.diff(middles)
    is_shear = (rates > 0).all(1) & (abs(slopes[:, -1:]) < abs(slopes[:, :1]) / 2).all(1)
    creeps = (abs(np.sign(slopes).sum(1)) == max(slopes.shape[1], 3)) & ~is_shear & is_significant(change, 1e-4)
    creeps &= abs(mean_and_error(change)[0]) > np.fmax(TOLERATED * abs(mean[:, 0]), 1e-6 / windows.steps)
    doubt = Doubt(IN_THE_ERROR, "The replicas share much of the exponents' error.", "exponents")
    for point in np.flatnonzero(is_large.any(1) | creeps).tolist():
        yield point, Drift(doubt, bool(creeps[point]), False, False, {}, {})
