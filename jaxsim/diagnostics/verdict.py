"""All tests of a run, from the evidence that its analysis has gathered."""

import collections
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxsim.diagnostics import forcing, jumps, rounding, samples, time_step
from jaxsim.diagnostics.groups import find_groups
from jaxsim.diagnostics.halves import Average, Drift, compare_halves, mean_and_error
from jaxsim.diagnostics.idle import idle_parameters, ramped_frequencies
from jaxsim.diagnostics.randomness import Randomness
from jaxsim.diagnostics.replay import Replay, Rows, Witnesses
from jaxsim.diagnostics.time_step import Coarse
from jaxsim.dynamics.driven import is_driven
from jaxsim.ensemble.collect import Column
from jaxsim.ensemble.groups import Group
from jaxsim.ensemble.plan import DECIDING, Plan
from jaxsim.numerics.precision import wider_floats
from jaxsim.results.doubt import ROUNDING, UNCHECKED, Doubt

CHANCE = 0.004
"""The chance that a sound call fails a comparison of its halves. Its points and variables share it."""

GOING_ON, GOING_FURTHER = 0.002, 0.03
"""The chance that a sound point is taken further: at first, and once a shorter run has shown that it drifts."""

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
    closing: tuple[Float[np.ndarray, "lanes ..."], Float[np.ndarray, " lanes"]] | None = None
    """The same for all but the last few steps."""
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
    lasting: Callable[[int], Iterable[tuple[int, Drift]]] | None = None
    """A function that gives the points whose run is too short, as the analysis itself finds from so many replicas."""
    is_held: bool = False
    """Whether the analysis steers the orbits, as onto a manifold, so that equal coordinates are no fault."""


