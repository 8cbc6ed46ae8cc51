"""The test for replicas that lie apart in groups, as on different attractors. A wide spread alone is no doubt."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool, Float

from jaxsim.diagnostics.halves import Average, in_words, mean_and_error
from jaxsim.results.doubt import NOT_ALIKE, Doubt

NEIGHBOURS = (2, 3, 4, 6, 10)
"""How many replicas on each side a gap is compared with."""

LISTED = 4


def find_groups(average: Average, chance: float, drifts: bool = False) -> Iterator[tuple[int, Doubt]]:
    """Yield a doubt for each point whose replicas fall into groups. It tells of the entry that shows the widest gap."""
    noise = abs(average.second - average.first) / 2
    spread = mean_and_error(average.whole)[1] * np.sqrt(np.isfinite(average.whole).sum(-1))
    places = np.argwhere(spread > np.maximum(mean_and_error(noise)[0], average.slack / 8))
    whole, noise, slack = (array[*places.T] for array in (average.whole, noise, average.slack))
    if not len(places):
        return
    # A replica that changes its attractor within the run would bridge the gap, so the most restless are set aside.
    last = np.maximum(0.9 * np.isfinite(noise).sum(1, keepdims=True) - 0.5, 0).astype(int)
    usual = np.take_along_axis(np.sort(noise), last, 1)
    ranked = np.sort(np.where(noise <= usual, whole, np.nan))
    gaps = np.diff(ranked)
    apart = _unlikely_gaps(ranked, chance) & (gaps > 3 * usual + 2 * slack[:, None])

    done = set()
    widths = np.where(apart, gaps, 0).max(1, initial=0) / spread[*places.T]
    for row in sorted(np.flatnonzero(apart.any(1)), key=lambda row: -widths[row]):
        point, entry = places[row]
        if point not in done and len(groups := _split(whole[row], ranked[row], apart[row])) > 1:
            done.add(point)
            yield point, Doubt(NOT_ALIKE, _advice(average.about(entry), groups, drifts), average.name)


def _unlikely_gaps(ranked: Float[np.ndarray, "rows replicas"], chance: float) -> Bool[np.ndarray, "rows gaps"]:
    """Tell which gaps between the sorted values are too wide to be chance.

    Among 2n evenly strewn values, the middle gap takes the share q of their span with the chance (1 - q)²ⁿ⁻².
    """
    count, gaps = ranked.shape[1], np.diff(ranked)
    unlikely = np.zeros(gaps.shape, bool)
    for side in (side for side in NEIGHBOURS if 2 * side <= count):
        middle, span = slice(side - 1, count - side), ranked[:, 2 * side - 1 :] - ranked[:, : count - 2 * side + 1]
        unlikely[:, middle] |= (1 - gaps[:, middle] / span) ** (2 * side - 2) < chance / count / len(NEIGHBOURS)
    return unlikely


def _split(values: np.ndarray, ranked: np.ndarray, apart: np.ndarray) -> list[np.ndarray]:
    """Split the values at those gaps that the restless replicas leave nearly empty too.

    A gap must also be wide beside the whole range.
    """
    values, gaps = np.sort(values[np.isfinite(values)]), np.diff(ranked)
    apart = apart & (gaps > np.ptp(values) / 100)
    low, width = ranked[:-1][apart], gaps[apart]
    below, cuts, above = np.searchsorted(values, low + np.array([[0.1], [0.5], [0.9]]) * width)
    return np.split(values, cuts[3 * (above - below) < np.minimum(below, len(values) - above)])


def _advice(lead: str, groups: list[np.ndarray], drifts: bool) -> str:
    """Describe the groups and the remedy. A variable that drifts has no attractor, so `find_attractors` is left out."""
    total, largest = sum(map(len, groups)), sorted(groups, key=len, reverse=True)[:LISTED]
    listed = ", ".join(f"{100 * len(group) / total:.3g}% at {in_words(group)}" for group in largest)
    remedy = "Select" if drifts else "find_attractors averages each by itself. Or start in one basin, or select"
    return (
        f"{lead} replicas fall into {len(groups)} groups: {listed}. The mean belongs to none of them. "
        f"{remedy} a group with result.where(...)."
    )
