"""Cuts one process's replicas into tiles, and advances each in blocks, between which it saves and shows progress."""

import collections
import concurrent.futures
import dataclasses
import itertools
import math
import threading
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxsim.execute.executor import Executor, Outcome
from jaxsim.execute.machine import Tiling
from jaxsim.execute.marks import Marks, unit_of
from jaxsim.execute.task import Rows, Task
from jaxsim.execute.tile import Tile
from jaxsim.numerics.precision import precision
from jaxsim.numerics.wide import EPOCH
from jaxsim.run.checkpoints.folder import Records

BLOCK_SECONDS = 0.2
"""A compiled call should take so long. That hides its overhead, and is short enough for progress and Ctrl-C."""

Cohort = tuple[int, Rows]
"""Some replicas that can share a tile, after their steps in the checkpoint or -1."""


@dataclasses.dataclass(eq=False)
class QueuedTile:
    """The replicas of one tile, from the queue to their end."""

    rows: Rows
    width: int
    saved: int
    """Their steps in the checkpoint, or -1."""
    ticket: int | None
    """Tiles that are to finish are numbered from 0, in an order that depends on no timing."""


@dataclasses.dataclass
class Work:
    """This process's share of a task. Its threads all pause for a save, and for Ctrl-C or a failure."""

    task: Task
    rows: Rows
    executor: Executor
    devices: tuple[Any, ...]
    tiling: Tiling
    marks: Marks
    enough: float
    """A tile stops once this share of its replicas is complete."""
    records: Records | None
    on_start: Callable[[QueuedTile, Tile], None]
    on_finish: Callable[[QueuedTile, Tile, Outcome], None]
    on_steps: Callable[[int], None]
    """It is told of each block's steps, times the replicas that took them."""
    on_wait: Callable[[], None]
    """The calling thread runs it a few times a second."""

    def __post_init__(self) -> None:
        plan, unit = self.task.plan, unit_of(self.task.program)
        self.burn_in, self.end = plan.burn_in, plan.burn_in + plan.steps
        self.stride = self.executor.stride(self.task.program)
        # A longer run would not cut a stride at the end. So the record that can be extended is taken before that one.
        self.last_cut = self.end - plan.steps % self.stride
        self.stops = [plan.burn_in + mark for mark in self.marks.kept if mark % unit == 0]
        self.detour = next((mark for mark in self.marks.kept if mark % unit), None)
        self.queue: collections.deque[QueuedTile] = collections.deque()
        self.paused: dict[int, tuple[QueuedTile, Tile]] = {}
        """The tile that each worker had under way when it paused."""
        self.unfinished: list[QueuedTile] = []
        """The tiles that are under way, and then those of the queue."""
        self.tickets, self.stop, self.strides_per_block = itertools.count(), threading.Event(), 1

    def run(self) -> None:
        cohorts = self._cohorts()
        for saved, rows in cohorts:
            if saved > self.end:
                raise ValueError(f"the checkpoint holds more than {self.task.plan.steps} steps; they cannot be lowered")
            self.on_steps(len(rows) * max(saved, 0))
        # Narrow tiles leave a checkpoint at many different steps. Those behind catch up, and then share a wide tile.
        while self.records is not None and len(cohorts) > 1 and self._should_meet(*cohorts[:2]):
            self._take_cohorts(cohorts[:1], meeting=cohorts[1][0])
            self.records.checkpoint.save()
            cohorts = self._cohorts()
        self._take_cohorts(cohorts[::-1])

    def _cohorts(self) -> list[Cohort]:
        if self.records is None:
            return [(-1, self.rows)] if len(self.rows) else []
        return [(saved, self.rows[places]) for saved, places in self.records.cohorts(self.task.lanes_in(self.rows))]

    def _should_meet(self, behind: Cohort, ahead: Cohort) -> bool:
        def rounds(lanes: int) -> int:
            return math.ceil(lanes / self.tiling.width / len(self.devices))

        fewer = rounds(len(behind[1]) + len(ahead[1])) < rounds(len(behind[1])) + rounds(len(ahead[1]))
        return fewer and max(behind[0], 0) < ahead[0] < self.last_cut

    def _take_cohorts(self, cohorts: list[Cohort], meeting: int | None = None) -> None:
        """Take the cohorts to their end, or only to the step of a meeting."""
        workers = len(self.devices) * self.tiling.workers
        for saved, rows in cohorts:
            width = self.tiling.width_for(math.ceil(len(rows) / len(self.devices)))
            size = min(width, math.ceil(len(rows) / workers)) if len(cohorts) == 1 else width
            for part in np.split(rows, range(size, len(rows), size)):
                self.queue.append(QueuedTile(part, width, saved, None if meeting else next(self.tickets)))
        self.unfinished = list(self.queue)
        with concurrent.futures.ThreadPoolExecutor(workers) as pool:
            while self.queue or self.paused:
                self._watch(
                    [pool.submit(self._take_tiles, worker, meeting or self.last_cut) for worker in range(workers)]
                )
                if self.records is not None and self.records.checkpoint.due():
                    self.records.checkpoint.save()

    def _watch(self, workers: list[concurrent.futures.Future]) -> None:
        try:
            while workers:
                done, going = concurrent.futures.wait(workers, BLOCK_SECONDS, concurrent.futures.FIRST_EXCEPTION)
                for worker in done:
                    worker.result()
                workers = list(going)
                self.on_wait()
        except BaseException:
            self.stop.set()
            raise

    def _take_tiles(self, worker: int, goal: int) -> None:
        """Take tiles to the goal, one after another, until there are none or all must pause."""
        device = self.devices[worker % len(self.devices)]
        with precision(self.task.plan.dtype), jax.default_device(device):
            while not self.stop.is_set() and (turn := self.paused.pop(worker, None) or self._next(device)):
                if self._take_tile(*turn, goal):
                    self.unfinished.remove(turn[0])
                else:
                    self.paused[worker] = turn
                del turn  # The next tile needs its memory.
                if self._must_pause():
                    return

    def _must_pause(self) -> bool:
        return self.stop.is_set() or (self.records is not None and self.records.checkpoint.due())

    def _next(self, device: Any) -> tuple[QueuedTile, Tile] | None:
        try:
            queued = self.queue.popleft()
        except IndexError:
            return None
        tile = Tile(self.executor, device, self.task, queued.rows, queued.width, self.marks)
        self.on_start(queued, tile)
        if self.records is not None and queued.saved >= 0:
            tile.restore(self.records.read(self.task.lanes_in(queued.rows)), queued.saved)
        return queued, tile

    def _take_tile(self, queued: QueuedTile, tile: Tile, goal: int) -> bool:
        """Advance a tile until it has arrived or must pause, and tell whether it has arrived."""
        self._mark(tile)
        while tile.taken < goal:
            self._take_block(queued, tile, min(stop for stop in (self.burn_in, *self.stops, goal) if stop > tile.taken))
            self._mark(tile)
            if self._must_pause():
                break
        self._keep(queued, tile)
        if tile.taken < goal or queued.ticket is None:
            return tile.taken >= goal
        while tile.taken < self.end:
            self._take_block(queued, tile, self.end)
        self.on_finish(queued, tile, tile.finish())
        return True

    def _mark(self, tile: Tile) -> None:
        if tile.taken == self.burn_in and self.detour and self.detour not in tile.marked:
            tile.mark_ahead(self.detour)
        elif tile.taken in self.stops:
            tile.mark()

    def _take_block(self, queued: QueuedTile, tile: Tile, goal: int) -> None:
        """Take one block towards the goal, and fit the length of the next to the time that it took."""
        tile.cores = self._cores_for(queued)
        before, began, whole = tile.taken, time.perf_counter(), self.strides_per_block * self.stride
        tile.advance(steps := min(whole - tile.moment.phase % self.stride, goal - before))
        if tile.share_complete() >= self.enough:
            tile.skip_to(goal)
        elif steps == whole:
            growth = min(BLOCK_SECONDS / (time.perf_counter() - began), 16)
            self.strides_per_block = max(min(int(steps // self.stride * growth), EPOCH // self.stride), 1)
        self.on_steps(len(queued.rows) * (tile.taken - before))

    def _cores_for(self, queued: QueuedTile) -> int:
        """Return a tile's share of the cores. It is more than one if fewer tiles than cores are under way."""
        going = self.unfinished[: len(self.devices) * self.tiling.workers]
        cores = len(self.devices) * self.executor.workers(len(self.devices))
        return (cores + going.index(queued)) // len(going)

    def _keep(self, queued: QueuedTile, tile: Tile) -> None:
        if self.records is not None and tile.taken > queued.saved:
            began, queued.saved = time.perf_counter(), tile.taken
            self.records.put(tile.taken, tile.cohort(), self.task.lanes_in(queued.rows), tile.record())
            self.records.checkpoint.cost += (time.perf_counter() - began) / len(self.devices) / self.tiling.workers