class Verdict:
    """What all tests find in one group. Each finding is kept under its point's index in the group.

    Those about the lengths and the step stand apart from the other `doubts`, since a run can go on and mend them.
    """

    def __init__(
        self, plan: Plan, group: Group, evidence: Evidence, columns: Mapping[str, Column], chance: float
    ) -> None:
        self.plan, self.group, self.evidence = plan, group, evidence
        self.doubts: dict[int | None, list[Doubt]] = collections.defaultdict(list)
        self.drifts: dict[int, list[Drift]] = collections.defaultdict(list)
        self.coarse: dict[int, Coarse] = {}
        self.lost = np.zeros(len(group.points))
        """The share of each point's deciding replicas whose noisy steps have ceased to be finite, or jumped a pole."""
        self.aliased: set[int] = set()
        """The points whose means may depend on the phases at which a force is observed."""
        self.closed = 0
        """The number of orbits that rounding has closed."""
        self.averages: list[Average] = []
        """The variables whose halves should agree."""
        self._unsettled: dict[bool, dict[int, Drift]] = {}
        if plan.check:
            self._randomness = Randomness(plan, group)
            with np.errstate(all="ignore"):
                found = self._tested(columns, chance)
            for place, doubt in found:
                self.doubts[place].append(doubt)

    def unsettled(self, has_drifted: bool) -> dict[int, Drift]:
        """Return the points that need a longer run, by their deciding replicas alone, each with the reason."""
        if has_drifted not in self._unsettled:
            entries = max(sum(average.whole.shape[1] for average in self.averages), 1)
            chance, dependent = (GOING_FURTHER if has_drifted else GOING_ON) / entries, self._randomness.one_replica()
            with np.errstate(all="ignore"):
                found = [*self.evidence.lasting(DECIDING)] if self.evidence.lasting else []
                for average in self.averages:
                    first = average.of_first(DECIDING)
                    # The slack of exponents would hide the last few replicas of a chaotic transient.
                    if has_drifted and self.evidence.exponents is not None:
                        first = first._replace(slacks=first.slacks / 8)
                    found += compare_halves(first, chance, dependent, has_drifted)
            ranked = sorted(found, key=lambda pair: pair[1].is_transient)
            self._unsettled[has_drifted] = {place: drift for place, drift in ranked if not drift.is_tolerated}
        return self._unsettled[has_drifted]

    def _tested(self, columns: Mapping[str, Column], chance: float) -> list[Found]:
        """Make the tests, and return the other doubts, causes before their effects."""
        plan, group, evidence, randomness = self.plan, self.group, self.evidence, self._randomness
        noisy, grouped, shared = randomness.in_steps, list[Found](), [*randomness.doubts()]
        drifts = [*evidence.lasting(len(plan.numbers))] if evidence.lasting else []
        for measured in evidence.averages:
            if np.isnan(measured.shares).any():
                shared += [
                    Doubt(UNCHECKED, "The checkpoint had no record of the run's halves. One twice as long will.")
                ]
            average = _average(plan, group, evidence, measured, noisy)
            grouped += find_groups(average, chance, measured.drifts)
            if not measured.drifts:
                self.averages.append(average)
                drifts += compare_halves(average, chance, randomness.one_replica())
        for place, drift in drifts:
            self.drifts[place].append(drift)

        found = self._of_witnesses([place for place, _ in grouped if place is not None])
        for name, misses in evidence.sections.items():
            found += time_step.coarse_sections(
                name, np.where(evidence.counted, misses, 0).reshape(-1, plan.replicas), noisy
            )
        status = columns["status"].values.reshape(-1, plan.replicas)
        if not samples.expects_escapes(group.model):
            found += samples.lost_replicas(lost := status == "diverged", noisy)
            self.lost += lost[:, : DECIDING * plan.repeats].mean(1) * noisy
        found += samples.heavy_tails(columns, status == "ok") if noisy else ()
        shared += [*idle_parameters(plan, group), *ramped_frequencies(plan, group)]
        shared += forcing.doubts_of_the_clock(plan, group) if group.model._is_timed() else ()
        return [*((None, doubt) for doubt in shared), *found, *evidence.doubts, *grouped]

    def _of_witnesses(self, grouped: list[int]) -> list[Found]:
        """Take some replicas' steps again, note how coarse those are, and return the other doubts that they raise."""
        plan, group, evidence = self.plan, self.group, self.evidence
        closed = np.zeros(len(group.points), int) if evidence.closed is None else _closed_counts(plan, evidence.closed)
        found: list[Found] = []
        if (witnesses := evidence.witnesses) is not None:
            owners, noisy = np.flatnonzero(evidence.counted[witnesses.lanes]), self._randomness.in_steps
            exponents = (
                None if evidence.exponents is None else _means(evidence.exponents, evidence.counted, plan.replicas)
            )
            try:
                replay = Replay(plan, group, witnesses)
                found += _of_orbits(replay, owners, exponents, noisy, list(self.drifts), evidence.is_held)
                is_integrated = group.model.time_step() is not None and group.model._follows_dt()
                if is_integrated and (replay.retakes or not (replay.has_past or noisy)):
                    coarse, jumping = _of_flow(replay, owners, exponents, grouped)
                    self.coarse, found = _at_all_points(coarse, replay), found + jumping
                    found += self._of_observations(replay, owners) if owners.size and not replay.has_past else ()
                closed = rounding.closed_by_rounding(replay, owners, closed)
            except Exception as error:  # A finished run must not be lost to a model that will not step in float64.
                cause = f"{type(error).__name__}: {error}".splitlines()[0][:200]
                found += [
                    (None, Doubt(UNCHECKED, f"The steps could not be repeated in float64 to test them ({cause})."))
                ]
        self.closed = int(closed.sum())
        return [*_closed(closed), *found]

    def _of_observations(self, replay: Replay, owners: Rows) -> Iterator[Found]:
        """Test whether a flow's states are a fair sample: none is past a pole, and a force is seen at all phases."""
        if self.group.model._is_timed() and any(average.name != "exponents" for average in self.averages):
            self.aliased = forcing.aliased_points(replay, owners)
        if replay.retakes:
            self.lost += (strayed := replay.shares(jumps.past_a_pole(replay, owners), owners))
            yield from jumps.poles(strayed)


def chance_of(plan: Plan, evidence: Sequence[Evidence]) -> float:
    """Return the chance of a false alarm that each comparison of a call's halves may have."""
    tests = sum(measured.first.size for gathered in evidence for measured in gathered.averages) / plan.replicas
    return CHANCE / max(tests, 1)


