"""The course of one point, from its first guess to a result that is good enough.

A course is a generator. It yields the setting that it wants measured next, and is sent what that has given. So it reads
as a plain procedure for one point, while the run measures all points that want one setting together.
"""

import math
from collections.abc import Generator, Iterator
from typing import NamedTuple, TypeVar

from jaxsim.diagnostics.dependence import Change, changes, is_averaged
from jaxsim.diagnostics.halves import Drift
from jaxsim.diagnostics.time_step import LOST_AT_ONCE
from jaxsim.dynamics.delay import lag_of
from jaxsim.ensemble.plan import Plan, Setting
from jaxsim.results.doubt import EVERY, IN_THE_ERROR, NOT_INDEPENDENT, TIME_STEP, WITHHELD, Doubt
from jaxsim.run.rounds import Reading, Tested

MOST_WORK, GROWTH = 64, 4
"""No run of a point takes more than the first factor times its first guess's work. Each is longer by the second."""

MOST_BURN_IN = 4
"""If the steps are given, the burn-in can grow to so many times those."""

GROSS = 10
"""A step with so many times the allowed error is wrong for any result, unless a comparison shows otherwise."""

ADDING_UP = 7
"""Errors of the steps can add up to the tolerance, once their excess times their number passes this."""

SETTLED, UNSETTLED, WINDOW = "settled", "unsettled", "window"
"""How the lengths end: the means have converged, or the bound was reached, or the caller asked for this window."""

Value = TypeVar("Value")
Course = Generator[Setting, Reading, Value]


class Conclusion(NamedTuple):
    base: Reading
    """The reading with the first guess's lengths, for what counts time from the start."""
    last: Reading
    step_doubts: list[Doubt]
    ending: str

    @classmethod
    def at_once(cls, reading: Reading) -> "Conclusion":
        """Return the conclusion of a point that has needed no course."""
        return cls(reading, reading, [], SETTLED if reading.round.call.plan.open & {"steps", "burn_in"} else WINDOW)

    def doubts(self) -> list[Doubt]:
        """Return the point's doubts, causes before their effects."""
        kept = [doubt for doubt in self.base.doubts if doubt.variable not in (EVERY, *self.last.asked.columns)]
        others = self.last.doubts + ([] if self.base is self.last else kept)
        return [*self.step_doubts, *others, *filter(None, map(self._of_drift, self.last.drifts))]

    def _of_drift(self, drift: Drift) -> Doubt | None:
        if self.ending == WINDOW and (drift.is_transient or drift.doubt.kind == NOT_INDEPENDENT):
            return None if drift.is_tolerated else drift.doubt
        doubt = drift.doubt._replace(errors=drift.lasting_errors if self.ending == UNSETTLED else drift.errors)
        is_mended = drift.is_tolerated or (self.ending == SETTLED and not doubt.withholds())
        return doubt._replace(kind=IN_THE_ERROR) if is_mended else doubt


def of_note(asked: Tested, deciding: Tested) -> Iterator[int]:
    """Yield the places of those points of a group that need a course: most of a long sweep need none."""
    verdict, plan = deciding.verdict, deciding.verdict.plan
    if not plan.check:
        return
    places = {place for place in asked.verdict.doubts if place is not None}
    places |= {*asked.verdict.drifts, *verdict.coarse, *verdict.aliased, *verdict.lost.nonzero()[0].tolist()}
    places |= {*verdict.unsettled(False)} if plan.open & {"steps", "burn_in"} else set()
    yield from range(len(verdict.group.points)) if "periods" in plan.open else sorted(places)


def course(plan: Plan, reading: Reading) -> Course[Conclusion]:
    """Cut the step until the results no longer depend on it, and then go on until they have converged."""
    while True:
        base, step_doubts = yield from _fine_enough(plan, reading)
        last, ending = yield from _long_enough(plan, base, step_doubts)
        # A longer run can reach states that need finer steps.
        if last.coarse.excess <= max(3 * base.coarse.excess, 1):
            break
        if not _can_cut(plan, base):
            step_doubts = step_doubts or _uncompared(plan, last, [])
            break
        reading = yield _cut(base.setting, last.coarse.factor())
    return Conclusion(base, last, step_doubts + (yield from _of_aliasing(plan, last)), ending)


def repeated(conclusion: Conclusion, reading: Reading) -> Course[Conclusion]:
    """Take further replicas of a point to the settings at which its course has ended."""
    base = reading if conclusion.base.setting == reading.setting else (yield conclusion.base.setting)
    last = base if conclusion.last.setting == base.setting else (yield conclusion.last.setting)
    return conclusion._replace(base=base, last=last)


