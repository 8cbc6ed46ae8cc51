"""The tests that compare the halves of a run: with each other, and with the whole."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy import special

from jaxsim.results.allowances import errors_of, is_tolerated, is_wrong
from jaxsim.results.doubt import BIASED, NOT_CONVERGED, NOT_INDEPENDENT, Doubt, place_of
from jaxsim.typeset import with_error

Values = Float[np.ndarray, "points entries replicas"]
ByEntry = Float[np.ndarray, "points entries"]

SLOW = 10
"""A drift that has hardly slowed within the run is taken to go on for so many times the gap between the halves."""


class Average(NamedTuple):
    """One variable of a group's replicas, which is NaN for those that do not count."""

    name: str
    labels: dict[str, np.ndarray]
    """The labels of the entries along each axis."""
    whole: Values
    first: Values
    second: Values
    share: Float[np.ndarray, "points 1 replicas"]
    """The first half's share of the steps."""
    slacks: Values
    """By how much the halves may differ on average, although the replicas agree that they do."""
    sizes: Values
    """The size of the quantity, which is more than that of its mean if it swings about zero."""
    opening: Values
    """The values over a shorter first part of the run, or NaN."""
    opening_share: Float[np.ndarray, "points 1 replicas"]

    @property
    def slack(self) -> ByEntry:
        return mean_and_error(self.slacks)[0]

    def of_first(self, replicas: int) -> "Average":
        return Average(self.name, self.labels, *(values[..., :replicas] for values in self[2:]))  # type: ignore[call-overload]

    def about(self, entry: int) -> str:
        name = place_of({axis: labels[entry].item() for axis, labels in self.labels.items()})
        return f"For {name}, the" if name else "The"


class Drift(NamedTuple):
    """An average that is not the same in all parts of its run."""

    doubt: Doubt
    is_transient: bool
    """Whether it changes with time. Else it is a function of time means, and is biased by the shortness of the run."""
    is_slow: bool
    """Whether it has hardly slowed within the run."""
    is_tolerated: bool
    errors: Mapping[str, Any]
    """The doubt's `errors`, by what this run has shown."""
    lasting_errors: Mapping[str, Any]
    """The same, if shorter runs have drifted too, so that a slow drift must be expected to go on."""


def mean_and_error(values: Float[np.ndarray, "*batch replicas"]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the mean of the finite values along the last axis, its standard error, and their number."""
    known = np.isfinite(values)
    count = known.sum(-1)
    mean = np.sum(values, -1, float, where=known) / count
    scatter = np.sum((values - mean[..., None]) ** 2, -1, where=known)
    return mean, np.sqrt(scatter / count / (count - 1)), count


def in_words(values: Float[np.ndarray, " replicas"]) -> str:
    mean, error, _ = mean_and_error(values)
    return with_error(float(mean), float(error))


def is_significant(values: Float[np.ndarray, "*batch replicas"], chance: float) -> Bool[np.ndarray, "*batch"]:
    """Tell whether the mean of the values differs from zero, by Student's test."""
    mean, error, count = mean_and_error(values)
    counts, places = np.unique(count, return_inverse=True)
    return abs(mean) > -special.stdtrit(counts - 1, chance / 2)[places].reshape(count.shape) * error


def compare_halves(
    average: Average, chance: float, dependent: str, has_drifted: bool = False
) -> Iterator[tuple[int, Drift]]:
    """Yield each point whose average drifts, is biased, or holds an early transient.

    `dependent` says why all replicas are one, if that is known. If a shorter run `has_drifted`, the last few replicas
    that still do count as well, although so few can hardly be significant.
    """
    whole, first, second, share, opening = average.whole, average.first, average.second, average.share, average.opening
    (mean, error, count), slack = mean_and_error(whole), average.slack
    change, change_error, _ = mean_and_error(second - first)
    # A function of time means has a bias of order 1/T, which is twice as large in the halves.
    excess = share * first + (1 - share) * second - whole
    bias, bias_error, _ = mean_and_error(excess)
    rounding = 1e-5 * (np.maximum(abs(mean), abs(change)) + error * np.sqrt(count))
    biased = is_significant(excess, chance) & (abs(bias) > np.maximum(error, rounding + slack / 2))
    is_carried = has_drifted and abs(change) > 3 * np.median(np.nan_to_num(abs(second - first)), -1)
    drifting = (is_significant(second - first, chance) | is_carried) & (abs(change) > slack)
    # A brief transient stands out far better from the noise of the opening than from that of a half.
    additions = (opening - whole) * average.opening_share / (1 - average.opening_share)
    added = mean_and_error(additions)[0]
    added -= added.clip(np.minimum(bias, 0), np.maximum(bias, 0))  # Up to the whole bias is in it too.
    early = (
        is_significant(additions, chance)
        & is_significant(additions - excess, chance)
        & (abs(added) > np.maximum(error, slack))
    )
    if dependent:
        drifting, early = drifting | ((count > 1) & (abs(change) > slack / 4)), np.zeros_like(early)
    if not (failed := drifting | biased | early).any():
        return

    size = np.fmax(abs(mean), mean_and_error(average.sizes)[0])
    of_drift = abs(change) if dependent else abs(change) / 2  # One orbit's halves are all that shows its error.
    shown = np.max([np.where(*pair, 0) for pair in [(drifting, of_drift), (early, abs(added)), (biased, abs(bias))]], 0)
    is_slow = drifting & (not dependent) & (abs(mean_and_error(first - opening)[0]) < abs(change))
    feared = np.where(is_slow, np.maximum(SLOW * abs(change), shown), shown)
    surely = shown - 2 * np.where(drifting, change_error / 2, bias_error)
    errors, lasting = (
        np.where(is_wrong(least, error, size), np.inf, likely) for likely, least in [(shown, surely), (feared, feared)]
    )
    large = ~is_tolerated(feared, error, size)
    ranks = np.where(failed, 1 + large - 1 / (2 + np.nan_to_num(abs(change) / change_error)), 0)
    for point in np.flatnonzero(failed.any(1)).tolist():
        at = point, int(np.argmax(ranks[point]))
        lead, halves = average.about(at[1]), [in_words(half[at]) for half in (first, second)]
        evidence = f"{lead} run's first half gives {halves[0]}, and its second {halves[1]}."
        if early[at] and not drifting[at]:
            part = np.nanmax(average.opening_share[point], initial=0)
            evidence = f"{lead} run's first {part:.0%} give {in_words(opening[at])}, and its second half {halves[1]}."
        is_transient = bool(early[at] or drifting[at]) and not (
            biased[at] and abs(bias[at]) > abs(change[at]) and not early[at]
        )
        if dependent:
            kind, advice = NOT_INDEPENDENT, f"{evidence} {dependent}"
        elif not is_transient:
            kind = BIASED
            advice = (
                f"{lead} whole run gives {in_words(whole[at])}, and its halves {mean[at] + bias[at]:.5g} "
                f"on average. So a function of time means is still off by about {bias[at]:.2g}. Raise steps."
            )
        else:
            same = " All replicas give the same, so give them other starts too." if change_error[at] == 0 else ""
            kind, advice = NOT_CONVERGED, f"{evidence} Raise burn_in and steps.{same}"
        both = (errors_of(sizes[point], average.labels) for sizes in (errors, lasting))
        yield (
            point,
            Drift(Doubt(kind, advice, average.name), is_transient, bool(is_slow[point].any()), not large[at], *both),
        )
