"""The course of a point that is measured by populations: they grow, and their noise falls, until neither matters."""

import itertools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from jaxsim.diagnostics.dependence import Change, changes
from jaxsim.ensemble.plan import Plan
from jaxsim.results.doubt import BIASED, FEW_ANCESTORS, WITHHELD, Doubt
from jaxsim.run.course import Conclusion, Course, course, of_changes
from jaxsim.run.rounds import Reading

FACTOR, MOST_GROWTH, LEAST_NOISE = 4, 16, 1e-5
"""Each run is compared with one whose population is smaller by the first, and one whose noise is larger by that."""

ANCESTORS = 16
"""The correction for a finite population is good to first order in the inverse of its ancestors. It needs so many."""

LEFT_BY_SIZE, LEFT_BY_NOISE, LEFT_AT_THE_BOUND = 0.5, 1, 2
"""The bias that is taken to be left, as a multiple of the last change. At a fold it falls as the root of the noise.
The last holds for a change that never became small."""


class Choice(NamedTuple):
    population: int
    noise: float


def choice_of(reading: Reading) -> Choice:
    """Return what a reading was measured with."""
    columns = reading.sample().columns
    return Choice(int(columns["population"].values[0]), float(columns["noise"].values[0]) if "noise" in columns else 0)


def population_course(may_change: Mapping[str, bool], plan: Plan, reading: Reading) -> Course[Conclusion]:
    """Choose the population and the noise, as far as they `may_change`, and then the step and the lengths."""
    reading, doubts = yield from _large_enough(may_change, plan, reading)
    if any(doubt.withholds() for doubt in doubts):
        return Conclusion.at_once(reading)._replace(step_doubts=doubts)
    conclusion = yield from course(plan, reading)
    return conclusion._replace(step_doubts=conclusion.step_doubts + doubts)


def _large_enough(may_change: Mapping[str, bool], plan: Plan, reading: Reading) -> Course[tuple[Reading, list[Doubt]]]:
    first = now = choice_of(reading)
    readings, setting = {now: reading}, reading.setting

    def measured(choice: Choice) -> Course[Reading]:
        if choice not in readings:
            readings[choice] = yield setting._replace(own=choice)
        return readings[choice]

    def changes_from(other: Choice) -> Course[list[Change]]:
        return list(changes((yield from measured(other)).sample(), readings[now].sample()))

    if now.noise and may_change["noise"]:
        now = yield from _within_the_basin(measured, now)
    while True:
        reading = yield from measured(now)
        if any(doubt.withholds() for doubt in reading.doubts):
            return reading, []
        can_grow = may_change["population"] and now.population < MOST_GROWTH * first.population
        if (ancestors := _ancestors(reading)) < ANCESTORS:
            if not can_grow:
                return reading, [_of_few_ancestors(ancestors, now)]
            now = now._replace(population=FACTOR * now.population)
            continue
        by_size = yield from changes_from(now._replace(population=now.population // FACTOR))
        if not _is_small(by_size, LEFT_BY_SIZE) and can_grow:
            now = now._replace(population=FACTOR * now.population)
            continue
        by_noise = (yield from changes_from(now._replace(noise=FACTOR * now.noise))) if now.noise else []
        if _is_small(by_noise, LEFT_BY_NOISE) or not may_change["noise"] or now.noise < FACTOR * LEAST_NOISE:
            break
        now = now._replace(noise=now.noise / FACTOR)

    of_noise = Doubt(BIASED, f"It depends on the noise of {now.noise:.2g} that parts the clones. Give a smaller noise.")
    of_size = Doubt(BIASED, f"It depends on the population of {now.population}. Give a larger one.")
    return reading, _in_the_error(of_noise, by_noise, LEFT_BY_NOISE) + _in_the_error(of_size, by_size, LEFT_BY_SIZE)


def _in_the_error(cause: Doubt, found: list[Change], left: float) -> list[Doubt]:
    return of_changes(cause, found, left if _is_small(found, left) else LEFT_AT_THE_BOUND)


def _within_the_basin(measured: Callable[[Choice], Course[Reading]], first: Choice) -> Course[Choice]:
    """Return the first choice whose louder noise makes no member diverge. If each does, the model's own orbits do."""
    choices = [first._replace(noise=first.noise / FACTOR**power) for power in range(-1, 5)]
    for louder, choice in itertools.pairwise(choices):
        if not (yield from measured(louder)).sample().columns["diverged_members"].values.any():
            return choice
    return choices[3]


def _ancestors(reading: Reading) -> float:
    """Return the harmonic mean over the populations. One that has died out has none."""
    with np.errstate(divide="ignore"):
        return float(1 / np.mean(1 / np.nan_to_num(reading.sample().columns["ancestors"].values)))


def _is_small(found: list[Change], left: float) -> bool:
    return all(change.is_tolerated(left) for change in found)


def _of_few_ancestors(ancestors: float, choice: Choice) -> Doubt:
    advice = (
        f"A few ancestors take over: a population of {choice.population} descends from about {ancestors:.2g}, and "
        f"needs {ANCESTORS}. Give a larger population, or ask for something less rare."
    )
    return Doubt(FEW_ANCESTORS, advice, errors=WITHHELD)
