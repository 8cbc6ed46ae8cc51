"""`simulate`: observables of an ensemble."""

import functools
from collections.abc import Iterable, Mapping
from typing import Any

import xarray as xr

from jaxsim import calls
from jaxsim.averages.job import checked_footprint, checkpoint_settings, observables_code, observation_of
from jaxsim.engine.blocks import run
from jaxsim.engine.closed_orbits import Repeats, warn_of_repeats
from jaxsim.engine.collect import build_dataset, status_column
from jaxsim.engine.plan import plan_ensemble
from jaxsim.engine.session import Session
from jaxsim.files import PathLike
from jaxsim.model import Model, State
from jaxsim.observables.selection import Observe


@calls.explains_keywords()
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
    checkpoint: PathLike | None = None,
    max_memory: float | str | None = None,
) -> xr.Dataset:
    """Run an ensemble on all cores or devices, and return each replica's observables and `status`.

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
        checkpoint: a folder in which the run is saved as it goes. The same call resumes it; more steps extend it.
        max_memory: what the running replicas may take on each device, such as "2GB"; by default half of its memory.

    >>> import jaxsim as js
    >>> runs = js.simulate(js.models.Henon(), replicas=8, steps=100, sweep={"a": [1.2, 1.4]}, observe="mean")
    >>> runs["mean"].dims
    ('a', 'replica', 'coordinate')
    """
    ensemble = plan_ensemble(
        model, replicas=replicas, steps=steps, burn_in=burn_in, seed=seed, sweep=sweep,
        initial_states=initial_states, dtype=dtype,
    )  # fmt: skip
    with Session(ensemble, max_memory) as session:
        jobs = [observation_of(ensemble, group, observe, bool(ensemble.sweep)) for group in ensemble.groups]
        footprints = [checked_footprint(session, group, job) for group, job in zip(ensemble.groups, jobs, strict=True)]
        code = functools.partial(observables_code, ensemble, jobs)
        session.begin("simulate", checkpoint_settings(ensemble, jobs), checkpoint, progress, code)
        results, closed = [], []
        for group, job, footprint in zip(ensemble.groups, jobs, footprints, strict=True):
            watched, layout = (
                Repeats.around(job, group.state, ensemble.dtype),
                session.layout(group, footprint, group.model.sparse),
            )
            status, (values, repeats) = run(
                session, ensemble, group, watched, layout, ensemble.lanes(group), name="observe"
            )
            closed.append(repeats)
            results.append(dict(job.columns(group.model, values)) | {"status": status_column(status)})
    return build_dataset(ensemble, "simulate", results, {"closed_orbits": warn_of_repeats(closed, ensemble.replicas)})
