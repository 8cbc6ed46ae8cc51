"""The host side of a run: cuts the lanes into tiles, deals them out, and advances each batch in blocks."""

import collections
import concurrent.futures
import itertools
import math
import threading
import time
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Int, PyTree

from jaxsim.engine import job as kernel
from jaxsim.engine.batch import Batch
from jaxsim.engine.checkpoints.folder import Checkpoint
from jaxsim.engine.digests import digest
from jaxsim.engine.job import Job, Outcome, Task
from jaxsim.engine.placement.processes import Team
from jaxsim.engine.placement.widths import Footprint, Layout, Room
from jaxsim.engine.plan import Plan
from jaxsim.engine.progress import Progress
from jaxsim.engine.rehearsal import rehearse
from jaxsim.engine.sweeps import Group
from jaxsim.model import State
from jaxsim.numerics.precision import precision
from jaxsim.numerics.wide import EPOCH, Wide

BLOCK_SECONDS = 0.2
"""The aim for one compiled call: long enough to hide its overhead, short enough for progress and Ctrl-C."""


class Site(NamedTuple):
    """What the jobs of one call share."""

    room: Room
    team: Team
    checkpoint: Checkpoint | None
    progress: Progress

    def layout(self, plan: Plan, group: Group, footprint: Footprint, variant: str = "") -> Layout:
        """The one on which all processes, and any earlier part of the run, agree."""
        chosen = self.room.choose(len(group.points) * plan.replicas, footprint, self.team.size)
        chosen = Layout(*min(self.team.exchange(chosen[:2])))
        if self.checkpoint is not None:
            kept = self.checkpoint.layout(f"point {group.points[0]} {variant}".strip(), chosen)
            chosen = Layout(*self.team.exchange(kept[:2])[0])
        return self.room.staffed(chosen, footprint)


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
    counted: bool = True,
) -> Outcome:
    """The outcome of a job in each of some lanes, as NumPy arrays, on every process.

    The job finds each lane's row of `data` in `Lanes.data`. In a checkpoint, `name` tells it from the other jobs that
    the same lanes may run. Unless it is `counted`, its steps are not shown as progress.
    """
    work = _Work(site, plan, group, job, layout, lanes, data)
    work.name = digest(name, int(group.points[0]), layout.width, lanes, data)
    work.weight = counted * len(lanes) / max(sum(len(work.rows(tile)) for tile in work.own), 1)
    work.complete()
    structure = work.structure or jax.tree.structure(rehearse(plan, group, job, data)[2])

    leaves = [np.concatenate(parts) for parts in zip(*map(work.outcomes.pop, work.own), strict=True)]
    if site.team.size > 1:
        order = np.argsort(np.argsort(np.arange(len(lanes)) // layout.width % site.team.size, kind="stable"))
        shares = filter(None, site.team.exchange_arrays(leaves))
        leaves = [np.concatenate(parts)[order] for parts in zip(*shares, strict=True)]
    return jax.tree.map(_in_float64, jax.tree.unflatten(structure, leaves), is_leaf=lambda node: isinstance(node, Wide))


class _Work:
    """This process's share of the tiles. Its threads all pause for a save, and for Ctrl-C or a failure."""

    name: str
    weight: float
    """The progress of all processes, for a step of one lane here."""

    def __init__(
        self,
        site: Site,
        plan: Plan,
        group: Group,
        job: Job,
        layout: Layout,
        lanes: np.ndarray,
        data: PyTree,
    ) -> None:
        self.site, self.plan, self.group, self.job, self.layout = site, plan, group, job, layout
        self.lanes, self.data, self.devices, self.checkpoint = lanes, data, site.room.devices, site.checkpoint
        self.own = range(site.team.index, math.ceil(len(lanes) / layout.width), site.team.size)
        self.outcomes: dict[int, list[np.ndarray]] = {}
        self.structure: jax.tree_util.PyTreeDef | None = None
        self.queue: collections.deque[tuple[list[int], Batch | None]] = collections.deque()
        self.stop = threading.Event()
        self.chunks_per_block = 1

    def rows(self, tile: int) -> range:
        return range(len(self.lanes))[tile * self.layout.width : (tile + 1) * self.layout.width]

    def complete(self) -> None:
        # The tiles of a batch share a clock.
        for _, alike in itertools.groupby(sorted(self.own, key=self._saved_steps, reverse=True), self._saved_steps):
            while tiles := list(itertools.islice(alike, len(self.devices))):
                self.queue.append((tiles, None))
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
                    tiles, batch = self.queue.popleft()
                except IndexError:
                    return
                batch = batch or self._start(tiles)
                if not self._go_on(tiles, batch):
                    self.queue.appendleft((tiles, batch))
                if self._pausing():
                    return

    def _pausing(self) -> bool:
        return self.stop.is_set() or (self.checkpoint is not None and self.checkpoint.due())

    def _start(self, tiles: list[int]) -> Batch:
        batch = Batch(self.devices, list(map(self._tile, tiles)), self.plan.burn_in)
        if self.checkpoint is not None and (taken := self._saved_steps(tiles[0])) >= 0:
            if taken > self.plan.burn_in + self.plan.steps:
                raise ValueError(f"the checkpoint holds more than {self.plan.steps} steps; they cannot be lowered")
            batch.restore([self.checkpoint.archive.read(f"{self.name}-{tile}") for tile in tiles], taken)
            self._count(tiles, taken)
        return batch

    def _go_on(self, tiles: list[int], batch: Batch) -> bool:
        """Advance until the batch is finished, or must pause; say which."""
        burn_in, chunk = self.plan.burn_in, int(self.job.chunk())
        end = burn_in + self.plan.steps
        # A longer run would not cut a chunk at the end. So the copy that can be extended is taken before that one.
        last = end - self.plan.steps % chunk
        while batch.taken < last:
            self._block(tiles, batch, burn_in if batch.taken < burn_in else last)
            if self._pausing():
                break
        self._keep(tiles, batch)
        if batch.taken < last:
            return False
        if batch.taken < end:
            self._block(tiles, batch, end)
        self.structure = jax.tree.structure(outcome := batch.finish())
        for tile, leaves in zip(tiles, self.devices.collect(outcome), strict=False):
            self.outcomes[tile] = [leaf[: len(self.rows(tile))] for leaf in leaves]
        return True

    def _block(self, tiles: list[int], batch: Batch, goal: int) -> None:
        chunk, before, began = int(self.job.chunk()), batch.taken, time.perf_counter()
        steps = min(whole := self.chunks_per_block * chunk, goal - before)
        if not batch.advance(steps, goal) and steps == whole:
            growth = min(BLOCK_SECONDS / (time.perf_counter() - began), 16)
            self.chunks_per_block = max(min(int(steps // chunk * growth), EPOCH // chunk), 1)
        self._count(tiles, batch.taken - before)

    def _keep(self, tiles: list[int], batch: Batch) -> None:
        if self.checkpoint is not None and batch.taken > self._saved_steps(tiles[0]):
            began = time.perf_counter()
            for tile, leaves in zip(tiles, self.devices.collect(batch.carry), strict=False):
                self.checkpoint.archive.put(f"{self.name}-{tile}", batch.taken, leaves)
            self.checkpoint.cost += (time.perf_counter() - began) / self.layout.workers

    def _saved_steps(self, tile: int) -> int:
        return -1 if self.checkpoint is None else self.checkpoint.archive.taken(f"{self.name}-{tile}")

    def _count(self, tiles: list[int], steps: int) -> None:
        self.site.progress.add(int(self.weight * steps * sum(len(self.rows(tile)) for tile in tiles)))

    def _tile(self, tile: int) -> tuple[Task, State | None]:
        """The task and the given starts of a tile, which repeats its last lane to fill the width."""
        own = self.rows(tile)
        rows = np.minimum(own.start + np.arange(self.layout.width), own[-1])
        lanes, data = jax.tree.map(lambda leaf: leaf[rows], (self.lanes, self.data))
        given = self.plan.given_states(self.group, lanes % self.plan.replicas)
        return kernel.task_of(self.plan, self.group, self.job, lanes, data), given


def _in_float64(node: Wide | np.ndarray) -> np.ndarray:
    return np.asarray(node.high, np.float64) + np.asarray(node.low) if isinstance(node, Wide) else node
