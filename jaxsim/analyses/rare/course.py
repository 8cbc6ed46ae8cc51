"""The course of a point that is measured by populations: they grow, and their noise falls, until neither matters."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxsim.diagnostics.dependence import Change, changes
from jaxsim.ensemble.plan import Plan
from jaxsim.results.doubt import BIASED, EVERY, FEW_ANCESTORS, WITHHELD, Doubt
from jaxsim.run.course import Conclusion, Course, course, of_changes
from jaxsim.run.rounds import Reading

FACTOR, MOST_GROWTH, LEAST_NOISE = 4, 16, 1e-5
"""Each run is compared with one whose population is smaller by the first, and one whose noise is larger by that."""

ANCESTORS = 16
"""The correction for a finite population is good to first order in the inverse of its ancestors. It needs so many."""

LEFT_BY_SIZE, LEFT_BY_NOISE, LEFT_AT_THE_BOUND = 0.5, 1, 2
"""The bias that is taken to be left, as a multiple of the last change. At a fold it falls as the root of the noise.
The last holds for a change that never became small."""

WIDER = 8
"""A run whose populations scatter so many times more than ours could agree with anything."""


class Choice(NamedTuple):
    population: int
    noise: float
    """It is 0 for a model that has noise of its own."""

    def larger(self, power: int = 1) -> "Choice":
        return self._replace(population=int(self.population * FACTOR**power))

    def louder(self, power: int = 1) -> "Choice":
        return self._replace(noise=self.noise * FACTOR**power)


def population_course(may_change: Mapping[str, bool], plan: Plan, reading: Reading) -> Course[Conclusion]:
    """Choose the population and the noise, as far as they `may_change`, and then the step and the lengths."""
    reading, doubts = yield from _Search(reading, may_change).ended()
    if any(doubt.withholds() for doubt in doubts) or _is_void(reading):
        return Conclusion.at_once(reading)._replace(step_doubts=doubts)
    conclusion = yield from course(plan, reading)
    return conclusion._replace(step_doubts=conclusion.step_doubts + doubts)


class _Search:
    """One point's readings, by their choices. They all have the first guess's lengths."""

    def __init__(self, first: Reading, may_change: Mapping[str, bool]) -> None:
        columns = first.sample().columns
        self.first = Choice(*(columns[name].values[0].item() if name in columns else 0 for name in Choice._fields))
        self.readings, self.setting, self.may_change = {self.first: first}, first.setting, may_change

    def ended(self) -> Course[tuple[Reading, list[Doubt]]]:
        now = (yield from self._within_the_basin()) if self._can_quieten(self.first) else self.first
        while not _is_void((yield from self._reading(now))):
            if (ancestors := _ancestors(self.readings[now])) < ANCESTORS:
                if not self._can_grow(now):
                    return self.readings[now], [_of_few_ancestors(ancestors, now)]
                now = now.larger()
                continue
            by_noise = yield from self._by_noise(now)
            left = yield from self._left_by_noise(now, by_noise)
            is_loud = not _is_small(by_noise, left) and self._can_quieten(now)
            # Less noise leaves fewer ancestors. Unless there are plenty, the change may be due to that.
            by_size = [] if is_loud and ancestors > 8 * ANCESTORS else (yield from self._changes(now.larger(-1), now))
            if not _is_small(by_size, LEFT_BY_SIZE) and self._can_grow(now):
                now = now.larger()
            elif is_loud:
                now = now.louder(-1)
            else:
                return self.readings[now], _doubts(now, by_noise, left, by_size)
        return self.readings[now], []

    def _can_grow(self, choice: Choice) -> bool:
        return self.may_change["population"] and choice.population < MOST_GROWTH * self.first.population

    def _can_quieten(self, choice: Choice) -> bool:
        return self.may_change["noise"] and choice.noise > FACTOR * LEAST_NOISE

    def _reading(self, choice: Choice) -> Course[Reading]:
        if choice not in self.readings:
            self.readings[choice] = yield self.setting._replace(own=choice)
        return self.readings[choice]

    def _within_the_basin(self) -> Course[Choice]:
        """Return the first choice whose louder noise makes no member diverge, unless they do at any noise."""
        for choice in map(self.first.louder, range(0, -5, -1)):
            if not (yield from self._reading(choice.louder())).sample().columns["diverged_members"].values.any():
                return choice
        return self.first.louder(-2)

    def _by_noise(self, now: Choice) -> Course[list[Change]]:
        """Compare with a louder noise; or with a quieter one, if the caller's is the loudest that gives a number."""
        found = (yield from self._changes(now.louder(), now)) if now.noise else []
        shows_nothing = any(np.isinf(change.amount).any() for change in found)
        return (
            (yield from self._changes(now.louder(-1), now)) if shows_nothing and not self._can_quieten(now) else found
        )

    def _left_by_noise(self, now: Choice, found: list[Change]) -> Course[float]:
        """Return the bias that is left, as a multiple of the last change, if further ones shrink as that has."""
        if not found or not np.isfinite(found[0].amount).all() or now.louder(2) not in self.readings:
            return LEFT_BY_NOISE
        last, before = (it[0].amount.max() for it in (found, (yield from self._changes(now.louder(2), now.louder()))))
        return (
            float(np.clip(last / max(before - last, last / 3, 1e-300), 1 / 4, 3)) if before < np.inf else LEFT_BY_NOISE
        )

    def _changes(self, other: Choice, now: Choice) -> Course[list[Change]]:
        """Return how the results differ from the other choice's. That is infinite if the other shows nothing."""
        theirs, ours = (yield from self._reading(other)).sample(), self.readings[now].sample()

        def checked(change: Change) -> Change:
            error = np.std(values := theirs.columns[change.name].values) / np.sqrt(len(values))
            is_telling = error <= WIDER * np.fmax(change.error, 1e-4 * change.size)
            return change._replace(amount=np.where(is_telling, change.amount, np.inf))

        with np.errstate(all="ignore"):
            return list(map(checked, changes(theirs._replace(counted=ours.counted), ours)))


def _is_void(reading: Reading) -> bool:
    return any(doubt.withholds() and doubt.variable == EVERY for doubt in reading.doubts)


def _ancestors(reading: Reading) -> float:
    """Return the harmonic mean over the populations. One that has died out has none."""
    with np.errstate(divide="ignore"):
        return float(1 / np.mean(1 / np.nan_to_num(reading.sample().columns["ancestors"].values)))


def _is_small(found: list[Change], left: float) -> bool:
    return all(change.is_tolerated(left) for change in found)


def _doubts(choice: Choice, by_noise: list[Change], left: float, by_size: list[Change]) -> list[Doubt]:
    """Return the doubts that put the biases which are left into the errors, or withhold the results."""

    def of(cause: str, found: list[Change], left: float) -> list[Doubt]:
        return of_changes(Doubt(BIASED, cause), found, left if _is_small(found, left) else max(left, LEFT_AT_THE_BOUND))

    return [
        *of(f"It depends on the noise of {choice.noise:.2g} that parts the clones.", by_noise, left),
        *of(f"It depends on the population of {choice.population}. Give a larger one.", by_size, LEFT_BY_SIZE),
    ]


def _of_few_ancestors(ancestors: float, choice: Choice) -> Doubt:
    found = f"descends from about {ancestors:.2g}, and needs {ANCESTORS}" if ancestors else "never got there, or died"
    advice = f"A few ancestors take over: a population of {choice.population} {found}."
    return Doubt(FEW_ANCESTORS, f"{advice} Give a larger population, or ask for something less rare.", errors=WITHHELD)
