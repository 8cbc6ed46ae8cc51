"""`simulate`: observables of an ensemble."""

import functools
import json
from collections.abc import Iterator
from typing import Any, Unpack

import equinox as eqx
import jax
import numpy as np
import xarray as xr
from jaxtyping import PyTree

from jaxsim.averages.job import (
    doubts_of_fixed_model,
    doubts_of_long_memory,
    doubts_of_whole_time,
    gauged_by,
    observation_of,
    observers_digest,
    shows_no_state,
)
from jaxsim.averages.pooling import Pooled
from jaxsim.contract import require_model
from jaxsim.engine.blocks import Site, advance_lanes
from jaxsim.engine.collect import require_distinct, status_column
from jaxsim.engine.footprint import tree_bytes
from jaxsim.engine.groups import Group
from jaxsim.engine.placement.widths import Room
from jaxsim.engine.plan import Keywords, Plan, driver, plan_run
from jaxsim.engine.rehearsal import PROBE, rehearse
from jaxsim.engine.run import Analysis, Findings, run
from jaxsim.engine.scrutiny.verdict import Evidence, Found, Measured
from jaxsim.model import Model
from jaxsim.numerics.wide import Wide
from jaxsim.observables.reductions import Observable
from jaxsim.observables.section import Miss
from jaxsim.observables.selection import Observe, Observers, parse_request
from jaxsim.observables.trace import Trace
from jaxsim.results.format import DIVERGED, pooled_parts


@driver
def simulate(
    model: Model,
    *,
    steps: int = 10_000,
    observe: Observe = None,
    **keywords: Unpack[Keywords],
) -> xr.Dataset:
    """Run an ensemble on all cores or devices, and return each replica's observables and `status`.

    Args:
        model: any `Model`.
        steps: the measured steps.
        replicas: 256 by default, or as many as there are `initial_states`. A range such as `range(256, 1024)` gives
            further replicas of the same ensemble, which `concat` joins to the first.
        burn_in: the steps before those; by default `model.default_burn_in()`.
        seed: with a replica's index, it fixes that replica's start and random stream at every point of a sweep.
        sweep: lists of values by parameter name. Every combination runs, and each name becomes a dimension.
            A list of dicts, one for each point, runs those alone, along the dimension `point`.
        repeats: how many streams of noise each start is run under, along the dimension `repeat`.
        target_error: errors by name, such as `{"mean": 1e-3}`. Each point gets further replicas until it has them.
        max_replicas: the limit for that; by default 65,536.
        observe: names of the model's observables, and dicts of your own, such as `{"x": Trace(every=10)}`.
            A bare function of `(state, output)` is averaged over time. A mean's name with the ending
            "_autocorrelation_time" gives that too.
        initial_states: starts to use instead of `model.init`, with the replicas along axis 0. Or an earlier result
            that observed "final_state", from each of whose points the run goes on with fresh noise.
        dtype: "float32" or "float64".
        progress: whether to show a bar; by default in a terminal or a notebook.
        checkpoint: a folder in which the run is saved as it goes. The same call resumes it; more steps extend it.
        max_memory: what the running replicas may take on each device, such as "2GB"; by default half of its memory.
        engine: how the steps are taken: "scan", "kernel", or "auto" for the faster. The result says which ran.
        check: whether to test the run for what its errors cannot show. See `doubts`.

    >>> import jaxsim as js
    >>> runs = js.simulate(js.models.Henon(), replicas=8, steps=100, sweep={"a": [1.2, 1.4]}, observe="mean")
    >>> runs["mean"].dims
    ('a', 'replica', 'coordinate')
    """
    require_model(model)
    request = parse_request(model, observe := list(observe) if isinstance(observe, Iterator) else observe)
    plan = plan_run(model, steps, keywords, padding=shows_no_state(request))
    own = [name for name, wanted in request if not isinstance(wanted, str) or wanted != name]
    analysis = functools.partial(_Averages, observe=observe)
    return run(plan, "simulate", analysis, {"own_observables": json.dumps(own)} if own else {})


