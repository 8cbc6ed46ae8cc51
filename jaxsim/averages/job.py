"""The job behind `simulate`, and what must be known of it before it runs."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, PyTree

from jaxsim.contract import blank_output
from jaxsim.engine.collect import Column, require_distinct, split_into_columns
from jaxsim.engine.digests import code_digest, digest, holds_users_code
from jaxsim.engine.job import Job, measured_steps
from jaxsim.engine.lanes import Lanes
from jaxsim.engine.placement.devices import is_key
from jaxsim.engine.placement.widths import Footprint, tree_bytes
from jaxsim.engine.plan import Ensemble, Group
from jaxsim.engine.rehearsal import PROBE, rehearse
from jaxsim.engine.session import Session
from jaxsim.model import Model, Output, State
from jaxsim.numerics.precision import precision
from jaxsim.numerics.wide import Clock, Wide
from jaxsim.observables.reductions import Observable, Trace
from jaxsim.observables.selection import Observe, Observers, Request, parse_request, warn_of_fixed_model


class Observation(Job):
    """Feeds every step to the observables. `steps` is None unless their size depends on it, to spare compilations."""

    request: Request
    steps: int | None
    code: str | None
    """A hash of what the observables compute, if they or the model hold a user's code."""

    def observers(self, model: Model) -> Observers:
        observers = Observers(model, self.request)
        return observers if self.steps is None else observers.for_run(self.steps)

    def start(self, lanes: Lanes, states: State) -> PyTree:
        return lanes.map(lambda model, state: self.observers(model).start(state), states)

    def advance(self, lanes: Lanes, states: State, notes: PyTree, clock: Clock, steps: Int[Array, ""]) -> PyTree:
        def watch(notes: PyTree, states: State, outputs: Output, clock: Clock, shortcuts: PyTree) -> PyTree:
            def update(model: Model, notes: PyTree, state: State, output: Output, known: PyTree) -> PyTree:
                return self.observers(model).update(notes, state, output, clock, known)

            # Tiles keep the lanes last. Mapping over that axis cancels the transposition with which they unpack.
            axis = 0 if lanes.map(lambda model: model.tile()) is None else -1
            states = jax.tree.map(lambda leaf: jnp.moveaxis(leaf, 0, axis), states)
            return lanes.map(update, notes, states, outputs, shortcuts, axes=(0, axis, 0, 0))

        states, notes = lanes.evolve(states, clock, steps, watch, notes)
        return states, lanes.map(lambda model, notes: self.observers(model).settle(notes), notes)

    def restart(self, lanes: Lanes, states: State, notes: PyTree) -> PyTree:
        return lanes.map(lambda model, *seen: self.observers(model).restart(*seen), notes, states)

    def finish(self, lanes: Lanes, states: State, notes: PyTree, clock: Clock) -> PyTree:
        steps = measured_steps(clock)
        values = lanes.map(lambda model, own, state: self.observers(model).finish(own, state, steps), notes, states)
        return jax.tree.map(lambda leaf: jax.random.key_data(leaf) if is_key(leaf) else leaf, values)

    def columns(self, model: Model, values: PyTree) -> list[tuple[str, Column]]:
        return [
            column
            for (name, _), item, value in zip(self.request, self.observers(model).each, values, strict=True)
            for column in split_into_columns(name, value, item.axes(), item.attributes()).items()
        ]


def observation_of(ensemble: Ensemble, group: Group, observe: Observe, varied: bool) -> Observation:
    """`varied` says whether the observables will see other parameters than those of the ensemble's model."""
    request, steps = parse_request(group.model, observe), ensemble.steps
    if varied:
        warn_of_fixed_model(ensemble.model, request)
    sized = any(item.for_run(steps) is not item for item in Observers(group.model, request).each)
    code = _observers_digest(ensemble, group, request, steps) if holds_users_code((group.model, request)) else None
    return Observation(request, steps if sized else None, code)


def checked_footprint(session: Session, group: Group, job: Observation) -> Footprint:
    footprint, carry, (_, shapes) = rehearse(session.ensemble, group, job)
    session.require_fit(footprint.carry, tree_bytes(shapes) // PROBE)
    blank = jax.tree.map(_blank, shapes, is_leaf=lambda node: isinstance(node, Wide))
    require_distinct([name for name, _ in job.columns(group.model, blank)], session.ensemble)
    # A step touches one row of a trace.
    each, steps = Observers(group.model, job.request).each, session.ensemble.steps
    traces = [notes for item, notes in zip(each, carry.notes, strict=True) if item.for_run(steps) is not item]
    return footprint._replace(
        busy=footprint.carry - tree_bytes(traces) // PROBE,
        lanes_last=group.model.sparse or eqx.filter_eval_shape(group.model.tile) is not None,
    )


def checkpoint_settings(ensemble: Ensemble, jobs: list[Observation]) -> dict[str, Any]:
    """What a checkpoint must agree on. A trace can be lengthened, but nothing else that depends on the steps."""

    def without_traces(item: Observable) -> PyTree:
        return jax.tree.map(
            lambda node: None if isinstance(node, Trace) else node, item, is_leaf=lambda node: isinstance(node, Trace)
        )

    settings: dict[str, Any] = {"observe": [name for name, _ in jobs[0].request]}
    for group, job in zip(ensemble.groups, jobs, strict=True):
        for (name, _), item in zip(job.request, Observers(group.model, job.request).each, strict=True):
            sized = item.for_run(ensemble.steps)
            if sized is not item and not eqx.tree_equal(without_traces(sized), without_traces(item)):
                settings[f"the observable {name} sized for steps"] = ensemble.steps
    return settings


def observables_code(ensemble: Ensemble, jobs: list[Observation], steps: int) -> dict[str, str]:
    pairs = zip(ensemble.groups, jobs, strict=True)
    return {"the observables": digest([_observers_digest(ensemble, group, job.request, steps) for group, job in pairs])}


def _observers_digest(ensemble: Ensemble, group: Group, request: Request, steps: int) -> str:
    def behaviour(model: Model, state: State, clock: Clock) -> PyTree:
        observers, output = Observers(model, request).for_run(steps), blank_output(model, state)
        notes = observers.settle(observers.update(observers.start(state), state, output, clock))
        return observers.restart(notes, state), observers.finish(notes, state, measured_steps(clock))

    with precision(ensemble.dtype):
        return code_digest(behaviour, group.model, group.state, Clock.of(1, 1))


def _blank(shape: Wide | jax.ShapeDtypeStruct) -> np.ndarray:
    like = shape.high if isinstance(shape, Wide) else shape
    return np.empty((0, *like.shape[1:]), like.dtype)
