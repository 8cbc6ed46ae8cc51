"""All tests of a run, from the evidence that its analysis has gathered."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxsim.diagnostics import forcing, jumps, rounding, time_step
from jaxsim.diagnostics.groups import find_groups
from jaxsim.diagnostics.halves import Average, compare_halves, mean_and_error
from jaxsim.diagnostics.idle import idle_parameters, ramped_frequencies
from jaxsim.diagnostics.randomness import Randomness
from jaxsim.diagnostics.replay import Replay, Rows, Witnesses
from jaxsim.dynamics.driven import Driven
from jaxsim.ensemble.collect import Column
from jaxsim.ensemble.groups import Group
from jaxsim.ensemble.plan import Plan
from jaxsim.numerics.precision import wider_floats
from jaxsim.results.doubt import NOT_ALIKE, NOT_CONVERGED, ROUNDING, UNCHECKED, Doubt, as_attribute, place_of

CHANCE = 0.004
"""The chance that a sound call fails a comparison of its halves. Its points and variables share it."""

VANISHED = 1e-7

MOST_VALUES = 2**24
"""The most values of one variable that are tested. Past that, only some of a vector's entries are."""

Means = Float[np.ndarray, "points vectors"]
Found = tuple[int | None, Doubt]
"""A doubt, after the index of its point in the group, or after None if it holds for all points."""


class Measured(NamedTuple):
    """A variable that is an average over time, with its values over the halves of the run."""

    name: str
    column: Column
    first: Float[np.ndarray, "lanes ..."]
    second: Float[np.ndarray, "lanes ..."]
    shares: Float[np.ndarray, " lanes"]
    """The first half's share of the steps."""
    slack: Float[np.ndarray, "lanes ..."] | None = None
    """By how much the halves may differ in any case. By default that suits a plain mean."""
    opening: tuple[Float[np.ndarray, "lanes ..."], Float[np.ndarray, " lanes"]] | None = None
    """The values over a shorter first part of the run, and that part's share of the steps."""
    drifts: bool = False
    """Whether the variable's halves are meant to differ."""


class Evidence(NamedTuple):
    """What an analysis knows of one group, beside its results."""

    counted: Bool[np.ndarray, " lanes"]
    averages: Sequence[Measured] = ()
    witnesses: Witnesses | None = None
    closed: Bool[np.ndarray, " lanes"] | None = None
    """Which chaotic orbits rounding has closed, if the analysis looks for that."""
    exponents: Float[np.ndarray, "lanes vectors"] | None = None
    doubts: Sequence[Found] = ()
    """The doubts that the analysis has found itself."""
    sections: Mapping[str, Float[np.ndarray, " lanes"]] = {}
    """The relative errors of the variables that are interpolated between steps."""


def scrutinise(plan: Plan, evidence: Sequence[Evidence]) -> dict[str, Any]:
    """Make all tests of a run, and return the result's attributes `doubts` and `closed_orbits`."""
    if not plan.check:
        return {"doubts": as_attribute([Doubt(UNCHECKED, "The call had check=False.")])}
    tests = sum(measured.first.size for gathered in evidence for measured in gathered.averages) / plan.replicas
    doubts: dict[Any, Doubt] = {}
    attributes: dict[str, Any] = {}
    for group, gathered in zip(plan.groups, evidence, strict=True):
        with np.errstate(all="ignore"):
            found, closed = _of_group(plan, group, gathered, CHANCE / max(tests, 1))
        if gathered.closed is not None:
            attributes["closed_orbits"] = attributes.get("closed_orbits", 0) + closed
        for place, doubt in found:
            if place is None:
                doubts[doubt[:3]] = doubt
            else:
                point = group.points[place]
                doubts.setdefault((point, doubt.kind, doubt.variable), doubt._replace(point=plan.sweep.point(point)))
    return attributes | {"doubts": as_attribute(doubts.values())}


