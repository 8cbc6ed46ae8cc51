"""The program behind `simulate` and `rollout`, which feeds each step to the observables."""

import collections
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int, PyTree

from jaxsim.core.model import Model, State
from jaxsim.core.parameters import contents
from jaxsim.core.program import Notes, Program, Replica, Steps, TimeAverage
from jaxsim.diagnostics.closed_orbits import is_closed
from jaxsim.numerics.wide import MAX_STEPS, Clock
from jaxsim.observables.selection import Observers, Request
from jaxsim.observables.trace import Trace, resting, steps_of_rest


class Observed(NamedTuple):
    """One replica's results. The first two are tuples, in the order of the request."""

    values: tuple[PyTree, ...]
    gauges: tuple[PyTree, ...]
    """What each observable adds for a test of its value, or None."""
    closed: Bool[Array, ""]
    """Whether rounding has closed the orbit."""
    fault: Int[Any, ""] | None
    """The number of the reason for which the model has stopped the replica, if it can."""


class Observation(Program):
    """The program that feeds each step to the observables. Its notes are theirs, by name."""

    request: Request
    steps: int | None
    """The measured steps, if the size of an observable depends on them. Without, one compilation serves any run."""
    checked: bool = False
    """Whether to look for an orbit that rounding has closed."""
    traced_at: tuple[Sequence[int], ...] = eqx.field(static=True, default=())
    """The steps at which each trace records."""
    is_resting: bool = False
    """Whether no trace records at the steps at hand."""

    @classmethod
    def of(cls, model: Model, request: Request, steps: int, checked: bool = False) -> "Observation":
        is_sized = any(item.for_run(steps) is not item for item in Observers(model, request).each)
        sized = Observers(model, request).for_run(steps).each
        # The trace of an autocorrelation time only holds its quantity, and is never sized.
        times = [item.times for _, item in contents(sized) if isinstance(item, Trace) and item.times[-1] <= steps]
        return cls(request, steps if is_sized else None, checked, tuple(times))

    def observers(self, model: Model, replica: Replica | None = None) -> Observers:
        observers = Observers(model, self.request, replica)
        return observers if self.steps is None else observers.for_run(self.steps)

    def start(self, replica: Replica, state: State) -> Notes:
        return self._named(self._of(replica).start(state, replica.blank_output(state)))

    def advance(self, replica: Replica, state: State, notes: Notes, clock: Clock, steps: Steps) -> tuple[State, Notes]:
        observers = self._of(replica)
        observers.each = resting(observers.each) if self.is_resting else observers.each
        state, notes = replica.evolve(state, tuple(notes.values()), clock, steps, observers.update)
        return state, self._named(observers.settle(notes))

    def restart(self, replica: Replica, state: State, notes: Notes) -> Notes:
        return self._named(self._of(replica).restart(tuple(notes.values()), state, replica.blank_output(state)))

    def finish(self, replica: Replica, state: State, notes: Notes, clock: Clock) -> Observed:
        values, gauges = [], []
        for item, note in zip(self._of(replica).each, notes.values(), strict=True):
            value = item.finish(note, state, clock.measured())
            values.append(TimeAverage(value) if item._settles() else value)
            gauges.append(item._gauge(note, state))
        closed = is_closed(replica, state, clock) if self.checked else jnp.array(False)
        return Observed(tuple(values), tuple(gauges), closed, replica.model._fault(state))

    def is_complete(self, replica: Replica, state: State, notes: Notes) -> Bool[Array, ""] | bool:
        return self._of(replica).are_decided(tuple(notes.values()), state)

    def probe(self, replica: Replica, state: State) -> PyTree:
        """Return the values after a first step, and after one at which each trace records."""
        observers, (state, output) = self._of(replica), replica.step(state, Clock.of(0, 0))
        traces = [item for _, item in contents(observers.each) if isinstance(item, Trace)]
        notes = observers.restart(observers.start(state, output), state, output)
        for time in sorted({1, *(trace.times[0] for trace in traces)}):
            notes = observers.update(notes, state, output, Clock.of(time, time))
        return observers.finish(observers.settle(notes), state, jnp.ones(()))

    def foreseen(self, measured: int | None, stride: int) -> tuple[dict[str, Any], int]:
        """Let the traces rest in the strides that hold none of their steps, since a GPU's scan does not branch."""
        if not self.traced_at:
            return {}, MAX_STEPS
        if measured is None:
            return {"is_resting": True}, MAX_STEPS
        if strides := min(steps_of_rest(times, measured) for times in self.traced_at) // stride:
            return {"is_resting": True}, strides
        never_rests = any(isinstance(times, range) and times.step <= stride for times in self.traced_at)
        return {}, MAX_STEPS if never_rests else 1

    def _of(self, replica: Replica) -> Observers:
        return self.observers(replica.model, replica)

    def _named(self, notes: tuple[Notes, ...]) -> Notes:
        return collections.OrderedDict(zip((name for name, _ in self.request), notes, strict=True))
