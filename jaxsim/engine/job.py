"""What an analysis does to one tile of replicas, and the steps of a run that every back end shares."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree, UInt32

from jaxsim.contract import is_absorbed, is_diverged
from jaxsim.engine.groups import Group
from jaxsim.engine.lanes import Lanes, Steps
from jaxsim.engine.plan import Plan
from jaxsim.model import CHUNK, Model, State
from jaxsim.numerics.keys import Streams
from jaxsim.numerics.precision import as_state
from jaxsim.numerics.wide import MAX_STEPS, Clock
from jaxsim.results.format import ABSORBED, DIVERGED, OK


class Job(eqx.Module):
    """An analysis of a tile of replicas. It keeps notes: any pytree of arrays."""

    follows_orbits: ClassVar[bool] = True
    """Whether its results would suffer from an orbit that rounding has closed."""
    marks: ClassVar[int] = 2
    """At how many marks it wants its averages, if it has any."""

    def for_tile(self, data: PyTree) -> "Job":
        """With whatever its lanes must share of their `data`. A kernel sees one lane at a time."""
        return self

    def chunk(self) -> Steps:
        """The steps of one call of `advance`. Each phase is cut into chunks from its start, whatever the blocks."""
        return CHUNK

    def lane_axes(self) -> PyTree:
        """The notes' axes of lanes, as for `vmap`: None for a note that the lanes share."""
        return 0

    def tangents(self) -> PyTree:
        """Tell which notes are tangent vectors, in the form of `lane_axes`. A kernel may reorder their sums."""
        return False

    @abc.abstractmethod
    def start(self, lanes: Lanes, states: State) -> PyTree:
        """The notes before the first step."""

    @abc.abstractmethod
    def advance(self, lanes: Lanes, states: State, notes: PyTree, clock: Clock, steps: Steps) -> PyTree:
        """The states and notes after at most one chunk of steps."""

    def settle(self, lanes: Lanes, notes: PyTree) -> PyTree:
        """Fold recent sums into the long ones. It is called after a chunk, or after a few dozen steps of short ones."""
        return notes

    @abc.abstractmethod
    def restart(self, lanes: Lanes, states: State, notes: PyTree) -> PyTree:
        """The notes with which measurement begins, after the burn-in."""

    @abc.abstractmethod
    def finish(self, lanes: Lanes, states: State, notes: PyTree, clock: Clock) -> PyTree:
        """The results, with the lanes along axis 0."""

    def averages(self, values: PyTree) -> PyTree:
        """Those of the results that `finish` makes of the clock and the notes' `Wide` sums, and so of any stretch."""
        return None

    def complete(self, notes: PyTree) -> Bool[Array, ""] | bool:
        """Whether further steps would change no result."""
        return False

    def foreseen(self, measured: int | None, stride: int) -> tuple[dict[str, Any], int]:
        """Fields to compile in, so that no loop's length is data, and for how many strides of steps they hold.

        The first of those strides begins after `measured` steps, which is None in the burn-in.
        """
        return {}, MAX_STEPS


class Task(eqx.Module):
    """All that the kernels need to know of one tile. Only its sizes and structure are compiled in."""

    job: Job
    shared: Model
    swept: Model
    streams: UInt32[ArrayLike, "lanes 3 2"]
    data: PyTree
    code: str | None
    """As in `Group`."""
    elapsed: int = eqx.field(static=True)

    def lanes(self) -> Lanes:
        return Lanes(self.shared, as_state(self.swept), Streams.from_words(self.streams), self.data, self.elapsed)

    def of_lanes(self, rows: Int[np.ndarray, " rows"]) -> "Task":
        swept, streams, data = jax.tree.map(lambda leaf: leaf[rows], (self.swept, self.streams, self.data))
        return Task(self.job.for_tile(data), self.shared, swept, streams, data, self.code, self.elapsed)


Block: TypeAlias = tuple[Task, Clock, Int[Array, ""]]
"""A tile, the steps that it has taken, and how many it is to take now."""


