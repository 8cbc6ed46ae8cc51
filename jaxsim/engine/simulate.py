"""`simulate`: observables of an ensemble."""

from collections.abc import Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Int, PyTree

from jaxsim.engine.driver import Run, check_job, choose_layout, tree_bytes
from jaxsim.engine.ensemble import plan_ensemble
from jaxsim.engine.kernel import Job, measured_steps
from jaxsim.engine.lanes import Lanes
from jaxsim.engine.observers import Observe, Observers, Request, parse_request
from jaxsim.engine.progress import Progress
from jaxsim.engine.repeats import Repeats, warn_of_repeats
from jaxsim.engine.results import Column, build_dataset, require_distinct, split_into_columns, status_column
from jaxsim.engine.wide import Clock, Wide
from jaxsim.model import Model, Output, State


class Observation(Job):
    """Feeds every step to the observables. `steps` is None unless their size depends on it, to spare compilations."""

    request: Request
    steps: int | None

    def observers(self, model: Model) -> Observers:
        observers = Observers(model, self.request)
        return observers if self.steps is None else observers.for_run(self.steps)

    def start(self, lanes: Lanes, states: State) -> PyTree:
        return lanes.map(lambda model, state: self.observers(model).start(state), states)

    def advance(self, lanes: Lanes, states: State, notes: PyTree, clock: Clock, steps: Int[Array, ""]) -> PyTree:
        def watch(notes: PyTree, states: State, outputs: Output, clock: Clock) -> PyTree:
            def update(model: Model, notes: PyTree, state: State, output: Output) -> PyTree:
                return self.observers(model).update(notes, state, output, clock)

            # Tiles keep the lanes last. Mapping over that axis cancels the transposition with which they unpack.
            axis = 0 if lanes.map(lambda model: model.tile()) is None else -1
            states = jax.tree.map(lambda leaf: jnp.moveaxis(leaf, 0, axis), states)
            return lanes.map(update, notes, states, outputs, axes=(0, axis, 0))

        states, notes = lanes.evolve(states, clock, steps, watch, notes)
        return states, lanes.map(lambda model, notes: self.observers(model).settle(notes), notes)

    def restart(self, lanes: Lanes, states: State, notes: PyTree) -> PyTree:
        return lanes.map(lambda model, *seen: self.observers(model).restart(*seen), notes, states)

    def finish(self, lanes: Lanes, states: State, notes: PyTree, clock: Clock) -> PyTree:
        steps = measured_steps(clock)
        return lanes.map(lambda model, notes, state: self.observers(model).finish(notes, state, steps), notes, states)

    def columns(self, model: Model, values: PyTree) -> list[tuple[str, Column]]:
        return [
            column
            for (name, _), item, value in zip(self.request, self.observers(model).each, values, strict=True)
            for column in split_into_columns(name, value, item.axes(), item.attributes()).items()
        ]


def simulate(
    model: Model,
    *,
    steps: int = 10_000,
    replicas: int | None = None,
    burn_in: int | None = None,
    seed: int = 0,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    observe: Observe = None,
    initial_states: State | None = None,
    dtype: Any = "float32",
    progress: bool | None = None,
) -> xr.Dataset:
    """Run an ensemble on all cores, and return each replica's observables and `status`.

    Args:
        model: any `Model`.
        steps: the measured steps.
        replicas: 256 by default, or as many as there are `initial_states`.
        burn_in: the steps before those; by default `model.default_burn_in()`.
        seed: with a replica's index, it fixes that replica's start and random stream at every point of a sweep.
        sweep: lists of values by parameter name. Every combination runs, and each name becomes a dimension.
        observe: names of the model's observables, and dicts of your own, such as `{"x": Trace(every=10)}`.
            A bare function of `(state, output)` is averaged over time.
        initial_states: starts to use instead of `model.init`, with the replicas along axis 0.
        dtype: "float32" or "float64".
        progress: whether to show a bar; by default in a terminal or a notebook.

    >>> import jaxsim as js
    >>> runs = js.simulate(js.models.Henon(), replicas=8, steps=100, sweep={"a": [1.2, 1.4]}, observe="mean")
    >>> runs["mean"].dims
    ('a', 'replica', 'coordinate')
    """
    ensemble = plan_ensemble(
        model, replicas=replicas, steps=steps, burn_in=burn_in, seed=seed, sweep=sweep,
        initial_states=initial_states, dtype=dtype,
    )  # fmt: skip
    jobs, sizes = [], []
    for group in ensemble.groups:
        request = parse_request(group.model, observe)
        sized = any(item.for_run(ensemble.steps) is not item for item in Observers(group.model, request).each)
        job = Observation(request, ensemble.steps if sized else None)
        carry, (_, shapes) = check_job(ensemble, group, job)
        blank = jax.tree.map(_blank, shapes, is_leaf=lambda node: isinstance(node, Wide))
        require_distinct([name for name, _ in job.columns(group.model, blank)], ensemble)
        jobs.append(job)
        sizes.append(tree_bytes(carry))

    results, closed = [], []
    with Progress(int(np.prod(ensemble.shape)) * (ensemble.burn_in + ensemble.steps), progress) as bar:
        for group, job, size in zip(ensemble.groups, jobs, sizes, strict=True):
            lanes = ensemble.lanes(group)
            watched = Repeats.around(job, group.state, ensemble.dtype)
            layout = choose_layout(len(lanes), size, group.model.sparse)
            status, (values, repeats) = Run(ensemble, group, watched, layout, bar)(lanes)
            closed.append(repeats)
            results.append(dict(job.columns(group.model, values)) | {"status": status_column(status)})
    return build_dataset(ensemble, "simulate", results, {"closed_orbits": warn_of_repeats(closed, ensemble.replicas)})


def _blank(shape: Wide | jax.ShapeDtypeStruct) -> np.ndarray:
    like = shape.high if isinstance(shape, Wide) else shape
    return np.empty((0, *like.shape[1:]), like.dtype)