def in_whole_periods(steps: int, period: float) -> tuple[int, float | None]:
    """Return the steps of about so many, in at least two whole periods; and that period, unless it is too long."""
    whole = round(max(round(steps / period), 2) * period)
    return (whole, period) if whole <= MOST_WORK * steps else (steps, None)


def _long_enough(plan: Plan, base: Reading, step_doubts: list[Doubt]) -> Course[tuple[Reading, str]]:
    if any(doubt.variable == EVERY and doubt.withholds() for doubt in (*step_doubts, *base.doubts)):
        return base, WINDOW
    if "steps" in plan.open:
        return (yield from _more_steps(plan, base))
    if "burn_in" not in plan.open:
        return base, WINDOW
    return (yield from _more_burn_in(base))


def _more_steps(plan: Plan, base: Reading) -> Course[tuple[Reading, str]]:
    last, growth, most = base, 1, MOST_WORK // base.setting.substeps
    if "periods" in plan.open:
        steps, period = in_whole_periods(plan.steps, float(base.asked.verdict.group.periods()[base.place]))
        last = base if period is None else (yield base.setting._replace(steps=steps, period=period))
    first = last.setting
    while (drift := last.unsettled(has_drifted=growth > 1)) is not None:
        if growth >= most:
            return last, UNSETTLED
        growth = min(GROWTH * growth, most)
        burn_in, steps, total = first.burn_in, growth * first.steps, growth * (first.burn_in + first.steps)
        if "burn_in" in plan.open:  # At least the run so far becomes burn-in.
            burn_in = max(total // (2 if drift.is_transient else GROWTH), last.setting.burn_in + last.setting.steps)
            steps = total - burn_in
        steps = steps if first.period is None else in_whole_periods(steps, first.period)[0]
        last = yield first._replace(burn_in=burn_in, steps=steps)
    return last, SETTLED


def _more_burn_in(base: Reading) -> Course[tuple[Reading, str]]:
    def drifts(reading: Reading, has_drifted: bool) -> bool:
        return (drift := reading.unsettled(has_drifted)) is not None and drift.is_transient

    if not drifts(base, has_drifted=False):
        return base, SETTLED if base.unsettled() is None else UNSETTLED
    first, most = base.setting, MOST_BURN_IN * base.setting.steps
    for burn_in in sorted({min(first.burn_in + first.steps, most), most}) if first.burn_in < most else ():
        last = yield first._replace(burn_in=burn_in)
        # What only changes ever more slowly, or is lost in a growing scatter, has not settled.
        if not drifts(last, has_drifted=True):
            return last, SETTLED if last.unsettled() is None else UNSETTLED
    return base, WINDOW


def _fine_enough(plan: Plan, reading: Reading) -> Course[tuple[Reading, list[Doubt]]]:
    """Return the reading with the substeps that suffice, and the doubts that are left if none do."""
    found, left, shrink = list[Change](), 0.0, 0.0
    has_means = any(map(is_averaged, reading.deciding.columns.values()))
    is_suspect = reading.coarse.excess > 1 or reading.lost > 0 or (has_means and _is_suspect(reading))
    while is_suspect and _can_cut(plan, reading):
        is_slow = reading.lost > 0 or shrink > 0.5
        coarser, reading = reading, (yield _cut(reading.setting, max(reading.coarse.factor(), 4 if is_slow else 2)))
        found = list(changes(coarser.sample(), reading.sample()))
        shrink = reading.coarse.excess / coarser.coarse.excess if coarser.coarse.excess else 0
        left = _share_left(shrink, coarser, reading)
        if reading.lost or coarser.lost:
            if 0 < reading.lost < coarser.lost / 1.5:
                continue
        elif coarser.coarse.excess <= 1 and _agree(found, 1) and _drifts(coarser) == _drifts(reading):
            return coarser, of_changes(coarser.coarse.doubt(), found, 1 + left)
        # More substeps do nothing for the interpolation of a past, nor for a model that does not read them.
        if (
            1 < reading.coarse.excess < LOST_AT_ONCE
            and not _is_blind(plan, reading)
            and shrink > (0.5 if lag_of(plan.model) else 0.99)
        ):
            found = []
            break
        is_suspect = reading.coarse.excess > 1 or (bool(found) and _adds_up(reading))
        if not is_suspect or (_agree(found, left) and not _is_blind(plan, reading)):
            return reading, of_changes(reading.coarse.doubt(), found, left)

    if not found and reading.coarse.excess > 1 and _can_halve(plan, reading):
        found, left = (yield from _changes_by_halving(reading)), 2
    found = [] if _is_blind(plan, reading) else found
    uncompared = _uncompared(plan, reading, [change.name for change in found])
    return reading, of_changes(reading.coarse.doubt(), found, left) + uncompared


def _of_aliasing(plan: Plan, reading: Reading) -> Course[list[Doubt]]:
    """Return the doubts of the means that depend on the phases at which a force is observed."""
    if not reading.is_aliased:
        return []
    advice = "The steps meet the force at only a few phases, so a mean over them is not that over time. Lower dt."
    doubt = Doubt(TIME_STEP, advice)
    if not _can_halve(plan, reading):
        return [doubt]
    return of_changes(doubt, (yield from _changes_by_halving(reading)), 4 / 3)  # That of a kink falls as dt².


def _changes_by_halving(reading: Reading) -> Course[list[Change]]:
    """Return how the time averages change with half the `dt`. Curves are left out, since their lags count steps."""
    doubled = {name: (value := getattr(reading.setting, name)) and 2 * value for name in ("burn_in", "steps", "period")}
    halved = yield reading.setting._replace(is_halved=True, **doubled)
    columns = reading.deciding.columns
    names = {it.name for it in reading.deciding.verdict.averages if "curve" not in columns[it.name].attributes}
    return [change for change in changes(reading.sample(), halved.sample()) if change.name in names]


def of_changes(cause: Doubt, found: list[Change], left: float) -> list[Doubt]:
    """Return the doubts that put the bias which is left, at so many times each change, into the errors."""

    def of(change: Change) -> Doubt:
        doubt = cause._replace(variable=change.name, errors=change.errors(left))
        advice = f"Another run shows that it is still off by about {left * change.amount.max():.2g}. {doubt.advice}"
        return doubt._replace(advice=advice, kind=doubt.kind if doubt.withholds() else IN_THE_ERROR)

    return [of(change) for change in found if change.amount.any()]


def _uncompared(plan: Plan, reading: Reading, compared: list[str]) -> list[Doubt]:
    """Return the doubts of the variables that steps which are too coarse leave in question."""
    if reading.coarse.excess <= 1:
        return []
    # A sweep of the step is there to show its effect.
    is_gross = reading.coarse.excess * reading.coarse.overall > GROSS and not plan.sweep.values.keys() & {
        "dt",
        "substeps",
    }
    doubt = reading.coarse.doubt()._replace(errors=WITHHELD if is_gross else {})
    if not compared:
        return [doubt]
    columns = reading.asked.columns
    names = [name for name, column in columns.items() if is_averaged(column) or column.attributes.get("pooled")]
    return [doubt._replace(variable=name) for name in names if name not in compared and doubt.variable in (EVERY, name)]


def _share_left(shrink: float, coarser: Reading, finer: Reading) -> float:
    """Return the bias that is left, as a multiple of the last change, if it has shrunk as the error of a step has."""
    ratio = finer.setting.substeps / coarser.setting.substeps
    share = min(max(shrink, ratio**-finer.coarse.order), 1 / math.sqrt(ratio))
    return share / (1 - share)


def _agree(found: list[Change], factor: float) -> bool:
    return bool(found) and all(change.is_tolerated(factor) for change in found)


def _is_suspect(reading: Reading) -> bool:
    """Tell whether the results may depend on the step.

    A drift may be the integrator's, as of a conserved energy. Unless the steps' errors are large, it is then slow.
    """
    if reading.coarse.excess > reading.coarse.suspect:
        return True
    if reading.coarse.order == 1 or not _adds_up(reading) or (drift := reading.unsettled()) is None:
        return False
    return drift.is_transient and (drift.is_slow or drift.doubt.kind == NOT_INDEPENDENT or _adds_up(reading, 200))


def _adds_up(reading: Reading, times: float = 1) -> bool:
    return reading.coarse.excess * (reading.setting.burn_in + reading.setting.steps) > times * ADDING_UP


def _drifts(reading: Reading) -> bool:
    return (drift := reading.unsettled()) is not None and drift.is_transient


def _is_blind(plan: Plan, reading: Reading) -> bool:
    """Tell whether two runs could agree only because both miss a pulse."""
    return plan.model._is_timed() and reading.coarse.excess > GROSS


def _can_cut(plan: Plan, reading: Reading) -> bool:
    return "substeps" in plan.open and reading.setting.substeps < MOST_WORK


def _cut(setting: Setting, factor: int) -> Setting:
    return setting._replace(substeps=min(factor * setting.substeps, MOST_WORK))


def _can_halve(plan: Plan, reading: Reading) -> bool:
    """Tell whether a run with half the `dt` would show the bias of the time averages."""
    is_fixed = plan.sweep.values.keys() & {"dt", "substeps"} or "dt" not in plan.model.parameters() or plan.elapsed
    has_past = lag_of(plan.model) is not None and plan.initial_states is not None
    is_cheap = reading.setting.substeps < MOST_WORK and not _is_blind(plan, reading)
    return bool(reading.deciding.verdict.averages) and is_cheap and not is_fixed and not has_past
