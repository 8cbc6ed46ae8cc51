"""Some tiles, one for each device, on their way through a run."""

from collections.abc import Sequence

import jax
import numpy as np

from jaxsim.engine.checkpoints.records import OTHER_SHAPES, by_lane, by_tile, cohort_of
from jaxsim.engine.job import Carry, Outcome, Task, lane_axes, restart, start
from jaxsim.engine.marks import Copies, Sums, copies_of, sums_of
from jaxsim.engine.placement.compiling import Flat
from jaxsim.engine.placement.widths import Room
from jaxsim.model import State
from jaxsim.numerics.keys import is_key
from jaxsim.numerics.wide import Clock


class Batch:
    """`taken` counts all its steps. Once it has reached `burn_in`, the carry is that of the measurement."""

    def __init__(self, room: Room, tiles: Sequence[tuple[Task, State | None]], burn_in: int) -> None:
        self.devices, self.backend, self.job = room.devices, room.backend, tiles[0][0].job
        self.plain, self.burn_in, self.taken = room.backend.plain(), burn_in, 0
        self.task, given = self.devices.spread([(Flat.of(task), given) for task, given in tiles])
        self.carry = self.devices.compile(self.plain, start)(self.task, given)
        self.marked: dict[int, list[Sums]] = {}
        """Each tile's sums, by the measured steps after which they were copied."""
        self._arrive(0)

    def advance(self, steps: int, end: int) -> bool:
        """Take some steps. If that completes the job, skip to `end`, and say so."""
        goal = self.taken + steps
        while self.taken < goal:
            program, count = self.backend.launch(self.job, self.phase(), self.taken >= self.burn_in, goal - self.taken)
            block = self.task, *self.devices.few([(self._clock(), np.asarray(count, np.int32))])
            self.carry, done = self.devices.compile(self.plain, program, donate=True)(block, self.carry)
            if np.all(np.asarray(done)):
                self._arrive(end)
                return True
            self._arrive(self.taken + count)
        return False

    def mark(self) -> None:
        self.marked[self.phase()] = self._sums()

    def mark_ahead(self, steps: int) -> None:
        """Mark a step at which the run cannot be cut, and come back."""
        carry, taken = self.devices.compile(self.plain, _copied)(self.carry), self.taken
        self.advance(steps, taken + steps)
        self.mark()
        self.carry, self.taken = carry, taken

    def finish(self, searching: bool, marks: list[int]) -> Outcome:
        """With `marks`, the outcome has the averages of the run's parts."""

        def copies(tile: int) -> Copies | None:
            marked = {mark: sums[tile] for mark, sums in self.marked.items()}
            return copies_of(marked, lambda: self._sums()[tile], marks, self.job.marks, self.phase()) if marks else None

        rest = [(self._clock(), np.asarray(searching), copies(tile)) for tile in range(len(self.devices))]
        return self.devices.compile(self.plain, self.plain.finish)(self.task, self.carry, *self.devices.few(rest))

    def records(self) -> list[tuple[list[np.ndarray], str]]:
        """For each tile, its carry and then each mark's step and sums, by lane; and its cohort."""
        axes, found = lane_axes(self.job, self.carry), []
        for tile, leaves in enumerate(self.devices.collect(self.carry)):
            records = by_lane(leaves, axes)
            cohort = cohort_of(records, axes) + "".join(f"-{mark}" for mark in self.marked)
            for mark, sums in self.marked.items():
                records += by_lane([np.full(len(records[0]), mark), *sums[tile]], [0, *self._axes_of_sums()])
            found.append((records, cohort))
        return found

    def restore(self, records: Sequence[list[np.ndarray]], taken: int, marks: Sequence[int]) -> None:
        """Go on from each tile's saved records. Those of a trace are lengthened, if the run now has more steps."""
        fresh, structure = jax.tree.flatten(self.carry)
        axes, blanks = lane_axes(self.job, self.carry), self.devices.collect(self.carry)
        size, sum_axes = len(fresh), self._axes_of_sums()
        if (len(records[0]) - size) % (1 + len(sum_axes)):
            raise ValueError(OTHER_SHAPES)
        tiles = [_fitted(own[:size], axes, blank, fresh) for own, blank in zip(records, blanks, strict=False)]
        del self.carry, fresh
        self.carry, self.taken = jax.tree.unflatten(structure, self.devices.spread(tiles)), taken
        every = [*records, *[records[-1]] * (len(self.devices) - len(records))]
        for at in range(size, len(records[0]), 1 + len(sum_axes)):
            if (mark := records[0][at].item(0)) in marks:
                self.marked[mark] = [by_tile(own[at + 1 : at + 1 + len(sum_axes)], sum_axes) for own in every]

    def _sums(self) -> list[Sums]:
        leaves = jax.tree.leaves(self.carry)
        return self.devices.collect([leaves[place] for place in sums_of(self.carry)])

    def _axes_of_sums(self) -> list[int | None]:
        axes = lane_axes(self.job, self.carry)
        return [axes[place] for place in sums_of(self.carry)]

    def _arrive(self, taken: int) -> None:
        self.taken = taken
        if taken == self.burn_in:
            self.carry = self.devices.compile(self.plain, restart, donate=True)(self.task, self.carry)

    def phase(self) -> int:
        """The steps since the burn-in or the measurement began."""
        return self.taken - self.burn_in * (self.taken >= self.burn_in)

    def _clock(self) -> Clock:
        return Clock.of(self.taken, self.phase())


def _copied(carry: Carry) -> Carry:
    return jax.tree.map(jax.numpy.copy, carry)


def _fitted(
    saved: list[np.ndarray], axes: list[int | None], blanks: list[np.ndarray], fresh: list[jax.Array]
) -> list[np.ndarray | jax.Array]:
    def fits(leaf: np.ndarray, blank: np.ndarray) -> bool:
        return leaf.dtype == blank.dtype and leaf.ndim == blank.ndim and all(np.less_equal(leaf.shape, blank.shape))

    if len(saved) != len(blanks) or not all(map(fits, saved := by_tile(saved, axes), blanks)):
        raise ValueError(OTHER_SHAPES)
    for leaf, blank in zip(saved, blanks, strict=True):
        blank[tuple(map(slice, leaf.shape))] = leaf
    return [
        jax.random.wrap_key_data(jax.numpy.asarray(blank), impl=jax.random.key_impl(like)) if is_key(like) else blank
        for blank, like in zip(blanks, fresh, strict=True)
    ]
