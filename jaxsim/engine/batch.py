"""Some tiles, one for each device, on their way through a run."""

from collections.abc import Sequence

import jax
import numpy as np
from jaxtyping import PyTree

from jaxsim.engine import job as kernel
from jaxsim.engine.backends.compiler import Flat
from jaxsim.engine.job import Task
from jaxsim.engine.placement.devices import Devices, is_key
from jaxsim.model import State
from jaxsim.numerics.wide import Clock


class Batch:
    """`taken` counts all its steps. Once it has reached `burn_in`, the carry is that of the measurement."""

    def __init__(self, devices: Devices, tiles: Sequence[tuple[Task, State | None]], burn_in: int) -> None:
        self.devices, self.burn_in, self.taken = devices, burn_in, 0
        self.task, given = devices.spread([(Flat.of(task), given) for task, given in tiles])
        self.carry = devices.compile(kernel.start)(self.task, given)
        self._arrive(0)

    def restore(self, saved: Sequence[list[np.ndarray]], taken: int) -> None:
        """Go on from each tile's saved leaves. Those of a trace are lengthened, if the run now has more steps."""
        fresh, structure = jax.tree.flatten(self.carry)
        blanks = self.devices.collect(self.carry)
        tiles = [_fitted(leaves, blank, fresh) for leaves, blank in zip(saved, blanks, strict=False)]
        del self.carry, fresh
        self.carry, self.taken = jax.tree.unflatten(structure, self.devices.spread(tiles)), taken

    def advance(self, steps: int, end: int) -> bool:
        """Take some steps. If that completes the job, skip to `end`, and say so."""
        block = self.devices.alike((self._clock(), np.asarray(steps, np.int32)))
        self.carry, done = self.devices.compile(kernel.advance, donate=True)((self.task, *block), self.carry)
        complete = bool(np.all(np.asarray(done)))
        self._arrive(end if complete else self.taken + steps)
        return complete

    def finish(self) -> PyTree:
        return self.devices.compile(kernel.finish)(self.task, self.carry, self.devices.alike(self._clock()))

    def _arrive(self, taken: int) -> None:
        self.taken = taken
        if taken == self.burn_in:
            self.carry = self.devices.compile(kernel.restart, donate=True)(self.task, self.carry)

    def _clock(self) -> Clock:
        return Clock.of(self.taken, self.taken - self.burn_in * (self.taken >= self.burn_in))


def _fitted(saved: list[np.ndarray], blanks: list[np.ndarray], fresh: list[jax.Array]) -> list[np.ndarray | jax.Array]:
    def fits(leaf: np.ndarray, blank: np.ndarray) -> bool:
        return leaf.dtype == blank.dtype and leaf.ndim == blank.ndim and all(np.less_equal(leaf.shape, blank.shape))

    if len(saved) != len(blanks) or not all(map(fits, saved, blanks)):
        raise ValueError("the checkpoint is of another run: its states or observables have other shapes")
    for leaf, blank in zip(saved, blanks, strict=True):
        blank[tuple(map(slice, leaf.shape))] = leaf
    return [
        jax.random.wrap_key_data(jax.numpy.asarray(blank), impl=jax.random.key_impl(like)) if is_key(like) else blank
        for blank, like in zip(blanks, fresh, strict=True)
    ]