def task_of(plan: Plan, group: Group, job: Job, lanes: Int[np.ndarray, " lanes"], data: PyTree = None) -> Task:
    swept = jax.tree.map(lambda leaf: leaf[lanes // plan.replicas], group.swept)
    return Task(job, group.shared, swept, plan.streams(lanes), data, group.code, plan.elapsed)


class Carry(NamedTuple):
    """All that changes as a tile runs."""

    states: State
    diverged: Bool[Array, " lanes"]
    notes: PyTree


class Outcome(NamedTuple):
    status: Int[Array, " lanes"]
    values: PyTree
    closed: Bool[Array, " lanes"]
    """Whether the last state comes back exactly, with a period that is not short."""
    halves: PyTree = None


def lane_axes(job: Job, carry: Carry) -> list[int | None]:
    """The axis of lanes of each of the carry's leaves, or None."""
    return for_each_leaf(Carry(0, 0, job.lane_axes()), carry)  # type: ignore[arg-type]


def for_each_leaf(prefix: PyTree, tree: PyTree) -> list[Any]:
    """List a value for each leaf of a tree, given a shallower tree with one for each branch. None is a value."""
    values, structure = jax.tree.flatten(prefix, is_leaf=lambda value: value is None)
    parts = zip(values, structure.flatten_up_to(tree), strict=True)  # type: ignore[attr-defined]
    return [value for value, part in parts for _ in jax.tree.leaves(part)]


def start(task: Task, states: State | None) -> Carry:
    lanes = task.lanes()
    if states is None:
        # Of a start that is the same in all lanes, XLA would take each lane's sums as it compiles.
        states = lanes.map(lambda model, key: lax.optimization_barrier(as_state(model.init(key))), lanes.streams.start)
    states = as_state(states)
    return Carry(states, lanes.map(is_diverged, states), task.job.start(lanes, states))


def take_chunk(job: Job, lanes: Lanes, carry: Carry, clock: Clock, steps: Steps) -> Carry:
    states, notes = job.advance(lanes, carry.states, carry.notes, clock, steps)
    return Carry(states, carry.diverged | lanes.map(is_diverged, states), notes)


def advance(
    block: Block, carry: Carry, agree: Callable[[Bool[Array, ""]], Bool[Array, ""]] = lambda going: going
) -> tuple[Carry, Bool[Array, ""]]:
    """Take any number of steps, in loops whose lengths are data, and say whether the job is complete.

    A kernel that takes several tiles of one lane at once makes them `agree` on whether to go on.
    """
    task, clock, steps = block
    job, lanes = task.job, task.lanes()

    def one_chunk(loop: tuple[Int[Array, ""], Carry]) -> tuple[Int[Array, ""], Carry]:
        taken, carry = loop
        count = 1 if isinstance(job.chunk(), int) and job.chunk() == 1 else jnp.minimum(job.chunk(), steps - taken)
        carry = take_chunk(job, lanes, carry, clock.plus(taken), count)
        return taken + count, carry._replace(notes=job.settle(lanes, carry.notes))

    def unfinished(loop: tuple[Int[Array, ""], Carry]) -> Bool[Array, ""]:
        return agree((loop[0] < steps) & ~jnp.asarray(job.complete(loop[1].notes)))

    _, carry = lax.while_loop(unfinished, one_chunk, (jnp.int32(0), carry))
    return carry, jnp.asarray(job.complete(carry.notes))


def restart(task: Task, carry: Carry) -> Carry:
    return carry._replace(notes=task.job.restart(task.lanes(), carry.states, carry.notes))


def finish(task: Task, carry: Carry, clock: Clock) -> Outcome:
    lanes = task.lanes()
    status = jnp.where(carry.diverged, DIVERGED, jnp.where(lanes.map(is_absorbed, carry.states), ABSORBED, OK))
    values = task.job.finish(lanes, carry.states, carry.notes, clock)
    return Outcome(status.astype(jnp.int8), values, jnp.zeros_like(carry.diverged))


def measured_steps(clock: Clock) -> Float[Array, ""]:
    return clock.phase.wide().value()
