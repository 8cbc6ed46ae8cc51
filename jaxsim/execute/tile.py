"""A tile is some replicas that take their steps side by side, on one device."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxsim.core.digests import digest
from jaxsim.execute.executor import Block, Executor, Moment, Outcome
from jaxsim.execute.marks import NO_MARKS, Marks, Sums, copies_of
from jaxsim.execute.stages import Arrays
from jaxsim.execute.task import Rows, Task

OTHER_SHAPES = "the checkpoint is of another run: its states or observables have other shapes"

Record = dict[str, np.ndarray]
"""The arrays of a carry by name, and its sums at each mark. Each has a row for each replica, whatever the tile."""


def name_at_mark(mark: int, name: str) -> str:
    return f"{name} at {mark}"


class Tile:
    """`taken` counts all its steps. Once that has reached `burn_in`, the carry is that of the measurement."""

    def __init__(
        self, executor: Executor, device: Any, task: Task, rows: Rows, width: int = 0, marks: Marks = NO_MARKS
    ) -> None:
        """Start some of a task's replicas. Any spare lanes, up to the width, repeat the last one."""
        self.executor, self.device, self.task, self.rows, self.marks = executor, device, task, rows, marks
        self.stages, self.width, self.burn_in, self.taken = executor.stages, width or len(rows), task.plan.burn_in, 0
        rows = self._padded(rows)
        self.cores = 1
        """So many of a CPU's cores are free for its next steps."""
        self.marked: dict[int, Sums] = {}
        """The sums, by the measured steps after which they were copied."""
        self.inputs, starts = jax.device_put((task.inputs(rows), task.starts(rows)), device)
        executor.prepare(device, self.inputs, starts, copies_of(self.stages, self.width, {}, marks, 1))
        self.carry: Arrays = executor.start(device, self.inputs, starts)
        self._arrive(0)

    @property
    def moment(self) -> Moment:
        return Moment(self.taken, self.burn_in)

    def advance(self, steps: int) -> None:
        """Take some steps within one phase, and wait for them."""
        goal = self.taken + steps
        while self.taken < goal:
            left, replicas = goal - self.taken, len(self.rows)
            block = Block(self.device, self.task.program, self.inputs, self.moment, left, replicas, self.cores)
            self.carry, count = self.executor.advance(block, self.carry)
            self._arrive(self.taken + count)
        jax.block_until_ready(self.carry)

    def share_complete(self) -> float:
        """Return the share of the replicas whose results no further step would change."""
        if self.stages.is_complete.shapes is None:
            return 0
        return float(np.asarray(self.executor.complete(self.device, self.inputs, self.carry))[: len(self.rows)].mean())

    def skip_to(self, step: int) -> None:
        if step != self.taken:
            self._arrive(step)

    def mark(self) -> None:
        self.marked[self.moment.phase] = [np.array(self.carry[place]) for place in self.stages.sums]

    def mark_ahead(self, steps: int) -> None:
        """Mark a step at which the run cannot be cut, and come back."""
        carry, taken = list(map(np.array, self.carry)), self.taken
        self.advance(steps)
        self.mark()
        self.carry, self.taken = jax.device_put(carry, self.device), taken

    def finish(self) -> Outcome:
        copies = copies_of(self.stages, self.width, self.marked, self.marks, self.moment.phase)
        outcome = self.executor.finish(self.device, self.inputs, self.moment.clock(), self.carry, copies)
        return jax.tree.map(lambda leaf: leaf[: len(self.rows)], jax.device_get(outcome))

    def states(self, lanes: Rows) -> list[np.ndarray]:
        """Return the arrays of the states in some lanes. A random key comes as its data."""
        return [np.asarray(array)[lanes] for array in self.carry[: self.stages.states]]

    def record(self) -> Record:
        record = {}
        for name, array, shared in zip(self.stages.names, self.carry, self.stages.shared, strict=True):
            record[name] = np.broadcast_to(np.array(array), (self.width, *array.shape)) if shared else np.array(array)
        for mark, sums in self.marked.items():
            record |= dict(zip(self._names_at(mark), sums, strict=True))
        return {name: array[: len(self.rows)] for name, array in record.items()}

    def cohort(self) -> str:
        """Return a label for its shared notes. Replicas with one label and equally many steps can share a tile."""
        counters = [np.asarray(array) for array, shared in zip(self.carry, self.stages.shared, strict=True) if shared]
        return digest(counters)[:8] + "".join(f"-{mark}" for mark in self.marked)

    def restore(self, record: Mapping[str, np.ndarray], taken: int) -> None:
        """Go on from a record. A trace in it is lengthened, if the run now has more steps."""
        carry, record = [], {name: self._padded(array) for name, array in record.items()}
        for name, fresh, shared in zip(self.stages.names, self.carry, self.stages.shared, strict=True):
            if name not in record or not _fits(saved := record[name][0, ...] if shared else record[name], fresh):
                raise ValueError(OTHER_SHAPES)
            carry.append(np.array(fresh))
            carry[-1][tuple(map(slice, saved.shape))] = saved
        self.carry, self.taken = jax.device_put(carry, self.device), taken
        for mark in self.marks.kept:
            if (names := self._names_at(mark)) and names[0] in record:
                self.marked[mark] = [record[name] for name in names]

    def _padded(self, array: np.ndarray) -> np.ndarray:
        return array if len(array) == self.width else array[np.minimum(np.arange(self.width), len(array) - 1)]

    def _names_at(self, mark: int) -> list[str]:
        return [name_at_mark(mark, self.stages.names[place]) for place in self.stages.sums]

    def _arrive(self, taken: int) -> None:
        self.taken = taken
        if taken == self.burn_in:
            self.carry = self.executor.restart(self.device, self.inputs, self.carry)


def _fits(saved: np.ndarray, fresh: np.ndarray) -> bool:
    return saved.dtype == fresh.dtype and saved.ndim == fresh.ndim and all(np.less_equal(saved.shape, fresh.shape))
