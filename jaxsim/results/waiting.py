"""The mean of waiting times, some of which had not ended when the run did."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

TREND = 2.8
"""In standard errors: the largest trend of a rate of stopping that counts as constant."""

FEWEST = 5
"""A mean that is mostly extrapolated needs at least so many replicas that have stopped."""


class Waiting(NamedTuple):
    terms: Float[np.ndarray, " replicas"]
    """A term for each replica. Their mean is the estimate, and their scatter gives its error."""
    doubt: str = ""


def mean_wait(waited: Float[np.ndarray, " replicas"], stopped: Bool[np.ndarray, " replicas"]) -> Waiting:
    """Estimate the mean of waiting times, of which only those that have `stopped` are complete.

    Those still waiting are taken to go on stopping at the rate of the longest last stretch with a constant rate.
    """
    count, times = len(waited), waited[stopped]
    if not np.any(times > 0) or len(times) < min(FEWEST, count / 4):
        who = f"Only {len(times)} of {count} replicas" if np.any(times > 0) else "No replica"
        bound = f"{who} stopped within the run. The mean is at least {waited.mean():.4g}. Raise steps."
        return Waiting(np.full(count, np.nan), bound)
    starts = [start for start in (0, *np.quantile(times, (0.25, 0.5, 0.75), method="lower")) if start < times.max()]
    steady = [start for start in starts if abs(_trend(waited[waited > start], times[times > start], start)) < TREND]
    start = steady[0] if steady else starts[-1]

    exposed, ended = np.maximum(waited - start, 0), stopped & (waited > start)
    rest, share = exposed.sum() / ended.sum(), 1 - stopped.mean()
    terms = waited + ~stopped * rest + share / ended.mean() * (exposed - rest * ended)
    mean, stderr = terms.mean(), terms.std() / np.sqrt(count - 1 or np.nan)

    shown = steady and (start == 0 or waited.max() - start > rest)
    if not share * rest > stderr or (shown and share * rest < mean / 2):
        return Waiting(terms)
    return Waiting(
        terms,
        f"{share:.0%} of the replicas were still waiting at the end, and the run does not show that they go on "
        f"stopping at a constant rate. The mean is at least {waited.mean():.4g}; the rest is a guess. Raise steps.",
    )


def _trend(waited: Float[np.ndarray, " replicas"], times: Float[np.ndarray, " stops"], start: float) -> float:
    """Return the trend of the rate of stopping, in standard errors, by Laplace's test.

    At a constant rate, the stops lie evenly along the time that all replicas together waited.
    """
    waited = np.sort(waited) - start
    sums, middles = np.concatenate([[0], np.cumsum(waited)]), times - start - 0.5
    shorter = np.searchsorted(waited, middles)
    shares = (sums[shorter] + (len(waited) - shorter) * middles) / sums[-1]
    return (shares.mean() - 0.5) * np.sqrt(12 * len(times))
