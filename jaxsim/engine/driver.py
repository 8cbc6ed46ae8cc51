"""The host side of a run: cuts the lanes into tiles, hands them to the cores, and advances each in blocks."""

import concurrent.futures
import dataclasses
import math
import operator
import os
import threading
import time

import jax
import numpy as np
from jaxtyping import Int, PyTree

from jaxsim.engine import kernel
from jaxsim.engine.compiler import compiled
from jaxsim.engine.ensemble import Ensemble, Group
from jaxsim.engine.kernel import Job, Outcome, Task
from jaxsim.engine.keys import seed_words
from jaxsim.engine.precision import precision
from jaxsim.engine.progress import Progress
from jaxsim.engine.wide import EPOCH, Clock, Wide
from jaxsim.model import State

BLOCK_SECONDS = 0.2
"""The aim for one compiled call: long enough to hide its overhead, short enough for progress and Ctrl-C."""

CACHE_BYTES = 112 * 1024
SPARSE_BYTES = 1024**2
TILE_BYTES = 64 * 1024**2
DEVICE_BYTES = 1024**3
VECTOR = 16


def cores() -> int:
    """The CPU cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def tree_bytes(tree: PyTree) -> int:
    return sum(math.prod(leaf.shape) * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


@dataclasses.dataclass(frozen=True)
class Layout:
    """How many lanes a tile has, and how many tiles run at once."""

    width: int
    workers: int


def choose_layout(lanes: int, lane_bytes: int, sparse: bool = False) -> Layout:
    """On a CPU, tiles that stay in cache, on all cores. On an accelerator, the widest tile that fits."""
    lane_bytes = max(lane_bytes, 1)
    if jax.default_backend() != "cpu":
        return Layout(math.ceil(lanes / math.ceil(lanes * lane_bytes / DEVICE_BYTES)), 1)
    workers = cores()
    # Narrower tiles than 64 lanes lose more in XLA's loops than they gain in the cache.
    widest = min(
        max((SPARSE_BYTES if sparse else CACHE_BYTES) // lane_bytes, 64), 2048, max(TILE_BYTES // lane_bytes, 1)
    )
    tiles = workers * math.ceil(lanes / widest / workers)
    width = math.ceil(lanes / tiles)
    return Layout(VECTOR * math.ceil(width / VECTOR) if width > VECTOR else width, workers)


class Run:
    """One job over some lanes of a group."""

    def __init__(self, ensemble: Ensemble, group: Group, job: Job, layout: Layout, progress: Progress) -> None:
        self.ensemble, self.group, self.job, self.layout, self.progress = ensemble, group, job, layout, progress
        self.stop = threading.Event()
        self.chunks_per_block = 1
        self.start, self.finish = compiled(kernel.start), compiled(kernel.finish)
        self.advance, self.restart = compiled(kernel.advance, donate=True), compiled(kernel.restart, donate=True)

    def __call__(self, lanes: Int[np.ndarray, " lanes"], data: PyTree = None) -> Outcome:
        """The outcome of each lane, as NumPy arrays. The job finds each lane's row of `data` in `Lanes.data`."""
        width = self.layout.width
        parts = [operator.itemgetter(slice(first, first + width)) for first in range(0, len(lanes), width)]
        tiles = [jax.tree.map(part, (lanes, data)) for part in parts]
        with concurrent.futures.ThreadPoolExecutor(self.layout.workers) as pool:
            try:
                futures = [pool.submit(self._run_tile, *tile) for tile in tiles]
                for future in futures:
                    while concurrent.futures.wait([future], timeout=BLOCK_SECONDS).not_done:
                        self.progress.show()
                    future.result()
                    self.progress.show()
            finally:
                self.stop.set()
                pool.shutdown(cancel_futures=True)
        return jax.tree.map(lambda *parts: np.concatenate(parts), *(future.result() for future in futures))

    def task(self, lanes: Int[np.ndarray, " lanes"], data: PyTree = None) -> tuple[Task, State | None]:
        """The task and the given starts of a tile, which repeats its last lane to fill the width."""
        rows = np.minimum(np.arange(self.layout.width), len(lanes) - 1)
        lanes, data = jax.tree.map(lambda leaf: leaf[rows], (lanes, data))
        points, replicas = np.divmod(lanes, self.ensemble.replicas)
        swept = jax.tree.map(lambda leaf: leaf[points], self.group.swept)
        seed = seed_words(self.ensemble.seed)
        task = Task(self.job, self.group.shared, swept, seed, replicas.astype(np.uint32), data)
        given = self.ensemble.initial_states
        if given is not None:
            given = jax.tree.map(lambda leaf, like: leaf[replicas].astype(like.dtype), given, self.group.state)
        return task, given

    def _run_tile(self, lanes: Int[np.ndarray, " lanes"], data: PyTree) -> Outcome:
        burn_in, steps = self.ensemble.burn_in, self.ensemble.steps
        with precision(self.ensemble.dtype):
            task, given = self.task(lanes, data)
            carry = self.start(task, given)
            carry = self.restart(task, self._run_phase(task, carry, 0, burn_in, len(lanes)))
            carry = self._run_phase(task, carry, burn_in, steps, len(lanes))
            outcome = jax.device_get(self.finish(task, carry, Clock.of(burn_in + steps, steps)))
        outcome = jax.tree.map(_in_float64, outcome, is_leaf=lambda node: isinstance(node, Wide))
        return jax.tree.map(lambda leaf: leaf[: len(lanes)], outcome)

    def _run_phase(self, task: Task, carry: kernel.Carry, start: int, steps: int, lanes: int) -> kernel.Carry:
        chunk, taken = int(self.job.chunk()), 0
        while taken < steps:
            if self.stop.is_set():
                raise concurrent.futures.CancelledError
            count = min(self.chunks_per_block * chunk, steps - taken)
            began = time.perf_counter()
            carry, complete = self.advance((task, Clock.of(start + taken, taken), np.int32(count)), carry)
            count = steps - taken if complete else count
            if count == self.chunks_per_block * chunk:
                growth = min(BLOCK_SECONDS / (time.perf_counter() - began), 16)
                self.chunks_per_block = max(min(int(count // chunk * growth), EPOCH // chunk), 1)
            taken += count
            self.progress.add(count * lanes)
        return carry


def check_job(ensemble: Ensemble, group: Group, job: Job) -> tuple[kernel.Carry, Outcome]:
    """The shapes of one lane's carry and outcome. Tracing them raises a fault of the model before any work is done."""
    run = Run(ensemble, group, job, Layout(1, 1), Progress(0, False))
    with precision(ensemble.dtype):
        return jax.eval_shape(lambda: kernel.rehearse(*run.task(np.array([0]))))


def _in_float64(node: Wide | np.ndarray) -> np.ndarray:
    return np.asarray(node.high, np.float64) + np.asarray(node.low) if isinstance(node, Wide) else node
