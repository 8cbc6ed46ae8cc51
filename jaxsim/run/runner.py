"""Takes a group's replicas through a program on all devices and processes, and gathers what they have found."""

import collections
import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import jax
import numpy as np
from jaxtyping import Int, PyTree

from jaxsim.core.program import Program
from jaxsim.diagnostics.replay import Witnesses, witness_lanes
from jaxsim.ensemble.groups import Group
from jaxsim.ensemble.plan import Plan
from jaxsim.execute import choice
from jaxsim.execute.choice import Choice
from jaxsim.execute.executor import Executor, Outcome, blank_outcome
from jaxsim.execute.machine import Machine, Tiling
from jaxsim.execute.marks import NO_MARKS, Halves, Marks, copies_of
from jaxsim.execute.processes import Cluster
from jaxsim.execute.task import Rows, Task
from jaxsim.execute.tile import Tile
from jaxsim.numerics.precision import precision
from jaxsim.numerics.wide import Wide
from jaxsim.run.blocks import QueuedTile, Work
from jaxsim.run.checkpoints.folder import Checkpoint
from jaxsim.run.progress import Progress

Lanes = Int[np.ndarray, " lanes"]


class Sink(Protocol):
    """It takes those of a program's results that are not to be kept for each replica."""

    def take(self, ticket: int, lanes: Lanes, outcome: Outcome) -> None:
        """Take note of a tile. The tickets count from 0, in an order that depends on no timing."""

    def rest(self, outcome: Outcome) -> Outcome:
        """Return the outcome without the results that the sink takes."""


class Arrival(NamedTuple):
    """What some replicas have found, as NumPy arrays with a row for each."""

    status: Int[np.ndarray, " replicas"]
    results: PyTree
    halves: Halves | None
    witnesses: Witnesses | None


@dataclasses.dataclass
class Runner:
    """An analysis runs its programs through this. All processes get all results, so they decide alike."""

    plan: Plan
    group: Group
    machine: Machine
    cluster: Cluster
    checkpoint: Checkpoint | None
    progress: Progress
    tiled_for: int
    """The lanes of a point for which the tiles are cut. Further lanes in tiles of that width need no compilation."""
    choices: list[Choice] = dataclasses.field(default_factory=list)
    """The executors that have run."""
    attempts: collections.Counter[str] = dataclasses.field(default_factory=collections.Counter)

    def advance(
        self,
        program: Program,
        name: str,
        *,
        plan: Plan | None = None,
        lanes: Lanes | None = None,
        given: PyTree = None,
        marks: Marks = NO_MARKS,
        witnesses: bool = False,
        sink: Sink | None = None,
        enough: float = 1,
        counted: bool = True,
    ) -> Arrival:
        """Take the group's replicas through a program.

        Args:
            name: by this a checkpoint tells the program from others that the same replicas run.
            plan: one with other lengths than the call's, as for a pilot.
            lanes: the places of some replicas in the group; by default all run.
            given: a row for each of those, which it finds in `Replica.given`.
            marks: at which steps of the run its time averages are wanted, for the halves.
            witnesses: whether to keep the first and last states of a few replicas.
            enough: replicas that run side by side stop once this share of them is complete, unless the rest
                would gain nothing by running again together.
            counted: whether the steps are shown as progress.
        """
        task = Task(plan or self.plan, self.group, program, lanes, given)
        lanes = task.lanes
        chosen = choice.choose(task, self.machine, functools.partial(self._prepare, task, marks))
        self.choices.append(chosen)
        tiling = self.tiling(chosen.executor)
        rows = self._my_rows(len(lanes), tiling)
        watched = np.isin(lanes, witness_lanes(self.plan, self.group) if witnesses else [])
        gathering = _Gathering(task, watched, sink)
        weight = len(lanes) / max(len(rows), 1) if counted else 0
        Work(
            task,
            rows,
            chosen.executor,
            self.machine.devices,
            tiling,
            marks if self.checkpoint else marks._replace(kept=marks.used),
            enough if len(lanes) > tiling.narrowest * self.slots(tiling) else 1,
            self.checkpoint.records(task, name, self.attempts[name]) if self.checkpoint else None,
            on_start=gathering.started,
            on_finish=gathering.finished,
            on_steps=lambda steps: self.progress.add(int(weight * steps)),
            on_wait=self._show_and_check,
        ).run()
        self.attempts[name] += 1
        return gathering.arrival(self.cluster, marks)

    def aside(self, program: Program, lanes: Lanes, burn_in: int, steps: int) -> Outcome:
        """Take a few replicas through a short run on scan. Each process does so, and nothing is saved or shown."""
        task = Task(dataclasses.replace(self.plan, engine="scan", burn_in=burn_in), self.group, program, lanes)
        with precision(self.plan.dtype):
            executor = choice.choose(task, self.machine).executor
            tile = Tile(executor, self.machine.devices[0], task, np.arange(len(lanes)))
            tile.advance(burn_in)
            tile.advance(steps)
            return tile.finish()

    def tiling(self, executor: Executor) -> Tiling:
        """Return the tiling for the whole group. All processes take the narrowest that any of them chooses."""
        mine = self._my_tiling(executor)
        width, narrowest = min(self.cluster.exchange(mine[:2]))
        return Tiling(width, narrowest, mine.workers)

    def slots(self, tiling: Tiling) -> int:
        """Return how many tiles all processes together run at once."""
        return self.cluster.size * min(self.cluster.exchange(len(self.machine.devices) * tiling.workers))

    def _my_tiling(self, executor: Executor) -> Tiling:
        lanes = len(self.group.points) * self.tiled_for
        return self.machine.tiling(executor, lanes, self.cluster.size, self.group.model.sparse)

    def _prepare(self, task: Task, marks: Marks, executor: Executor) -> None:
        """Begin to compile the start and the end of the first tile."""
        rows = np.zeros(self._my_tiling(executor).width, int)
        copies = copies_of(executor.stages, len(rows), {}, marks, 1)
        executor.prepare(self.machine.devices[0], task.inputs(rows), task.starts(rows), copies)

    def _my_rows(self, count: int, tiling: Tiling) -> Rows:
        """Deal so many replicas to the processes, a tile at a time."""
        rows = np.arange(count)
        if self.cluster.size == 1:
            return rows
        return rows[
            rows // tiling.width_for(math.ceil(count / self.slots(tiling))) % self.cluster.size == self.cluster.index
        ]

    def _show_and_check(self) -> None:
        self.progress.show()
        self.cluster.check()


