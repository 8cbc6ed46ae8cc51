"""The host side of a run: cuts the lanes into tiles, deals them out, and advances each batch in blocks."""

import collections
import concurrent.futures
import dataclasses
import itertools
import math
import threading
import time
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import jax
import numpy as np
from jaxtyping import Bool, Int, PyTree

from jaxsim.engine.backends.kernel.choice import Choice, choose_for
from jaxsim.engine.batch import Batch
from jaxsim.engine.checkpoints.folder import Checkpoint
from jaxsim.engine.footprint import Footprint
from jaxsim.engine.groups import Group
from jaxsim.engine.job import Job, Outcome, Task, lane_axes, task_of
from jaxsim.engine.marks import Halves, Marks, marks_of, unit_of
from jaxsim.engine.placement.processes import Team
from jaxsim.engine.placement.widths import Layout, Room
from jaxsim.engine.plan import Plan
from jaxsim.engine.progress import Progress
from jaxsim.engine.rehearsal import rehearse
from jaxsim.engine.scrutiny.replay import Witnesses, witness_lanes
from jaxsim.numerics.precision import precision
from jaxsim.numerics.wide import EPOCH, Wide

BLOCK_SECONDS = 0.2
"""The aim for one compiled call: long enough to hide its overhead, short enough for progress and Ctrl-C."""


Cohort = tuple[int, Int[np.ndarray, " rows"]]
"""Lanes that can go on together, after their steps in the checkpoint or -1."""


class Sink(Protocol):
    """It takes those of a job's values that are not to be kept for each lane."""

    def take(self, ticket: int, lanes: Int[np.ndarray, " lanes"], outcome: Outcome) -> None:
        """A tile has arrived. The tickets count from 0, in an order that depends on no timing."""

    def rest(self, outcome: Outcome) -> Outcome: ...


class Site(NamedTuple):
    """What the jobs of one call share."""

    room: Room
    team: Team
    checkpoint: Checkpoint | None
    progress: Progress
    choices: list[Choice]
    """Those that `suited` has made."""

    def suited(self, plan: Plan, group: Group, job: Job, data: PyTree = None) -> "Site":
        """With the back end that the plan's engine gives this job. Until then it is the device's scan."""
        self.choices.append(choice := choose_for(plan, group, job, self.room, data))
        return self._replace(room=self.room._replace(backend=choice.backend))

    def layout(self, lanes: int, footprint: Footprint) -> Layout:
        """For so many lanes. All processes take the narrowest that any of them chooses."""
        own = self.room.layout(lanes, footprint, self.team.size)
        return own._replace(**dict(zip(own._fields, min(self.team.exchange(own[:3])), strict=False)))


class Arrival(NamedTuple):
    """A job's `Outcome` in each of some lanes, as NumPy arrays, and what the host has kept on the way."""

    status: Int[np.ndarray, " lanes"]
    values: PyTree
    closed: Bool[np.ndarray, " lanes"]
    halves: Halves | None
    witnesses: Witnesses | None


