"""Marks: steps at which the host copies a run's sums. They give its halves at no cost to the compiled steps.

Marks stand on a fixed ladder, four to each doubling of the time. A checkpoint keeps all that a longer run could need,
so such a run finds its own marks among them or still ahead.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxsim.engine.job import Carry, Job, Task
from jaxsim.model import CHUNK
from jaxsim.numerics.wide import Clock, Wide

Sums = list[np.ndarray]

SHORTEST = 8
"""A run of fewer steps has no halves."""


class Halves(NamedTuple):
    """A job's averages over parts of its run. Both are NaN where a checkpoint had no such mark."""

    times: Float[Any, "lanes marks"]
    """The steps at the marks. The first is near the middle."""
    averages: PyTree[Float[np.ndarray, "lanes 1+marks ..."]]
    """From the first mark to the end, and then from the start to each mark."""


def unit_of(job: Job) -> int:
    """Every back end can cut a run at the multiples of this."""
    return int(job.chunk()) * math.ceil(CHUNK / int(job.chunk()))


class Marks(NamedTuple):
    used: list[int] = []  # noqa: RUF012
    """The middle, and as many more as the job asks for: an early one, which best shows a transient, and later ones."""
    kept: list[int] = []  # noqa: RUF012
    """For a checkpoint."""


def marks_of(job: Job, steps: int) -> Marks:
    """A short run's middle is on no rung, and needs a detour."""
    if steps < SHORTEST:
        return Marks()
    unit = unit_of(job)
    rungs = list(itertools.takewhile(lambda rung: rung <= steps, _ladder(unit)))
    middle = min(rungs, key=lambda rung: abs(rung - steps / 2), default=steps)
    middle = steps // 2 if middle > 0.7 * steps else middle
    early = [rung for rung in rungs if steps / 16 <= rung < middle and (rung // unit).bit_count() == 1]
    late = [rung for rung in rungs if rung > middle]
    return Marks([mark for mark in (middle, *early[:1], *late) if mark < steps][: job.marks], [*early, middle, *late])


def _ladder(unit: int) -> Iterator[int]:
    yield from range(unit, 4 * unit, unit)
    yield from (unit * size << doublings for doublings in itertools.count() for size in range(4, 8))


class Copies(NamedTuple):
    """A tile's sums at the marks that are used, and the clocks for the parts of its run."""

    times: Float[np.ndarray, " marks"]
    clocks: Clock
    sums: list[Float[np.ndarray, "marks ..."]]


def copies_of(marked: Mapping[int, Sums], blank: Callable[[], Sums], used: list[int], count: int, steps: int) -> Copies:
    """Of `count` marks. Those that the run lacks have the time NaN, as have all if a checkpoint lacked the middle."""
    used = [mark for mark in used if mark in marked and used[0] in marked]
    each = [marked[mark] for mark in used] or [blank()]
    sums = map(np.stack, zip(*each, *each[:1] * (count - len(each)), strict=True))
    return Copies(*_timing(tuple(used), count, steps), list(sums))


@functools.lru_cache(64)
def _timing(used: tuple[int, ...], count: int, steps: int) -> tuple[Float[np.ndarray, " marks"], Clock]:
    lacking = count - len(used)
    lengths = [steps - sum(used[:1]), *used, *[1] * lacking]
    clocks = jax.tree.map(lambda *own: np.stack(own), *(Clock.of(own, own) for own in lengths))
    return np.array([*used, *[np.nan] * lacking], np.float32), clocks


def halves_of(task: Task, carry: Carry, copies: Copies) -> Halves:
    """The job finishes once for each part, with that part's sums."""
    (leaves, structure), places = jax.tree.flatten(carry), sums_of(carry)
    parts = [jnp.concatenate([leaves[at][None] - own[:1], own]) for at, own in zip(places, copies.sums, strict=True)]

    def averages(sums: list[Array], clock: Clock, time: Float[Array, ""]) -> PyTree:
        replaced = dict(enumerate(leaves)) | dict(zip(places, sums, strict=True))
        notes = jax.tree.unflatten(structure, replaced.values()).notes
        values = task.job.averages(task.job.finish(task.lanes(), carry.states, notes, clock))
        return jax.tree.map(lambda leaf: jnp.where(jnp.isnan(time), jnp.nan, leaf), values)

    times = jnp.broadcast_to(copies.times, (len(carry.diverged), len(copies.times)))
    return Halves(
        times, jax.vmap(averages, out_axes=1)(parts, copies.clocks, jnp.append(copies.times[0], copies.times))
    )


def sums_of(carry: Carry) -> list[int]:
    """The places, among the carry's leaves, of the two words of each sum."""
    nodes = jax.tree.leaves(carry, is_leaf=lambda node: isinstance(node, Wide))
    words = [word for node in nodes for word in ([True, True] if isinstance(node, Wide) else [False])]
    return [place for place, word in enumerate(words) if word]