def _of_group(plan: Plan, group: Group, evidence: Evidence, chance: float) -> tuple[list[Found], int]:
    """Return a group's doubts, causes before their effects, and the number of orbits that rounding has closed."""
    randomness = Randomness(plan, group)
    compared = list(_of_averages(plan, group, evidence, randomness, chance))
    drifting, grouped = (
        [place for place, doubt in compared if place is not None and doubt.kind == kind]
        for kind in (NOT_CONVERGED, NOT_ALIKE)
    )
    closed = np.zeros(len(group.points), int) if evidence.closed is None else _closed_counts(plan, evidence.closed)
    replayed: list[Found] = []
    if (witnesses := evidence.witnesses) is not None:
        owners = np.flatnonzero(evidence.counted[witnesses.lanes])
        exponents = None if evidence.exponents is None else _means(evidence.exponents, evidence.counted, plan.replicas)
        try:
            replay = Replay(plan, group, witnesses)
            replayed += _of_orbits(replay, owners, exponents, randomness.in_steps, drifting, grouped)
            closed = rounding.closed_by_rounding(replay, owners, closed)
        except Exception as error:  # A finished run must not be lost to a model that will not step in float64.
            cause = f"{type(error).__name__}: {error}".splitlines()[0][:200]
            replayed += [
                (None, Doubt(UNCHECKED, f"The steps could not be repeated in float64 to test them ({cause})."))
            ]
    for name, misses in evidence.sections.items():
        misses = np.where(evidence.counted, misses, 0).reshape(-1, plan.replicas)
        replayed += time_step.coarse_sections(name, misses, randomness.in_steps)
    of_settings = *idle_parameters(plan, group), *ramped_frequencies(plan, group)
    shared: list[Found] = [(None, doubt) for doubt in (*randomness.doubts(), *of_settings)]
    shared += [(None, doubt) for doubt in forcing.doubts_of_the_clock(plan, group) if group.model._is_timed()]
    return [*shared, *_closed(closed), *replayed, *evidence.doubts, *compared], int(closed.sum())


def _closed_counts(plan: Plan, closed: Bool[np.ndarray, " lanes"]) -> Int[np.ndarray, " points"]:
    """Return each point's number of closed orbits, or 0 unless over a tenth of its orbits are closed."""
    counts = closed.reshape(-1, plan.replicas).sum(1)
    return np.where(counts > plan.replicas / 10, counts, 0)


def _closed(counts: Int[np.ndarray, " points"]) -> Iterator[Found]:
    for place in np.flatnonzero(counts).tolist():
        advice = (
            f"{counts[place]} orbits repeat exactly in float32, with long periods. If the model is chaotic, rounding "
            f"has closed them, and means can be off by many times their errors; use {wider_floats()}."
        )
        yield place, Doubt(ROUNDING, advice)


def _of_averages(
    plan: Plan, group: Group, evidence: Evidence, randomness: Randomness, chance: float
) -> Iterator[Found]:
    for measured in evidence.averages:
        if np.isnan(measured.shares).any():
            yield None, Doubt(UNCHECKED, "The checkpoint had no record of the run's halves. One twice as long will.")
        average = _average(plan, group, evidence.counted, measured, randomness.in_steps)
        yield from () if measured.drifts else compare_halves(average, chance, randomness.one_replica())
        yield from find_groups(average, chance, measured.drifts)


def _of_orbits(
    replay: Replay, owners: Rows, exponents: Means | None, noisy: bool, drifting: list[int], grouped: list[int]
) -> Iterator[Found]:
    timed = replay.group.model._is_timed()
    if owners.size:
        yield from () if replay.group.model._period() is None else forcing.wrong_periods(replay, owners)
        yield from () if timed else rounding.unstable_ties(replay, owners)
        if replay.plan.dtype == "float32":
            yield from rounding.lost_increments(replay, owners, drifting)
            yield from () if noisy or timed else rounding.merged_orbits(replay, owners)
    if replay.group.model.time_step() is not None:
        if replay.retakes or (not replay.has_past and not noisy):
            yield from _of_flow(replay, owners, exponents, grouped)
    elif exponents is not None and not timed:
        # A map's exponents are right whatever its jumps, but they may then say nothing of its chaos.
        blind = np.isneginf(exponents[:, 0])
        suspect = blind | (abs(exponents) < 1e-6).all(1) | (noisy & (exponents[:, 0] < 1e-3))
        if (owners := owners[suspect[replay.points[owners]]]).size:
            yield from jumps.jumps_of_map(replay, owners, blind)


