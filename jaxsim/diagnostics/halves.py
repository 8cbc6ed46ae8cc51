"""The tests that compare the halves of a run: with each other, and with the whole."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy import special

from jaxsim.results.doubt import BIASED, NOT_CONVERGED, NOT_INDEPENDENT, Doubt
from jaxsim.typeset import with_error

Values = Float[np.ndarray, "points entries replicas"]
ByEntry = Float[np.ndarray, "points entries"]


class Average(NamedTuple):
    """One variable of a group's replicas, which is NaN for those that do not count."""

    name: str
    entry: Callable[[int], str]
    """A function that returns the words for an entry in a message, given its index."""
    whole: Values
    first: Values
    second: Values
    share: Float[np.ndarray, "points 1 replicas"]
    """The first half's share of the steps."""
    slack: ByEntry
    """By how much the halves may differ, although the replicas agree that they do."""
    opening: tuple[Values, Float[np.ndarray, "points 1 replicas"]] | None = None
    """The values over a shorter first part of the run, and that part's share of the steps."""

    def about(self, entry: int) -> str:
        return f"For {name}, the" if (name := self.entry(entry)) else "The"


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


def compare_halves(average: Average, chance: float, dependent: str) -> Iterator[tuple[int, Doubt]]:
    """Yield a doubt for each point whose average drifts, is biased, or holds an early transient.

    `dependent` says why all replicas are one, if that is known.
    """
    _, _, whole, first, second, share, slack, opening = average
    mean, error, count = mean_and_error(whole)
    change, change_error, _ = mean_and_error(second - first)
    # A function of time means has a bias of order 1/T, which is twice as large in the halves.
    excess = share * first + (1 - share) * second - whole
    bias = mean_and_error(excess)[0]
    size = np.maximum(abs(mean), abs(change)) + error * np.sqrt(count)
    biased = is_significant(excess, chance) & (abs(bias) > np.maximum(2 * error, 1e-5 * size + slack / 2))
    drifting = is_significant(second - first, chance) & (abs(change) > slack)
    if dependent:
        drifting |= (count > 1) & (abs(change) > slack / 4)
    early = np.zeros_like(drifting)
    if opening is not None and not dependent:
        # A brief transient stands out far better from the noise of the opening than from that of a half.
        added = (opening[0] - whole) * opening[1] / (1 - opening[1])
        early = is_significant(added, chance) & (abs(mean_and_error(added)[0]) > np.maximum(2 * error, slack))

    failed = drifting | biased | early
    for point in np.flatnonzero(failed.any(1)).tolist():
        entry = int(np.argmax(np.where(failed, np.nan_to_num(abs(change) / change_error) + 1, 0)[point]))
        at, lead = (point, entry), average.about(entry)
        halves = [in_words(half[at]) for half in (first, second)]
        evidence = f"{lead} run's first half gives {halves[0]}, and its second {halves[1]}."
        if opening is not None and not drifting[at]:
            part, value = np.nanmax(opening[1][point], initial=0), in_words(opening[0][at])
            evidence = f"{lead} run's first {part:.0%} give {value}, and its second half {halves[1]}."
        if dependent:
            kind, advice = NOT_INDEPENDENT, f"{evidence} {dependent}"
        elif biased[at] and (not drifting[at] or abs(bias[at]) > abs(change[at])):
            kind = BIASED
            advice = (
                f"{lead} whole run gives {in_words(whole[at])}, and its halves {mean[at] + bias[at]:.5g} "
                f"on average. So a function of time means is still off by about {bias[at]:.2g}. Raise steps."
            )
        else:
            same = " All replicas give the same, so give them other starts too." if change_error[at] == 0 else ""
            kind, advice = NOT_CONVERGED, f"{evidence} Raise burn_in and steps.{same}"
        yield point, Doubt(kind, advice, average.name)