class _Averages(Analysis):
    def __init__(self, plan: Plan, group: Group, room: Room, observe: Observe) -> None:
        self.plan, self.group, self.job = plan, group, observation_of(plan, group, observe)
        self.observables, self.users_code = Observers(group.model, self.job.request).each, self.job.code
        footprint, carry, outcome = rehearse(plan, group, self.job)
        halves = [self.job.averages(outcome.values)] * 3 * plan.check
        blank = jax.tree.map(_blank, outcome.values, is_leaf=lambda node: isinstance(node, Wide))
        self.pooled = Pooled(plan, group, self.job, blank)
        room.require_fit(plan.size, footprint.carry, tree_bytes((self.pooled.rest(outcome).values, halves)) // PROBE)
        names = [name for name, _ in self.job.columns(group.model, blank)]
        require_distinct(names + [pooled_parts(name)[-1] for name in self.pooled.blanks], plan)
        # A step touches one row of a trace.
        pairs = zip(self.observables, carry.notes, strict=True)
        traces = [notes for item, notes in pairs if item.for_run(plan.steps) is not item]
        self.footprint = footprint._replace(
            busy=footprint.carry - tree_bytes(traces) // PROBE,
            lanes_last=group.model.sparse,
            sparse=group.model.sparse,
        )

    def measure(self, site: Site) -> Findings:
        lanes, site = self.plan.lanes(self.group), site.suited(self.plan, self.group, self.job)
        layout = site.layout(len(lanes), self.footprint)
        plan, group, job = self.plan, self.group, self.job
        halves = plan.check and any(job.settling)
        found = advance_lanes(
            site, plan, group, job, layout, lanes, name="observe", halves=halves, witnesses=True, sink=self.pooled
        )
        columns = dict(job.columns(group.model, found.values))
        averages = []
        if found.halves is not None:
            times, parts = found.halves
            drifting = [own if item._drifts() else None for item, own in zip(self.observables, parts, strict=True)]
            drifts = dict(job.columns(group.model, drifting))
            for name, own in job.columns(group.model, jax.tree.map(lambda leaf: np.moveaxis(leaf, 1, -1), parts)):
                second, first, opening = np.moveaxis(own.values, -1, 0)
                middle, early = times.T / plan.steps
                measured = Measured(name, columns[name], first, second, middle, opening=(opening, early))
                averages.append(measured._replace(drifts=name in drifts))
        doubts: list[Found] = [
            (None, own) for own in doubts_of_fixed_model(plan.model, job.request) if plan.sweep.values
        ]
        counted = (found.status != DIVERGED).reshape(-1, plan.replicas)
        doubts += doubts_of_long_memory(job, group.model, found.values, counted, plan.steps)
        doubts += [(None, own) for own in doubts_of_whole_time(plan, group, job)] if plan.check else []
        cuts = zip(job.request, gauged_by(Miss, found.values), strict=True)
        sections = {name: own.gauge.worst for (name, _), own in cuts if own}
        evidence = Evidence(
            found.status != DIVERGED, averages, found.witnesses, found.closed, doubts=doubts, sections=sections
        )
        return Findings(columns | self.pooled.columns(site.team) | {"status": status_column(found.status)}, evidence)

    def settings(self) -> dict[str, Any]:
        """A trace can be lengthened, but nothing else that depends on the steps."""
        names = [name for name, _ in self.job.request]
        settings: dict[str, Any] = {"observe": names}
        for name, item in zip(names, self.observables, strict=True):
            sized = item.for_run(self.plan.steps)
            if sized is not item and not eqx.tree_equal(_without_traces(sized), _without_traces(item)):
                settings[f"the observable {name} sized for steps"] = self.plan.steps
        return settings

    def code(self, steps: int) -> dict[str, str]:
        return {"the observables": observers_digest(self.plan, self.group, self.job.request, steps)}


def _without_traces(item: Observable) -> PyTree:
    return eqx.filter(item, lambda node: not isinstance(node, Trace), is_leaf=lambda node: isinstance(node, Trace))


def _blank(shape: Wide | jax.ShapeDtypeStruct) -> np.ndarray:
    like = shape.high if isinstance(shape, Wide) else shape
    return np.empty((0, *like.shape[1:]), like.dtype)