class _Gathering:
    """Collects the tiles' outcomes and the witnesses' states. Each part begins with the rows that it fills."""

    def __init__(self, task: Task, watched: np.ndarray, sink: Sink | None) -> None:
        self.task, self.watched, self.sink = task, watched, sink
        self.outcomes: list[list[np.ndarray]] = []
        self.states: list[list[np.ndarray]] = []
        self.first_states: dict[int | None, list[np.ndarray]] = {}

    def started(self, queued: QueuedTile, tile: Tile) -> None:
        if len(lanes := np.flatnonzero(self.watched[queued.rows])):
            self.first_states[queued.ticket] = tile.states(lanes)

    def finished(self, queued: QueuedTile, tile: Tile, outcome: Outcome) -> None:
        if self.sink is not None and queued.ticket is not None:
            self.sink.take(queued.ticket, self.task.lanes_in(queued.rows), outcome)
        self.outcomes.append([queued.rows, *jax.tree.leaves(self._kept(outcome))])
        if len(lanes := np.flatnonzero(self.watched[queued.rows])):
            places = np.searchsorted(np.flatnonzero(self.watched), queued.rows[lanes])
            self.states.append([places, *self.first_states[queued.ticket], *tile.states(lanes)])

    def arrival(self, cluster: Cluster, marks: Marks) -> Arrival:
        blank = self._kept(blank_outcome(self.task.stages(), marks.wanted if marks.used else 0))
        outcome = jax.tree.unflatten(jax.tree.structure(blank), _gathered(cluster, self.outcomes))
        status, results, halves = jax.tree.map(in_float64, outcome, is_leaf=lambda node: isinstance(node, Wide))
        if not self.watched.any():
            return Arrival(status, results, halves, None)
        states = jax.tree.unflatten(jax.tree.structure([self.task.group.state] * 2), _gathered(cluster, self.states))
        return Arrival(status, results, halves, Witnesses(self.task.lanes[self.watched], *states))

    def _kept(self, outcome: Outcome) -> Outcome:
        return outcome if self.sink is None else self.sink.rest(outcome)


def in_float64(node: Wide | np.ndarray) -> np.ndarray:
    return np.asarray(node.high, np.float64) + np.asarray(node.low) if isinstance(node, Wide) else node


def _gathered(cluster: Cluster, parts: list[list[np.ndarray]]) -> list[np.ndarray]:
    """Return all processes' parts as whole arrays."""
    if cluster.size > 1:
        parts = list(filter(None, cluster.exchange_arrays(list(map(np.concatenate, zip(*parts, strict=True))))))
    rows, *columns = zip(*parts, strict=True)
    return [_placed(rows, column) for column in columns]


def _placed(rows: Sequence[np.ndarray], parts: Sequence[np.ndarray]) -> np.ndarray:
    whole = np.empty((sum(map(len, rows)), *parts[0].shape[1:]), parts[0].dtype)
    for places, part in zip(rows, parts, strict=True):
        whole[places] = part
    return whole
