"""The job behind `simulate`, and what must be known of it before it runs."""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, PyTree

from jaxsim import captures
from jaxsim.contract import blank_output
from jaxsim.engine.collect import Column, split_into_columns
from jaxsim.engine.digests import code_digest, holds_users_code
from jaxsim.engine.groups import Group
from jaxsim.engine.job import Job, measured_steps
from jaxsim.engine.lanes import Lanes, Steps
from jaxsim.engine.plan import Plan
from jaxsim.engine.scrutiny.forcing import overflows
from jaxsim.engine.scrutiny.halves import mean_and_error
from jaxsim.engine.starts import FINAL
from jaxsim.model import Model, Output, State
from jaxsim.numerics.keys import is_key
from jaxsim.numerics.precision import precision
from jaxsim.numerics.wide import Clock
from jaxsim.observables.autocorrelation import LongBlocks, block_length
from jaxsim.observables.selection import Observe, Observers, Request, parse_request
from jaxsim.observables.timed import at_time
from jaxsim.parameters import contents
from jaxsim.results.doubt import BIASED, SETTINGS, Doubt


class Gauged(NamedTuple):
    """A value, with what its observable adds for a test of it."""

    value: PyTree
    gauge: PyTree


class Observation(Job):
    """Feeds every step to the observables. `steps` is None unless their size depends on it, to spare compilations."""

    request: Request
    steps: int | None
    code: str | None
    """A hash of what the observables compute, if they or the model hold a user's code."""
    settling: tuple[bool, ...]
    """Which of them are time averages that should settle."""
    elapsed: int = 0
    """As in `Plan`."""

    def observers(self, model: Model) -> Observers:
        observers = Observers(model, self.request, self.elapsed)
        return observers if self.steps is None else observers.for_run(self.steps)

    def start(self, lanes: Lanes, states: State) -> PyTree:
        return lanes.map(lambda model, state: self.observers(model).start(state), states)

    def advance(self, lanes: Lanes, states: State, notes: PyTree, clock: Clock, steps: Steps) -> PyTree:
        def watch(notes: PyTree, states: State, outputs: Output, clock: Clock) -> PyTree:
            def updated(model: Model, notes: PyTree, state: State, output: Output) -> PyTree:
                return self.observers(model).update(notes, state, output, clock)

            return lanes.map(updated, notes, states, outputs)

        return lanes.evolve(states, clock, steps, watch, notes)

    def settle(self, lanes: Lanes, notes: PyTree) -> PyTree:
        return lanes.map(lambda model, notes: self.observers(model).settle(notes), notes)

    def restart(self, lanes: Lanes, states: State, notes: PyTree) -> PyTree:
        return lanes.map(lambda model, *seen: self.observers(model).restart(*seen), notes, states)

    def finish(self, lanes: Lanes, states: State, notes: PyTree, clock: Clock) -> PyTree:
        steps = measured_steps(clock)

        def finished(model: Model, notes: PyTree, state: State) -> PyTree:
            pairs = zip(self.observers(model).each, notes, strict=True)
            each = [Gauged(item.finish(own, state, steps), item._gauge(own, state)) for item, own in pairs]
            return tuple(own.value if own.gauge is None else own for own in each)

        values = lanes.map(finished, notes, states)
        return jax.tree.map(lambda leaf: jax.random.key_data(leaf) if is_key(leaf) else leaf, values)

    def averages(self, values: PyTree) -> PyTree:
        return tuple(value if settles else None for value, settles in zip(values, self.settling, strict=True))

    def columns(self, model: Model, values: PyTree) -> list[tuple[str, Column]]:
        """An observable whose value is None has none."""
        values = [own.value if isinstance(own, Gauged) else own for own in values]
        return [
            column
            for (name, _), item, value in zip(self.request, self.observers(model).each, values, strict=True)
            for column in split_into_columns(name, value, item.axes(), item.attributes()).items()
        ]


def observation_of(plan: Plan, group: Group, observe: Observe) -> Observation:
    request, steps = parse_request(group.model, observe), plan.steps
    each = Observers(group.model, request).each
    sized = any(item.for_run(steps) is not item for item in each)
    with captures.afresh(request, plan.dtype):
        code = observers_digest(plan, group, request, steps) if holds_users_code((group.model, request)) else None
    return Observation(request, steps if sized else None, code, tuple(item._settles() for item in each), plan.elapsed)


def doubts_of_fixed_model(model: Model, request: Request) -> Iterator[Doubt]:
    """An observable that reads the variable which holds the model would miss each change of the parameters."""
    advice = (
        "The observable reads the model from a variable, whose parameters do not vary with the run's. "
        "Write a function of (state, output, model)."
    )
    for name, wanted in request:
        if any(value is model for _, item in contents(wanted) for value in (item, *captures.read_by(item))):
            yield Doubt(SETTINGS, advice, name)


def doubts_of_whole_time(plan: Plan, group: Group, job: Observation) -> Iterator[Doubt]:
    def value(place: int, model: Model, state: State, t: Array) -> PyTree:
        item: Any = at_time(job.observers(model).each[place], t)
        return item.finish(item.start(state, blank_output(model, state)), state, jnp.ones(()))

    for place, ((name, _), item) in enumerate(zip(job.request, job.observers(group.model).each, strict=True)):
        if at_time(item, np.zeros(())) is not None:
            yield from overflows(plan, group, functools.partial(value, place), name)


def gauged_by(kind: type, values: PyTree) -> list[Gauged | None]:
    return [own if isinstance(own, Gauged) and isinstance(own.gauge, kind) else None for own in values]


def doubts_of_long_memory(
    job: Observation, model: Model, values: PyTree, counted: Bool[np.ndarray, "points replicas"], steps: int
) -> Iterator[tuple[int, Doubt]]:
    """An autocorrelation time is wrong if the correlations last as long as its blocks."""
    timed = gauged_by(LongBlocks, values)
    plains = job.columns(model, [own and own.gauge.times for own in timed])
    for (name, column), (_, plain) in zip(job.columns(model, timed), plains, strict=True):
        ours, theirs = (
            np.where(counted[..., None], own.values.reshape(*counted.shape, -1), np.nan).swapaxes(1, 2)
            for own in (column, plain)
        )
        with np.errstate(all="ignore"):
            times, (change, error, _) = mean_and_error(ours)[0], mean_and_error(ours - theirs)
        lasting = (times > block_length(steps) / 6) | (abs(change) > np.maximum(times, 0) / 12 + 4 * error)
        advice = (
            f"The correlations are not much shorter than the blocks of {block_length(steps)} steps that measure them."
        )
        for point in np.flatnonzero(lasting.any(1)).tolist():
            yield point, Doubt(BIASED, f"{advice} Raise steps tenfold or more.", name)


def shows_no_state(request: Request) -> bool:
    """Whether the observables are all a model's own, and give away nothing of the form of its state."""
    return not holds_users_code(request) and not any(
        own == FINAL for _, own in contents(request) if isinstance(own, str)
    )


def observers_digest(plan: Plan, group: Group, request: Request, steps: int) -> str:
    def behaviour(model: Model, state: State, clock: Clock) -> PyTree:
        observers, output = Observers(model, request).for_run(steps), blank_output(model, state)
        notes = observers.settle(observers.update(observers.start(state), state, output, clock))
        return observers.restart(notes, state), observers.finish(notes, state, measured_steps(clock))

    with precision(plan.dtype):
        return code_digest(behaviour, group.model, group.state, Clock.of(1, 1))