def _at_all_points(coarse: dict[int, Coarse], replay: Replay) -> dict[int, Coarse]:
    """Give each point that has no witness the worse finding of the two tested points beside it."""
    tested = np.unique(replay.points)
    untested = np.setdiff1d(np.arange(len(replay.group.points)), tested)
    above = np.searchsorted(tested, untested).clip(0, len(tested) - 1)
    suspects = [place for place, found in coarse.items() if found.excess > found.suspect]
    beside = [
        (place, coarse[near])
        for nearest in (tested[above], tested[(above - 1).clip(0)])
        for place, near in np.column_stack([untested, nearest])[np.isin(nearest, suspects)].tolist()
    ]
    return coarse | time_step.coarsest(beside)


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


def _of_orbits(
    replay: Replay, owners: Rows, exponents: Means | None, noisy: bool, drifting: list[int], is_held: bool
) -> Iterator[Found]:
    timed = replay.group.model._is_timed()
    if owners.size:
        yield from () if replay.group.model._period() is None else forcing.wrong_periods(replay, owners)
        yield from () if timed or is_held else rounding.unstable_ties(replay, owners)
        if replay.plan.dtype == "float32":
            yield from rounding.lost_increments(replay, owners, drifting)
            yield from () if noisy or timed else rounding.merged_orbits(replay, owners)
    if replay.group.model.time_step() is None and exponents is not None and not timed:
        # A map's exponents are right whatever its jumps, but they may then say nothing of its chaos.
        blind = np.isneginf(exponents[:, 0])
        suspect = blind | (abs(exponents) < 1e-6).all(1) | (noisy & (exponents[:, 0] < 1e-3))
        if (owners := owners[suspect[replay.points[owners]]]).size:
            yield from jumps.jumps_of_map(replay, owners, blind)


def _of_flow(
    replay: Replay, owners: Rows, exponents: Means | None, grouped: list[int]
) -> tuple[dict[int, Coarse], list[Found]]:
    """Test a flow's steps where the orbits end, and where they began if that decides results. Also look for jumps."""
    found, jumping = list[tuple[int, Coarse]](), list[Found]()
    early = np.flatnonzero(~np.isfinite(replay.ends).all(1))
    if owners.size and replay.group.model._is_timed() and replay.group.model._period() is None:
        found += time_step.coarse_on_the_way(replay, owners)
    if owners.size and not is_driven(replay.group.model):
        trail = time_step.trail_from(replay, replay.ends[owners], owners)
        stretches = time_step.stretches_of(replay, trail, owners)
        found += time_step.coarse_steps(replay, stretches)
        if exponents is not None:
            found += time_step.coarse_volumes(replay, trail, owners, exponents)
            jumping += () if replay.group.model._is_timed() else jumps.jumps_of_field(replay, trail, owners)
        resting = (abs(stretches.after - stretches.before) < 1e-6 * replay.scales(owners)).all((0, 2))
        if exponents is not None and (still := owners[resting]).size:
            found += time_step.coarse_near_rest(replay, still, 0.01)
            # An adaptive solver does not see what lies below its tolerance, as tangent vectors do.
            found += time_step.coarse_near_rest(replay, still, 1e-9) if time_step.has_solver(replay) else ()
        early = np.concatenate([early, time_step.decided_early(replay, trail, owners, grouped)])
    found += time_step.coarse_at_the_start(replay, early) if early.size else ()
    if "substeps" in replay.plan.open and (others := np.setdiff1d(owners, early)).size:
        # Any other start may matter too, as through a conserved energy. A run with finer steps shows whether it does.
        at_start = time_step.coarse_at_the_start(replay, others, 256)
        found += [(place, it._replace(excess=1, suspect=0)) for place, it in at_start if it.excess > 1]
    return time_step.coarsest(found), jumping


