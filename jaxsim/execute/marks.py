"""Marks are steps at which the host copies a run's sums. They give its halves at no cost to the compiled steps.

Marks stand on a fixed ladder, four to each doubling of the time. A checkpoint keeps all that a longer run could need,
so such a run finds its own marks among them or still ahead.
"""

import functools
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxsim.core.model import CHUNK
from jaxsim.core.program import Program, is_time_average
from jaxsim.execute.stages import Arrays, Inputs, Stages
from jaxsim.numerics.wide import Clock, Wide

Sums = list[Float[np.ndarray, "lanes ..."]]

SHORTEST = 8
"""A run of fewer steps has no halves."""

OF_MEANS = 3
"""The marks that the test of a plain time average has."""


class Halves(NamedTuple):
    """Each `TimeAverage` over parts of a run. Both fields are NaN where a checkpoint had no such mark."""

    times: Float[Any, "replicas marks"]
    """The steps at the marks. The first is near the middle."""
    averages: PyTree[Float[np.ndarray, "replicas 1+marks ..."]]
    """From the first mark to the end, and then from the start to each mark. The other results are None."""


class Marks(NamedTuple):
    wanted: int = 0
    """How many the analysis has asked for."""
    used: Sequence[int] = ()
    """The middle, an early one that best shows a transient, and later ones. A short run may have too few."""
    kept: Sequence[int] = ()
    """All that a checkpoint keeps."""


NO_MARKS = Marks()


def unit_of(program: Program) -> int:
    """Return the steps at whose multiples every executor can cut a run."""
    return int(program.chunk()) * math.ceil(CHUNK / int(program.chunk()))


def marks_of(unit: int, steps: int, count: int) -> Marks:
    """Return so many marks for a run. They are multiples of the unit, but for the middle of a short run."""
    if steps < SHORTEST or not count:
        return NO_MARKS
    rungs = list(itertools.takewhile(lambda rung: rung <= steps, _ladder(unit)))
    middle = min(rungs, key=lambda rung: abs(rung - steps / 2), default=steps)
    middle = steps // 2 if middle > 0.7 * steps else middle
    early = [rung for rung in rungs if steps / 16 <= rung < middle and (rung // unit).bit_count() == 1]
    late = [rung for rung in rungs if rung > middle]
    return Marks(count, [mark for mark in (middle, *early[:1], *late) if mark < steps][:count], [*early, middle, *late])


def marks_of_means(unit: int, steps: int, period: float | None) -> Marks:
    """Return the middle, an early mark, and one just before the end, whose last few steps show a quantity's size.

    If the run covers whole periods of a force, the first two are as near as can be to whole periods too.
    """
    if not (ladder := marks_of(unit, steps, 2)).used:
        return NO_MARKS
    used = [mark for mark in ladder.used if mark <= ladder.used[0]]
    if period is not None and steps >= 32 * unit:
        used = [
            _nearest_to_a_period(unit, steps * low, steps * high, period) for low, high in [(0.3, 0.7), (0.05, 0.2)]
        ]
        used = used if period < 0.15 * steps else used[:1]
    used += [last] if (last := (steps - 1) // unit * unit) > used[0] else []
    return Marks(OF_MEANS, used, sorted({*ladder.kept, *used}))


def _nearest_to_a_period(unit: int, low: float, high: float, period: float) -> int:
    marks = unit * np.arange(math.ceil(low / unit), math.floor(high / unit) + 1)
    misses = abs((marks / period + 0.5) % 1 - 0.5) * period
    return int(marks[np.argmin(misses + abs(marks - (low + high) / 2) / high / 4)])


def _ladder(unit: int) -> Iterator[int]:
    yield from range(unit, 4 * unit, unit)
    yield from (unit * size << doublings for doublings in itertools.count() for size in range(4, 8))


class Copies(NamedTuple):
    """A tile's sums at the marks that are used, and the clocks for the parts of its run."""

    times: Float[np.ndarray, " marks"]
    clocks: Clock
    sums: list[Float[np.ndarray, "lanes marks ..."]]


def copies_of(stages: Stages, width: int, marked: Mapping[int, Sums], marks: Marks, steps: int) -> Copies | None:
    """Gather a tile's copies. A mark that it lacks has the time NaN, as have all if a checkpoint lacked the middle."""
    if not marks.used:
        return None
    used = [mark for mark in marks.used if mark in marked and marks.used[0] in marked]
    sums = [np.zeros((width, marks.wanted, *stages.carry[at].shape), stages.carry[at].dtype) for at in stages.sums]
    for column, mark in enumerate(used):
        for whole, part in zip(sums, marked[mark], strict=True):
            whole[:, column] = part
    return Copies(*_timing(tuple(used), marks.wanted, steps), sums)


@functools.lru_cache(64)
def _timing(used: tuple[int, ...], count: int, steps: int) -> tuple[Float[np.ndarray, " marks"], Clock]:
    lacking = count - len(used)
    lengths = [steps - sum(used[:1]), *used, *[1] * lacking]
    clocks = jax.tree.map(lambda *words: np.stack(words), *(Clock.of(length, length) for length in lengths))
    return np.array([*used, *[np.nan] * lacking], np.float32), clocks


def halves_of(stages: Stages, inputs: Inputs, carry: Arrays, copies: Copies) -> Halves:
    """Finish one replica once for each part of its run, with that part's sums."""

    def averages(sums: list[Array], clock: Clock, time: Float[Array, ""]) -> PyTree:
        replaced = dict(enumerate(carry)) | dict(zip(stages.sums, sums, strict=True))
        _, results = stages.finish(inputs, clock, list(replaced.values()))
        return jax.tree.map(lambda leaf: jnp.where(jnp.isnan(time), jnp.nan, leaf), time_averages(results))

    pairs = zip(stages.sums, copies.sums, strict=True)
    parts = [jnp.concatenate([carry[at][None] - at_marks[:1], at_marks]) for at, at_marks in pairs]
    return Halves(copies.times, jax.vmap(averages)(parts, copies.clocks, jnp.append(copies.times[0], copies.times)))


def time_averages(results: PyTree) -> PyTree:
    """Return the results with the value of each `TimeAverage`, and with None in the place of all others."""
    return jax.tree.map(
        lambda node: node.value if is_time_average(node) else None,
        results,
        is_leaf=lambda node: is_time_average(node) or isinstance(node, Wide),
    )
