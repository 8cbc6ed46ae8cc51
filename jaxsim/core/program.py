"""A program takes one replica through its steps, and keeps notes on the way. Each analysis is one."""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int, Key, PyTree

from jaxsim.core.contract import checked_step
from jaxsim.core.model import CHUNK, Model, Output, State
from jaxsim.numerics.keys import Streams, step_key
from jaxsim.numerics.loops import repeat
from jaxsim.numerics.wide import MAX_STEPS, Clock, Count

Steps: TypeAlias = Int[Array, ""] | int
"""A Python int gives loops of a fixed length, which can be differentiated in reverse mode."""

Notes: TypeAlias = PyTree


class Replica(NamedTuple):
    """One replica's model, with all that decides its steps."""

    model: Model
    streams: Streams
    elapsed: int = 0
    """The steps of earlier runs, from which the model's time goes on."""
    given: PyTree = None
    """What the analysis has told this replica, such as the result of an earlier program."""
    take_step: Callable[[Model, State, Key[Array, ""], Count], tuple[State, Output]] = checked_step

    def key(self, clock: Clock) -> Key[Array, ""]:
        """Return the key of the step that begins at this time."""
        return step_key(self.streams.steps, clock.total)

    def now(self, clock: Clock) -> Count:
        return clock.total.after(self.elapsed)

    def step(self, state: State, clock: Clock) -> tuple[State, Output]:
        """Take the step that begins at this time."""
        return self.take_step(self.model, state, self.key(clock), self.now(clock))

    def after(self, state: State, clock: Clock, steps: Steps) -> State:
        """Return the state after so many steps."""
        return lax.fori_loop(0, steps, lambda taken, state: self.step(state, clock.plus(taken))[0], state)

    def evolve(
        self,
        state: State,
        notes: Notes,
        clock: Clock,
        steps: Steps,
        update: Callable[[Notes, State, Output, Clock], Notes],
    ) -> tuple[State, Notes]:
        """Take so many steps. After each, `update(notes, state, output, clock)` returns the new notes."""

        def step(taken: Int[Array, ""], carry: tuple[State, Notes]) -> tuple[State, Notes]:
            state, output = self.step(carry[0], clock.plus(taken))
            return state, update(carry[1], state, output, clock.plus(taken + 1))

        return repeat(steps, step, (state, notes))

    def blank_output(self, state: State) -> Output:
        """Return zeros in the shape of an output. They are hidden from XLA, which would sum them as it compiles."""
        _, output = jax.eval_shape(lambda state: self.step(state, Clock.of(0, 0)), state)
        return lax.optimization_barrier(jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), output))


class TimeAverage(NamedTuple):
    """A result that should be the same in both halves of a run, which is then tested.

    `finish` must make it of the clock and of `Wide` sums among the notes, so that it can be had for any part of a run.
    """

    value: PyTree


def is_time_average(node: Any) -> bool:
    return isinstance(node, TimeAverage)


def unmarked(results: PyTree) -> PyTree:
    """Return the results with each `TimeAverage` replaced by its value."""
    return jax.tree.map(lambda node: node.value if is_time_average(node) else node, results, is_leaf=is_time_average)


class Program(eqx.Module):
    """What an analysis computes for one replica. Subclass it and write `start`, `advance` and `finish`, all pure.

    Its notes are any pytree of arrays. Fields that hold arrays are data, and all others are compiled in.
    """

    @abc.abstractmethod
    def start(self, replica: Replica, state: State) -> Notes:
        """Return the notes before the first step."""

    @abc.abstractmethod
    def advance(self, replica: Replica, state: State, notes: Notes, clock: Clock, steps: Steps) -> tuple[State, Notes]:
        """Return the state and the notes after so many steps, which are a chunk or less."""

    @abc.abstractmethod
    def finish(self, replica: Replica, state: State, notes: Notes, clock: Clock) -> PyTree:
        """Return the results."""

    def restart(self, replica: Replica, state: State, notes: Notes) -> Notes:
        """Return the notes with which the measurement begins, after the burn-in."""
        return self.start(replica, state)

    def chunk(self) -> Steps:
        """Return the steps of one call of `advance`. The burn-in and the measurement are each cut from their start."""
        return CHUNK

    def is_complete(self, replica: Replica, state: State, notes: Notes) -> Bool[Array, ""] | bool:
        """Tell whether further steps would change no result."""
        return False

    def probe(self, replica: Replica, state: State) -> PyTree:
        """Return what any code of the user's that it runs, beside the model's step, gives at this state.

        An edit of that code is noticed by this.
        """
        notes = self.restart(replica, state, self.start(replica, state))
        state, notes = self.advance(replica, state, notes, Clock.of(0, 0), 1)
        return self.finish(replica, state, notes, Clock.of(1, 1)), self.is_complete(replica, state, notes), self.chunk()

    def tangent_notes(self) -> tuple[str, ...]:
        """Return the names of the notes that are tangent vectors. A kernel may take their sums in any order."""
        return ()

    def foreseen(self, measured: int | None, stride: int) -> tuple[dict[str, Any], int]:
        """Return values of fields that fix the lengths of its loops, and for how many strides of steps they hold.

        The first stride begins after `measured` steps, which is None in the burn-in. This only speeds up a GPU's scan.
        """
        return {}, MAX_STEPS