def _means(values: Float[np.ndarray, "lanes vectors"], counted: Bool[np.ndarray, " lanes"], replicas: int) -> Means:
    by_point = np.where(counted[:, None], values, np.nan).reshape(-1, replicas, values.shape[1])
    return np.nansum(by_point, 1, float) / np.sum(~np.isnan(by_point), 1)


def _average(plan: Plan, group: Group, evidence: Evidence, measured: Measured, noisy: bool) -> Average:
    lanes, entries = len(measured.first), math.prod(measured.first.shape[1:])
    kept = np.arange(0, entries, math.ceil(max(measured.first.size, 1) / MOST_VALUES))
    runs = [
        array.reshape(lanes, entries)[:, kept] for array in (measured.column.values, measured.first, measured.second)
    ]
    usable = evidence.counted[:, None] & np.isfinite(sum(runs))

    def by_point(values: np.ndarray) -> np.ndarray:
        """Arrange the values by point, entry and replica. Only the starts are independent, so repeats are averaged."""
        values = values.reshape(len(group.points), len(plan.numbers), plan.repeats, -1).transpose(0, 3, 1, 2)
        return values[..., 0] if plan.repeats == 1 else mean_and_error(values)[0]

    def usable_part(values: np.ndarray, shares: np.ndarray = measured.shares) -> np.ndarray:
        return by_point(
            np.where(usable & np.isfinite(shares)[:, None], values.reshape(lanes, entries)[:, kept], np.nan)
        )

    whole, first, second = (by_point(np.where(usable, array, np.nan)) for array in runs)
    missing = measured.first, np.full(lanes, np.nan)
    (opening, early), (closing, late) = (
        (usable_part(*part), by_point(part[1])) for part in (measured.opening or missing, measured.closing or missing)
    )
    # The mean of the last few steps shows how far the quantity swings.
    last = closing + (whole - closing) / np.maximum(1 - late, 1 / plan.steps)
    sizes = np.fmax(abs(whole), abs(last))
    if "curve" in measured.column.attributes:  # Where a curve nears zero, it is judged by its height.
        sizes = np.broadcast_to(np.fmax.reduce(sizes, 1, keepdims=True), sizes.shape)
    if measured.slack is None:
        share = 0 if noisy else _end_term(plan, group, by_point(measured.shares))
        if plan.is_lengthened:  # What has drifted, and still moves one way throughout, is on no cycle.
            share = share * (abs(np.sign(np.diff([opening, first, second, last], axis=0)).sum(0)) != 3)
        slacks = (
            sizes * (share + 64 * np.finfo(plan.dtype).eps)
            + 1e-30
            + rounding_of_states(plan, group, evidence.witnesses)
        )
        # What dies away would never be the same in both halves.
        slacks += VANISHED * (mean_and_error(abs(second))[0] < 1e-3 * mean_and_error(abs(first))[0])[..., None]
    else:
        slacks = usable_part(measured.slack)
    labels = measured.column.labels(kept)
    return Average(
        measured.name, labels, whole, first, second, by_point(measured.shares), slacks, sizes, opening, early
    )


def _end_term(plan: Plan, group: Group, shares: Float[np.ndarray, "points 1 replicas"]) -> np.ndarray:
    """Return by what share of its size the halves of a quantity can differ, if all replicas are on one cycle.

    They share its phase, and with it an error of a few turns' worth in their means. Over whole periods of a force,
    it is that of the steps by which the middle misses one.
    """
    turns = np.minimum(8 / (plan.steps * group.time_steps()[:, None, None]), 2e-3)
    if plan.period is None:
        return turns
    misses = abs((shares * plan.steps / plan.period + 0.5) % 1 - 0.5) * plan.period
    return turns + 8 * (misses + 0.5) / plan.steps


def rounding_of_states(plan: Plan, group: Group, witnesses: Witnesses | None) -> Float[np.ndarray, "points 1 1"]:
    """Return a size below which a mean is taken to be zero, since the state that it comes from is rounded as much."""
    sizes = np.zeros(len(group.points))
    if witnesses is not None:
        np.fmax.at(sizes, witnesses.lanes // plan.replicas, witnesses.sizes())
    return 1e-13 * np.nan_to_num(sizes, posinf=0)[:, None, None]