def advance_lanes(
    site: Site,
    plan: Plan,
    group: Group,
    job: Job,
    layout: Layout,
    lanes: Int[np.ndarray, " lanes"],
    data: PyTree = None,
    *,
    name: str,
    attempt: int = 0,
    counted: bool = True,
    halves: bool = False,
    witnesses: bool = False,
    sink: Sink | None = None,
) -> Arrival:
    """Take some lanes through a job. Every process gets all of the results.

    The job finds each lane's row of `data` in `Lanes.data`. In a checkpoint, `name` and `attempt` tell it from the
    other jobs that the same lanes may run. Unless it is `counted`, its steps are not shown as progress.
    """
    team = site.team
    own = np.arange(len(lanes))
    if team.size > 1:
        own = own[own // layout.width_for(math.ceil(len(lanes) / layout.slots)) % team.size == team.index]
    task = task_of(plan, group, job, lanes[own], jax.tree.map(lambda leaf: leaf[own], data))
    marks = marks_of(job, plan.steps) if halves else Marks()
    marks = marks if site.checkpoint else Marks(marks.used, marks.used)
    watched = np.intersect1d(lanes, witness_lanes(plan, group) if witnesses else []).astype(int)
    weight = counted * len(lanes) / max(len(own), 1)
    key = "" if site.checkpoint is None else _key(site.checkpoint, plan, group, job, (name, attempt), lanes, data)
    work = Work(site, plan, group, task, layout, lanes[own], name, key, weight, marks, watched, sink)
    work.complete()

    leaves = _gathered(team, [[own[rows], *leaves] for rows, leaves in work.outcomes])
    if (structure := work.structure) is None:
        like = rehearse(plan, group, job, data)[2]
        like = like if sink is None else sink.rest(like)
        structure = jax.tree.structure(
            like._replace(halves=Halves(0, job.averages(like.values)) if marks.used else None)
        )
    outcome = jax.tree.unflatten(structure, leaves)
    status, values, closed, parts = jax.tree.map(_in_float64, outcome, is_leaf=lambda node: isinstance(node, Wide))
    if not len(watched):
        return Arrival(status, values, closed, parts, None)
    states = jax.tree.unflatten(jax.tree.structure((group.state,) * 2), _gathered(team, work.seen))
    return Arrival(status, values, closed, parts, Witnesses(watched, *states))


def _key(
    checkpoint: Checkpoint, plan: Plan, group: Group, job: Job, name: tuple[str, int], lanes: np.ndarray, data: PyTree
) -> str:
    def adopt(key: str, point: int, then: np.ndarray | None) -> None:
        if checkpoint.tiles:
            axes = lane_axes(job, rehearse(plan, group, job, data)[1])
            checkpoint.tiles.adopt(key, name[0], point, lanes if then is None else then, data, axes)

    return checkpoint.history.key(checkpoint.archive, plan, group, name, adopt)


def _gathered(team: Team, parts: list[list[np.ndarray]]) -> list[np.ndarray]:
    """All processes' parts as whole arrays. Each part begins with the rows that it fills."""
    if team.size > 1:
        parts = list(filter(None, team.exchange_arrays(list(map(np.concatenate, zip(*parts, strict=True))))))
    rows, *columns = zip(*parts, strict=True)
    return [_placed(rows, column) for column in columns]


@dataclasses.dataclass
class _Tiles:
    """A tile for each device, or fewer, which share a width and a clock."""

    rows: list[Int[np.ndarray, " rows"]]
    width: int
    saved: int
    """Their steps in the checkpoint, or -1."""
    tickets: list[int]
    batch: Batch | None = None
    starts: list[list[np.ndarray]] = dataclasses.field(default_factory=list)
    """Those of each tile's witnesses."""

    def filled(self) -> list[Int[np.ndarray, " width"]]:
        """A tile repeats its last lane to fill the width."""
        return [rows[np.minimum(np.arange(self.width), len(rows) - 1)] for rows in self.rows]


@dataclasses.dataclass
class Work:
    """This process's share of the lanes. Its threads all pause for a save, and for Ctrl-C or a failure."""

    site: Site
    plan: Plan
    group: Group
    task: Task
    layout: Layout
    lanes: Int[np.ndarray, " lanes"]
    name: str
    key: str
    """Of its records in the checkpoint."""
    weight: float
    """The progress of all processes, for a step of one lane here."""
    marks: Marks
    witnesses: Int[np.ndarray, " witnesses"]
    sink: Sink | None

    def __post_init__(self) -> None:
        plan, room = self.plan, self.site.room
        self.tickets = itertools.count()
        self.devices, self.checkpoint, self.stride = (
            room.devices,
            self.site.checkpoint,
            room.backend.stride(self.task.job),
        )
        self.end = plan.burn_in + plan.steps
        # A longer run would not cut a stride at the end. So the record that can be extended is taken before that one.
        self.last = self.end - plan.steps % self.stride
        unit = unit_of(self.task.job)
        self.stops = [plan.burn_in + mark for mark in self.marks.kept if mark % unit == 0]
        self.detour = next((mark for mark in self.marks.kept if mark % unit), None)
        self.watched = np.isin(self.lanes, self.witnesses)
        self.meeting: int | None = None
        """The step up to which the queued tiles catch up with others, if they do."""
        self.outcomes: list[tuple[np.ndarray, list[np.ndarray]]] = []
        self.seen: list[list[np.ndarray]] = []
        """Some places among the witnesses, and the leaves of their first and last states."""
        self.structure: jax.tree_util.PyTreeDef | None = None
        self.queue: collections.deque[_Tiles] = collections.deque()
        self.stop = threading.Event()
        self.strides_per_block = 1

    def complete(self) -> None:
        cohorts = self._cohorts()
        for saved, rows in cohorts:
            if saved > self.end:
                raise ValueError(f"the checkpoint holds more than {self.plan.steps} steps; they cannot be lowered")
            self._count([rows], max(saved, 0))
        # Narrow tiles leave a checkpoint at many different steps. Those behind catch up, and then share a wide tile.
        while self.checkpoint is not None and len(cohorts) > 1 and self._should_meet(*cohorts[:2]):
            self._run(cohorts[:1], meeting=cohorts[1][0])
            self.checkpoint.save()
            cohorts = self._cohorts()
        self._run(cohorts[::-1])

    def _cohorts(self) -> list[Cohort]:
        if self.checkpoint is None:
            return [(-1, np.arange(len(self.lanes)))] * bool(len(self.lanes))
        return self.checkpoint.archive.cohorts(self.key, self.lanes)

    def _should_meet(self, behind: Cohort, ahead: Cohort) -> bool:
        def batches(lanes: int) -> int:
            return math.ceil(lanes / self.layout.width / len(self.devices))

        fewer = batches(len(behind[1]) + len(ahead[1])) < batches(len(behind[1])) + batches(len(ahead[1]))
        return fewer and max(behind[0], 0) < ahead[0] < self.last

    def _run(self, cohorts: list[Cohort], meeting: int | None = None) -> None:
        self.meeting, devices = meeting, len(self.devices)
        for saved, rows in cohorts:
            width = self.layout.width_for(math.ceil(len(rows) / devices))
            tiles = np.split(rows, range(width, len(rows), width))
            for own in (tiles[at : at + devices] for at in range(0, len(tiles), devices)):
                self.queue.append(_Tiles(own, width, saved, [] if meeting else [next(self.tickets) for _ in own]))
        with concurrent.futures.ThreadPoolExecutor(self.layout.workers) as pool:
            while self.queue:
                self._watch([pool.submit(self._take_turns) for _ in range(self.layout.workers)])
                if self.checkpoint is not None and self.checkpoint.due():
                    self.checkpoint.save()

    def _watch(self, workers: list[concurrent.futures.Future]) -> None:
        try:
            while workers:
                done, going = concurrent.futures.wait(workers, BLOCK_SECONDS, concurrent.futures.FIRST_EXCEPTION)
                for worker in done:
                    worker.result()
                workers = list(going)
                self.site.progress.show()
                self.site.team.check()
        except BaseException:
            self.stop.set()
            raise

    def _take_turns(self) -> None:
        with precision(self.plan.dtype), jax.default_device(self.devices.each[0]):
            while not self.stop.is_set():
                try:
                    tiles = self.queue.popleft()
                except IndexError:
                    return
                tiles.batch = tiles.batch or self._start(tiles)
                if not self._go_on(tiles, tiles.batch):
                    self.queue.appendleft(tiles)
                if self._pausing():
                    return

    def _pausing(self) -> bool:
        return self.stop.is_set() or (self.checkpoint is not None and self.checkpoint.due())

    def _start(self, tiles: _Tiles) -> Batch:
        filled = tiles.filled()
        starts = [self.plan.given_states(self.group, self.lanes[rows]) for rows in filled]
        batch = Batch(
            self.site.room, list(zip(map(self.task.of_lanes, filled), starts, strict=True)), self.plan.burn_in
        )
        tiles.starts = self._witnessed(tiles, batch)
        if self.checkpoint is not None and tiles.saved >= 0:
            records = [self.checkpoint.archive.read(self.key, self.lanes[rows]) for rows in filled]
            batch.restore(records, tiles.saved, self.marks.kept)
        return batch

    def _go_on(self, tiles: _Tiles, batch: Batch) -> bool:
        """Advance until the batch has arrived, or must pause; say which."""
        goal = self.meeting or self.last
        stops = [self.plan.burn_in, *self.stops, goal]
        self._mark(batch)
        while batch.taken < goal:
            self._block(tiles, batch, min(stop for stop in stops if stop > batch.taken))
            self._mark(batch)
            if self._pausing():
                break
        self._keep(tiles, batch)
        if batch.taken < goal or self.meeting:
            return batch.taken >= goal
        while batch.taken < self.end:
            self._block(tiles, batch, self.end)
        self._finish(tiles, batch)
        return True

    def _mark(self, batch: Batch) -> None:
        if batch.taken == self.plan.burn_in and self.detour and self.detour not in batch.marked:
            batch.mark_ahead(self.detour)
        elif batch.taken in self.stops:
            batch.mark()

    def _finish(self, tiles: _Tiles, batch: Batch) -> None:
        structure = jax.tree.structure(outcome := batch.finish(self.plan.check, self.marks.used))
        for rows, ticket, leaves in zip(tiles.rows, tiles.tickets, self.devices.collect(outcome), strict=False):
            own = jax.tree.unflatten(structure, [leaf[: len(rows)] for leaf in leaves])
            if self.sink is not None:
                self.sink.take(ticket, self.lanes[rows], own)
                own = self.sink.rest(own)
            leaves, self.structure = jax.tree.flatten(own)
            self.outcomes.append((rows, leaves))
        for rows, starts, ends in zip(tiles.rows, tiles.starts, self._witnessed(tiles, batch), strict=False):
            self.seen.append([np.searchsorted(self.witnesses, self.lanes[rows][self.watched[rows]]), *starts, *ends])

    def _witnessed(self, tiles: _Tiles, batch: Batch) -> list[list[np.ndarray]]:
        """The leaves of the states of each tile's witnesses, unless there are none."""
        places = [np.flatnonzero(self.watched[rows]) for rows in tiles.rows]
        states = self.devices.collect(batch.carry.states) if any(map(len, places)) else []
        return [[leaf[own] for leaf in leaves] for own, leaves in zip(places, states, strict=False)]

    def _block(self, tiles: _Tiles, batch: Batch, goal: int) -> None:
        before, began, whole = batch.taken, time.perf_counter(), self.strides_per_block * self.stride
        steps = min(whole - batch.phase() % self.stride, goal - before)
        if not batch.advance(steps, goal) and steps == whole:
            growth = min(BLOCK_SECONDS / (time.perf_counter() - began), 16)
            self.strides_per_block = max(min(int(steps // self.stride * growth), EPOCH // self.stride), 1)
        self._count(tiles.rows, batch.taken - before)

    def _keep(self, tiles: _Tiles, batch: Batch) -> None:
        if self.checkpoint is not None and batch.taken > tiles.saved:
            began, tiles.saved = time.perf_counter(), batch.taken
            for rows, (records, cohort) in zip(tiles.rows, batch.records(), strict=False):
                records = [leaf[: len(rows)] for leaf in records]
                self.checkpoint.archive.put(self.key, batch.taken, cohort, self.lanes[rows], records)
            self.checkpoint.cost += (time.perf_counter() - began) / self.layout.workers

    def _count(self, tiles: list[np.ndarray], steps: int) -> None:
        self.site.progress.add(int(self.weight * steps * sum(map(len, tiles))))


def _placed(rows: Sequence[np.ndarray], parts: Sequence[np.ndarray]) -> np.ndarray:
    whole = np.empty((sum(map(len, rows)), *parts[0].shape[1:]), parts[0].dtype)
    for own, part in zip(rows, parts, strict=True):
        whole[own] = part
    return whole


def _in_float64(node: Wide | np.ndarray) -> np.ndarray:
    return np.asarray(node.high, np.float64) + np.asarray(node.low) if isinstance(node, Wide) else node
