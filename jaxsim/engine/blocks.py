"""The host side of a run: cuts the lanes into tiles, deals them out, and advances each batch in blocks."""

import collections
import concurrent.futures
import dataclasses
import math
import threading
import time
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Int, PyTree

from jaxsim.engine.batch import Batch
from jaxsim.engine.checkpoints.folder import Checkpoint
from jaxsim.engine.checkpoints.records import by_lane, cohort_of
from jaxsim.engine.digests import digest
from jaxsim.engine.footprint import Footprint
from jaxsim.engine.job import Job, Outcome, Task, lane_axes, task_of
from jaxsim.engine.placement.processes import Team
from jaxsim.engine.placement.widths import Layout, Room
from jaxsim.engine.plan import Plan
from jaxsim.engine.progress import Progress
from jaxsim.engine.rehearsal import rehearse
from jaxsim.engine.sweeps import Group
from jaxsim.numerics.precision import precision
from jaxsim.numerics.wide import EPOCH, Wide

BLOCK_SECONDS = 0.2
"""The aim for one compiled call: long enough to hide its overhead, short enough for progress and Ctrl-C."""


Cohort = tuple[int, Int[np.ndarray, " rows"]]
"""Lanes that can go on together, after their steps in the checkpoint or -1."""


class Site(NamedTuple):
    """What the jobs of one call share."""

    room: Room
    team: Team
    checkpoint: Checkpoint | None
    progress: Progress

    def layout(self, lanes: int, footprint: Footprint) -> Layout:
        """For so many lanes. All processes take the narrowest that any of them chooses."""
        own = self.room.layout(lanes, footprint, self.team.size)
        return own._replace(**dict(zip(own._fields, min(self.team.exchange(own[:3])), strict=False)))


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
) -> Outcome:
    """The outcome of a job in each of some lanes, as NumPy arrays, on every process.

    The job finds each lane's row of `data` in `Lanes.data`. In a checkpoint, `name` and `attempt` tell it from the
    other jobs that the same lanes may run. Unless it is `counted`, its steps are not shown as progress.
    """
    team = site.team
    own = np.arange(len(lanes))
    if team.size > 1:
        own = own[own // layout.width_for(math.ceil(len(lanes) / layout.slots)) % team.size == team.index]
    task = task_of(plan, group, job, lanes[own], jax.tree.map(lambda leaf: leaf[own], data))
    work = Work(site, plan, group, task, layout, lanes[own], name, attempt, counted * len(lanes) / max(len(own), 1))
    if site.checkpoint is not None and site.checkpoint.tiles:
        axes = lane_axes(job, rehearse(plan, group, job, data)[1])
        site.checkpoint.tiles.adopt(work.key, name, int(group.points[0]), lanes, data, axes)
    work.complete()

    parts = [[own[rows], *leaves] for rows, leaves in work.outcomes]
    if team.size > 1:
        parts = list(filter(None, team.exchange_arrays(list(map(np.concatenate, zip(*parts, strict=True))))))
    rows, *columns = zip(*parts, strict=True)
    leaves = [_placed(rows, column) for column in columns]
    structure = work.structure or jax.tree.structure(rehearse(plan, group, job, data)[2])
    return jax.tree.map(_in_float64, jax.tree.unflatten(structure, leaves), is_leaf=lambda node: isinstance(node, Wide))


@dataclasses.dataclass
class _Tiles:
    """A tile for each device, or fewer, which share a width and a clock."""

    rows: list[Int[np.ndarray, " rows"]]
    width: int
    saved: int
    """Their steps in the checkpoint, or -1."""
    batch: Batch | None = None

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
    attempt: int
    weight: float
    """The progress of all processes, for a step of one lane here."""

    def __post_init__(self) -> None:
        plan, room = self.plan, self.site.room
        self.key = digest(self.name, self.attempt, int(self.group.points[0]))
        self.devices, self.checkpoint, self.stride = (
            room.devices,
            self.site.checkpoint,
            room.backend.stride(self.task.job),
        )
        self.end = plan.burn_in + plan.steps
        # A longer run would not cut a stride at the end. So the record that can be extended is taken before that one.
        self.last = self.end - plan.steps % self.stride
        self.meeting: int | None = None
        """The step up to which the queued tiles catch up with others, if they do."""
        self.outcomes: list[tuple[np.ndarray, list[np.ndarray]]] = []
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
            self.queue += (_Tiles(tiles[at : at + devices], width, saved) for at in range(0, len(tiles), devices))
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
        filled, replicas = tiles.filled(), self.plan.replicas
        starts = [self.plan.given_states(self.group, self.lanes[rows] % replicas) for rows in filled]
        batch = Batch(
            self.site.room, list(zip(map(self.task.of_lanes, filled), starts, strict=True)), self.plan.burn_in
        )
        if self.checkpoint is not None and tiles.saved >= 0:
            batch.restore([self.checkpoint.archive.read(self.key, self.lanes[rows]) for rows in filled], tiles.saved)
        return batch

    def _go_on(self, tiles: _Tiles, batch: Batch) -> bool:
        """Advance until the batch has arrived, or must pause; say which."""
        burn_in, goal = self.plan.burn_in, self.meeting or self.last
        while batch.taken < goal:
            self._block(tiles, batch, min(burn_in, goal) if batch.taken < burn_in else goal)
            if self._pausing():
                break
        self._keep(tiles, batch)
        if batch.taken < goal or self.meeting:
            return batch.taken >= goal
        while batch.taken < self.end:
            self._block(tiles, batch, self.end)
        self.structure = jax.tree.structure(outcome := batch.finish())
        for rows, leaves in zip(tiles.rows, self.devices.collect(outcome), strict=False):
            self.outcomes.append((rows, [leaf[: len(rows)] for leaf in leaves]))
        return True

    def _block(self, tiles: _Tiles, batch: Batch, goal: int) -> None:
        before, began, whole = batch.taken, time.perf_counter(), self.strides_per_block * self.stride
        steps = min(whole - batch.phase() % self.stride, goal - before)
        if not batch.advance(steps, goal) and steps == whole:
            growth = min(BLOCK_SECONDS / (time.perf_counter() - began), 16)
            self.strides_per_block = max(min(int(steps // self.stride * growth), EPOCH // self.stride), 1)
        self._count(tiles.rows, batch.taken - before)

    def _keep(self, tiles: _Tiles, batch: Batch) -> None:
        if self.checkpoint is not None and batch.taken > tiles.saved:
            began, axes, tiles.saved = time.perf_counter(), lane_axes(batch.job, batch.carry), batch.taken
            for rows, leaves in zip(tiles.rows, self.devices.collect(batch.carry), strict=False):
                records = [leaf[: len(rows)] for leaf in by_lane(leaves, axes)]
                self.checkpoint.archive.put(self.key, batch.taken, cohort_of(records, axes), self.lanes[rows], records)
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
