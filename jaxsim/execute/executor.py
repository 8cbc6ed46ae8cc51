"""An executor runs one replica's stages for a whole tile of replicas, which stand side by side in its lanes."""

import abc
import functools
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Int, PyTree

from jaxsim.core.jaxprs import equations
from jaxsim.core.model import State
from jaxsim.core.program import Program, unmarked
from jaxsim.core.tracing import Traced
from jaxsim.execute.compiling import Compiled
from jaxsim.execute.marks import Copies, Halves, halves_of, time_averages
from jaxsim.execute.stages import Arrays, Inputs, Stages
from jaxsim.numerics.wide import Clock

INPUT_AXES = Inputs(None, 0)  # type: ignore[arg-type]


class Outcome(NamedTuple):
    """What a program has found. Each array has a row for each replica."""

    status: Int[Any, " replicas"]
    results: PyTree
    halves: Halves | None = None


class Moment(NamedTuple):
    """Where a tile stands in its run."""

    taken: int
    burn_in: int

    @property
    def is_measuring(self) -> bool:
        return self.taken >= self.burn_in

    @property
    def phase(self) -> int:
        """The steps since the burn-in or the measurement began."""
        return self.taken - self.burn_in if self.is_measuring else self.taken

    def clock(self) -> Clock:
        return Clock.of(self.taken, self.phase)


class Block(NamedTuple):
    """The steps that a tile is to take next."""

    device: Any
    program: Program
    inputs: Inputs
    moment: Moment
    steps: int
    replicas: int
    """So many of the first lanes hold replicas. An executor may leave the others behind."""
    cores: int = 1
    """So many of a CPU's cores are free for this tile."""


class Executor(abc.ABC):
    """It may change the last digits of a float, and nothing else. All have the same carry, so checkpoints can move.

    XLA starts and finishes each tile, under `vmap`. Executors differ in how they `advance` it.
    """

    engine: ClassVar[str] = "scan"
    """The name that results carry."""
    options: ClassVar[dict[str, Any]]
    """The options of XLA's compiler. Those that the installed version lacks are left out."""
    hurried: ClassVar[dict[str, Any]] = {}
    """Further options, with which it takes less effort."""

    def __init__(self, stages: Stages, dtype: str) -> None:
        self.stages, self.dtype = stages, dtype
        self.axes = [None if shared else 0 for shared in stages.shared]
        """The axis of lanes of each of the carry's arrays, as for `vmap`."""
        self.start = self.compiled(self._start, once=_is_brief(stages.start))
        self.restart = self.compiled(self._restart, donated=1, once=_is_brief(stages.restart))
        self.finish = self.compiled(self._finish, once=_is_brief(stages.finish))
        self.complete = self.compiled(self.are_complete, once=True)

    @abc.abstractmethod
    def advance(self, block: Block, carry: Arrays) -> tuple[Arrays, int]:
        """Take the block's steps, or some. Return the new carry, which may overwrite the old, and their number."""

    @abc.abstractmethod
    def workers(self, devices: int) -> int:
        """Return how many tiles should run at once on each of so many devices."""

    @abc.abstractmethod
    def width(self, lanes: int, slots: int, fitting: int, sparse: bool) -> int:
        """Return the lanes of a tile, if `slots` tiles run at once and memory holds `fitting` lanes in each."""

    def narrowest(self, width: int) -> int:
        """Return the least width that is worth another compilation, when few lanes are left."""
        return width

    def stride(self, program: Program) -> int:
        """Return the steps after whose multiples a phase can be cut, with no change to any bit of its result."""
        return int(program.chunk())

    def prepare(self, device: Any, inputs: Inputs, starts: State | None, copies: Copies | None) -> None:
        """Begin to compile all that a tile will need, side by side. Only the shapes of the arguments count."""
        carry = self.carry_like(len(inputs.by_replica[0]))
        self.start.prepare(device, inputs, starts)
        self.restart.prepare(device, inputs, carry)
        self.finish.prepare(device, inputs, Clock.of(0, 0), carry, copies)

    def carry_like(self, width: int) -> Arrays:
        return [
            like if axis is None else jax.ShapeDtypeStruct((width, *like.shape), like.dtype)
            for like, axis in zip(self.stages.carry, self.axes, strict=True)
        ]

    def compiled(self, function: Callable[..., PyTree], donated: int | None = None, once: bool = False) -> Compiled:
        """Return a function of a tile, to be compiled. With `once`, compiling it takes longer than running it."""
        options = self.options | self.hurried if once else self.options
        return Compiled(function, self.dtype, options, () if donated is None else (donated,))

    def for_tile(self, stage: Callable[..., Arrays], *axes: PyTree) -> Callable[..., Arrays]:
        """Return a stage that gives a carry as a function of a tile. Its inputs come first, and then these axes."""

        def on_tile(*arguments: PyTree) -> Arrays:
            carry = jax.vmap(stage, (INPUT_AXES, *axes))(*arguments)
            return [array[0] if axis is None else array for array, axis in zip(carry, self.axes, strict=True)]

        return on_tile

    def are_complete(self, inputs: Inputs, carry: Arrays) -> Array:
        return jax.vmap(self.stages.is_complete, (INPUT_AXES, self.axes))(inputs, carry)

    def _start(self, inputs: Inputs, starts: State | None) -> Arrays:
        return self.for_tile(self.stages.start, 0)(inputs, starts)

    def _restart(self, inputs: Inputs, carry: Arrays) -> Arrays:
        return self.for_tile(self.stages.restart, self.axes)(inputs, carry)

    def _finish(self, inputs: Inputs, clock: Clock, carry: Arrays, copies: Copies | None) -> Outcome:
        axes = INPUT_AXES, None, self.axes, copies and Copies(None, None, 0)  # type: ignore[arg-type]
        return jax.vmap(functools.partial(outcome_of, self.stages), axes)(inputs, clock, carry, copies)


def _is_brief(stage: Traced) -> bool:
    """Tell whether a stage has no loop whose length is data, and so could not take as long as the steps."""
    return all(equation.primitive.name != "while" for equation in equations(stage))


def outcome_of(stages: Stages, inputs: Inputs, clock: Clock, carry: Arrays, copies: Copies | None) -> Outcome:
    """Finish one replica. With `copies` of its sums, the outcome has its averages over parts of the run."""
    status, results = stages.finish(inputs, clock, carry)
    return Outcome(status, unmarked(results), copies and halves_of(stages, inputs, carry, copies))


def blank_outcome(stages: Stages, marks: int) -> Outcome:
    """Return the shapes of one replica's outcome, in a run with so many marks."""

    def over_parts(like: jax.ShapeDtypeStruct) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct((1 + marks, *like.shape), like.dtype)

    status, results = stages.finish.shapes
    halves = Halves(jax.ShapeDtypeStruct((marks,), np.float32), jax.tree.map(over_parts, time_averages(results)))
    return Outcome(status, unmarked(results), halves if marks else None)


def count(steps: int) -> Int[np.ndarray, ""]:
    return np.asarray(steps, np.int32)