def _of_flow(replay: Replay, owners: Rows, exponents: Means | None, grouped: list[int]) -> Iterator[Found]:
    """Yield the doubts of a flow's steps, tested where the orbits end, and where they began if that decides results."""
    found: dict[int, Doubt] = {}
    early = np.flatnonzero(~np.isfinite(replay.ends).all(1))
    if owners.size and isinstance(replay.group.model, Driven):
        found |= time_step.coarse_on_the_way(replay, owners)
    elif owners.size:
        if replay.group.model._is_timed() and replay.group.model._period() is None:
            found |= time_step.coarse_on_the_way(replay, owners)
        trail = time_step.trail_from(replay, replay.ends[owners], owners)
        stretches = time_step.stretches_of(replay, trail, owners)
        found |= time_step.coarse_steps(replay, stretches)
        if exponents is not None:
            found |= time_step.coarse_volumes(replay, stretches, exponents)
            found |= () if replay.group.model._is_timed() else jumps.jumps_of_field(replay, trail, owners)
        resting = (abs(stretches.after - stretches.before) < 1e-6 * replay.scales(owners)).all((0, 2))
        if exponents is not None and (still := owners[resting & ~np.isin(replay.points[owners], list(found))]).size:
            found |= time_step.coarse_near_rest(replay, still, 0.01)
            # An adaptive solver does not see what lies below its tolerance, as tangent vectors do.
            found |= time_step.coarse_near_rest(replay, still, 1e-9) if time_step.has_solver(replay) else ()
        early = np.concatenate([early, time_step.decided_early(replay, trail, owners, grouped)])
    yield from found.items()
    yield from time_step.coarse_at_the_start(replay, early) if early.size else ()


def _means(values: Float[np.ndarray, "lanes vectors"], counted: Bool[np.ndarray, " lanes"], replicas: int) -> Means:
    by_point = np.where(counted[:, None], values, np.nan).reshape(-1, replicas, values.shape[1])
    return np.nansum(by_point, 1, float) / np.sum(~np.isnan(by_point), 1)


def _average(plan: Plan, group: Group, counted: Bool[np.ndarray, " lanes"], measured: Measured, noisy: bool) -> Average:
    name, column, first, second, shares, slack, opening, _ = measured
    lanes, shape = len(first), first.shape[1:]
    kept = np.arange(0, math.prod(shape), math.ceil(max(first.size, 1) / MOST_VALUES))
    whole, first, second = (array.reshape(lanes, math.prod(shape))[:, kept] for array in (column.values, first, second))
    usable = counted[:, None] & np.isfinite(whole + first + second)

    def by_point(values: np.ndarray) -> np.ndarray:
        """Arrange the values by point, entry and replica. Only the starts are independent, so repeats are averaged."""
        values = values.reshape(len(group.points), len(plan.numbers), plan.repeats, -1).transpose(0, 3, 1, 2)
        return values[..., 0] if plan.repeats == 1 else mean_and_error(values)[0]

    whole, first, second = (by_point(np.where(usable, array, np.nan)) for array in (whole, first, second))
    if slack is None:
        # Replicas on a cycle share its phase, and with it an error of a few turns' worth in their means.
        turns = 0.0 if noisy else np.minimum(8 / (plan.steps * group.time_steps()[:, None]), 2e-3)
        slack = mean_and_error(abs(whole))[0] * (64 * np.finfo(plan.dtype).eps + turns) + 1e-30
        # What dies away would never be the same in both halves.
        slack += VANISHED * (mean_and_error(abs(second))[0] < 1e-3 * mean_and_error(abs(first))[0])
    else:
        slack = mean_and_error(by_point(np.where(usable, slack.reshape(lanes, -1)[:, kept], np.nan)))[0]
    axes = [range(size) if labels is None else labels for labels, size in zip(column.axes.values(), shape, strict=True)]

    def entry(place: int) -> str:
        places = np.unravel_index(kept[place], shape)
        return place_of(
            {axis: np.asarray(labels)[at].item() for axis, labels, at in zip(column.axes, axes, places, strict=True)}
        )

    average = Average(name, entry, whole, first, second, by_point(shares), slack)
    if opening is None:
        return average
    values = np.where(usable, opening[0].reshape(lanes, math.prod(shape))[:, kept], np.nan)
    return average._replace(opening=(by_point(values), by_point(opening[1])))
