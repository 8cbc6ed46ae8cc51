"""Some tiles, one for each device, on their way through a run."""

from collections.abc import Sequence

import jax
import numpy as np
from jaxtyping import PyTree

from jaxsim.engine.checkpoints.records import by_tile
from jaxsim.engine.job import Task, lane_axes, restart, start
from jaxsim.engine.placement.compiling import Flat
from jaxsim.engine.placement.widths import Room
from jaxsim.model import State
from jaxsim.numerics.keys import is_key
from jaxsim.numerics.wide import Clock


class Batch:
    """`taken` counts all its steps. Once it has reached `burn_in`, the carry is that of the measurement."""

    def __init__(self, room: Room, tiles: Sequence[tuple[Task, State | None]], burn_in: int) -> None:
        self.devices, self.backend, self.job = room.devices, room.backend, tiles[0][0].job
        self.burn_in, self.taken = burn_in, 0
        self.task, given = self.devices.spread([(Flat.of(task), given) for task, given in tiles])
        self.carry = self.devices.compile(self.backend, start)(self.task, given)
        self._arrive(0)

    def advance(self, steps: int, end: int) -> bool:
        """Take some steps. If that completes the job, skip to `end`, and say so."""
        goal = self.taken + steps
        while self.taken < goal:
            program, count = self.backend.launch(self.job, self.phase(), self.taken >= self.burn_in, goal - self.taken)
            block = self.task, *self.devices.alike((self._clock(), np.asarray(count, np.int32)))
            self.carry, done = self.devices.compile(self.backend, program, donate=True)(block, self.carry)
            if np.all(np.asarray(done)):
                self._arrive(end)
                return True
            self._arrive(self.taken + count)
        return False

    def finish(self) -> PyTree:
        finish = self.devices.compile(self.backend, self.backend.finish)
        return finish(self.task, self.carry, self.devices.alike(self._clock()))

    def restore(self, records: Sequence[list[np.ndarray]], taken: int) -> None:
        """Go on from each tile's saved records. Those of a trace are lengthened, if the run now has more steps."""
        fresh, structure = jax.tree.flatten(self.carry)
        axes, blanks = lane_axes(self.job, self.carry), self.devices.collect(self.carry)
        tiles = [_fitted(own, axes, blank, fresh) for own, blank in zip(records, blanks, strict=False)]
        del self.carry, fresh
        self.carry, self.taken = jax.tree.unflatten(structure, self.devices.spread(tiles)), taken

    def _arrive(self, taken: int) -> None:
        self.taken = taken
        if taken == self.burn_in:
            self.carry = self.devices.compile(self.backend, restart, donate=True)(self.task, self.carry)

    def phase(self) -> int:
        """The steps since the burn-in or the measurement began."""
        return self.taken - self.burn_in * (self.taken >= self.burn_in)

    def _clock(self) -> Clock:
        return Clock.of(self.taken, self.phase())


def _fitted(
    saved: list[np.ndarray], axes: list[int | None], blanks: list[np.ndarray], fresh: list[jax.Array]
) -> list[np.ndarray | jax.Array]:
    def fits(leaf: np.ndarray, blank: np.ndarray) -> bool:
        return leaf.dtype == blank.dtype and leaf.ndim == blank.ndim and all(np.less_equal(leaf.shape, blank.shape))

    if len(saved) != len(blanks) or not all(map(fits, saved := by_tile(saved, axes), blanks)):
        raise ValueError("the checkpoint is of another run: its states or observables have other shapes")
    for leaf, blank in zip(saved, blanks, strict=True):
        blank[tuple(map(slice, leaf.shape))] = leaf
    return [
        jax.random.wrap_key_data(jax.numpy.asarray(blank), impl=jax.random.key_impl(like)) if is_key(like) else blank
        for blank, like in zip(blanks, fresh, strict=True)
    ]
