"""The grouping of replicas whose features agree within their own noise, by SciPy's hierarchical clustering."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Float, Int

from jaxsim.analyses.attractors.features import Features, Rows
from jaxsim.results.doubt import NOT_CONVERGED, UNRESOLVED, Doubt

REACH = 5.0
"""Within so many times the noise, two values of a feature are alike."""

MOST = 256
"""The most attractors that are told apart at one point of a sweep."""

FEWEST = 5
"""The fewest replicas that must lie on each side of a gap for it to part a group."""

SAMPLE = 600
"""The number of replicas clustered at once. The others join the groups that those form, or make the next sample."""


class Centre(NamedTuple):
    features: Float[np.ndarray, " features"]
    noise: Float[np.ndarray, " features"]


def grouped(features: Features) -> tuple[Int[np.ndarray, " replicas"], list[Doubt]]:
    """Return each replica's attractor, from 0 for the commonest, or -1 past `MOST`; and the doubts."""
    late, noise = features.late, features.noise
    centres: list[Centre] = []
    waiting = np.random.default_rng(0).permutation(len(late))
    while len(waiting) and len(centres) < MOST:
        sample, waiting = waiting[:SAMPLE], waiting[SAMPLE:]
        for centre in _clusters(late[sample], noise[sample]):
            # What is still on its way to a quieter group has the noise to show it.
            if len(centres) < MOST and not any(_distance(*centre, other) < REACH for other in centres):
                centres.append(centre)
                waiting = waiting[_distance(late[waiting], noise[waiting], centre) >= REACH]

    apart = np.array([_distance(late, noise, centre) for centre in centres])
    placed = (apart.min(0) < REACH) | (len(centres) < MOST)
    ends, beginnings = (_nearest(values, noise, centres) for values in (features.last, features.early))
    counts = np.bincount(ends[placed], minlength=len(centres))
    found = [centre for centre, count in zip(centres, counts, strict=True) if count]
    doubts = _doubts(found, counts[counts > 0], int(np.sum(placed & (ends != beginnings))), len(late))
    groups = [
        part for place in np.flatnonzero(counts) for part in _parted(features, np.flatnonzero(placed & (ends == place)))
    ]
    groups.sort(key=lambda members: (-len(members), *np.median(late[members], 0)))
    numbers = np.full(len(late), -1)
    for number, members in enumerate(groups[:MOST]):
        numbers[members] = number
    return numbers, list(doubts)


def _parted(features: Features, members: Int[np.ndarray, " members"]) -> list[Int[np.ndarray, " members"]]:
    """Split a group's members at each clean gap in a feature, and return the parts.

    The broken turns of a cycle scatter the windows far more than the replicas, so their noise can hide such a gap.
    """
    if len(members) < 2 * FEWEST:
        return [members]
    ranked = np.sort(features.late[members], 0)
    low, high = ranked[FEWEST - 1 : -FEWEST], ranked[FEWEST : 1 - FEWEST]
    gaps, floor, noise = high - low, *(np.median(level[members], 0) for level in (features.floor, features.noise))
    clean = (gaps > np.maximum(noise, 3 * floor)) & (gaps > 2 * np.maximum(low - ranked[0], ranked[-1] - high))
    if not clean.any():
        return [members]
    place, feature = np.argwhere(clean)[0]
    below = features.late[members, feature] <= low[place, feature]
    return _parted(features, members[below]) + _parted(features, members[~below])


def _distance(values: np.ndarray, noise: np.ndarray, centre: Centre) -> np.ndarray:
    return np.max(abs(values - centre.features) / np.maximum(noise, centre.noise), -1)


def _nearest(values: Rows, noise: Rows, centres: list[Centre]) -> Int[np.ndarray, " replicas"]:
    """Return the index of each replica's nearest centre.

    One measure serves for all centres, or else a noisy attractor would seem near to everything.
    """
    noise = noise + np.ptp([centre.features for centre in centres], axis=0) / 20
    return np.argmin([np.sum(((values - centre.features) / noise) ** 2, 1) for centre in centres], 0)


def _clusters(values: Rows, noise: Rows) -> list[Centre]:
    """Return the clusters' centres, the quietest first. A small cluster's noise is less certain, so it counts more."""
    labels = np.ones(len(values))
    if len(values) > 1:
        apart = [
            np.max(abs(values[at:] - values[at - 1]) / np.minimum(noise[at:], noise[at - 1]), 1)
            for at in range(1, len(values))
        ]
        tree = scipy.cluster.hierarchy.linkage(np.concatenate(apart), "average")
        labels = scipy.cluster.hierarchy.fcluster(tree, REACH, "distance")
    members = [labels == label for label in np.unique(labels)]
    members.sort(key=lambda mask: np.log(np.median(noise[mask], 0)).mean() + mask.sum() ** -0.5)
    return [Centre(np.median(values[mask], 0), np.median(noise[mask], 0)) for mask in members]


def _doubts(centres: list[Centre], counts: Int[np.ndarray, " groups"], moved: int, replicas: int) -> Iterator[Doubt]:
    values, noise = map(np.array, zip(*centres, strict=True))
    close = np.array([np.sum(_distance(values, noise, centre) < 2 * REACH) > 1 for centre in centres])
    alone = int(np.sum(counts == 1)) + replicas - counts.sum()
    causes = "A conserved quantity, a free phase or quenched disorder gives each start an end of its own."
    if alone > max(1, replicas / 100):
        advice = (
            f"{alone} of {replicas} replicas are in no group with another, so about that share of all starts leads to "
            f"attractors that were not found. {causes} If there is none, raise replicas and burn_in."
        )
        yield Doubt(UNRESOLVED, advice, "fraction")
    elif close.any():
        advice = (
            f"{close.sum()} groups lie close to others, and may be parts of one. {causes} "
            "If there is none, raise burn_in and steps."
        )
        yield Doubt(UNRESOLVED, advice, "fraction")
    if moved > 0.25 * replicas**0.5 or moved >= 2 * counts.min():
        advice = (
            f"{moved} of {replicas} replicas began the measured steps nearer to another group than they ended. "
            "A group may be a long transient, or noise may carry replicas between them. Raise burn_in."
        )
        yield Doubt(NOT_CONVERGED, advice, "fraction")
