"""`simulate`: observables of an ensemble."""

import dataclasses
import functools
import json
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Unpack

import equinox as eqx
import jax
import numpy as np
import xarray as xr
from jaxtyping import Bool, PyTree

from jaxsim.analyses.averages.doubts import doubts_of_fixed_model, doubts_of_whole_time, long_memories
from jaxsim.analyses.averages.observation import Observation, Observed
from jaxsim.analyses.averages.pooling import Pooled, is_pooled
from jaxsim.core.contract import require_model
from jaxsim.core.model import Model
from jaxsim.core.parameters import contents
from jaxsim.core.tracing import holds_users_code
from jaxsim.coupled.mixing import OF_THE_LADDER, Mixing, doubts_of_ladders
from jaxsim.diagnostics.halves import Drift
from jaxsim.diagnostics.samples import stopped_replicas
from jaxsim.diagnostics.verdict import Evidence, Found
from jaxsim.ensemble.collect import Column, require_distinct, split_into_columns, status_column
from jaxsim.ensemble.groups import Group
from jaxsim.ensemble.plan import Keywords, Plan, driver, plan_run
from jaxsim.ensemble.starts import FINAL
from jaxsim.execute.executor import Outcome, blank_outcome
from jaxsim.execute.marks import NO_MARKS
from jaxsim.numerics.wide import Wide
from jaxsim.observables.autocorrelation import LongBlocks
from jaxsim.observables.reductions import Blur, Observable
from jaxsim.observables.section import Miss
from jaxsim.observables.selection import Observe, Observers, Request, parse_request, with_quenched_means
from jaxsim.observables.trace import Trace
from jaxsim.results.doubt import IN_THE_ERROR, Doubt
from jaxsim.results.format import DIVERGED, pooled_parts
from jaxsim.run.analysis import Analysis, Findings, compared
from jaxsim.run.checkpoints.folder import is_older
from jaxsim.run.course import in_whole_periods
from jaxsim.run.run import run
from jaxsim.run.runner import Arrival, Runner

STEPS, BURN_IN = 10_000, 1000
"""The first guess. The burn-in is for a model that names none, if no observable counts time from the start."""

BLUR = 0.3
"""The error of a noisy flow's passage, in steps. Its bias is 0.1 for diffusion alone, and 0.4 under a strong drift."""


@driver
def simulate(
    model: Model,
    *,
    steps: int | None = None,
    observe: Observe = None,
    **keywords: Unpack[Keywords],
) -> xr.Dataset:
    """Run an ensemble on all cores or devices, and return each replica's observables and `status`.

    What the call leaves open is chosen for each point, tested and corrected; `chosen` lists it.

    Args:
        model: any `Model`.
        steps: the measured steps. By default 10,000, and more at the points whose means have not converged.
        replicas: 256 by default, or as many as there are `initial_states`. A range such as `range(256, 1024)` gives
            further replicas of the same ensemble, which `concat` joins to the first.
        burn_in: the steps before those; by default `model.default_burn_in()`, and more where that is too few.
        seed: with a replica's index, it fixes that replica's start and random stream at every point of a sweep.
        sweep: lists of values by parameter name. Every combination runs, and each name becomes a dimension.
            A list of dicts, one for each point, runs those alone, along the dimension `point`.
        repeats: how many streams of noise each start is run under, along the dimension `repeat`.
        target_error: errors by name, such as `{"mean": 1e-3}`. Each point gets further replicas until it has them.
        max_replicas: the limit for that; by default 65,536.
        observe: names of the model's observables, and dicts of your own, such as `{"x": Trace(every=10)}`.
            A bare function of `(state, output)` is averaged over time. A mean's name with the ending
            "_autocorrelation_time", "_autocovariance" or "_power_spectrum" gives that of its quantity.
        initial_states: starts to use instead of `model.init`, with the replicas along axis 0. Or an earlier result
            that observed "final_state", from each of whose points the run goes on with fresh noise.
        dtype: "float32" or "float64". By default float64, unless the model needs no more than float32.
        progress: whether to show a bar; by default in a terminal or a notebook.
        checkpoint: a folder in which the run is saved as it goes. The same call resumes it; more steps extend it.
        max_memory: what the running replicas may take on each device, such as "2GB"; by default half of its memory.
        engine: how the steps are taken: "scan", "kernel", or "auto" for the faster. The result says which ran.
        check: whether to test the run for what its errors cannot show, and to correct it. See `doubts`.

    >>> import jaxsim as js
    >>> runs = js.simulate(js.models.Henon(), replicas=8, steps=100, sweep={"a": [1.2, 1.4]}, observe="mean")
    >>> runs["mean"].dims
    ('a', 'replica', 'coordinate')
    """
    require_model(model)
    request = parse_request(model, observe := list(observe) if isinstance(observe, Iterator) else observe)
    if needed := [name for name in model._always_observed() if name not in dict(request)]:
        request = parse_request(model, observe := dict(request) | {name: name for name in needed})
    guess = functools.partial(least_steps, request, STEPS)
    plan = plan_run(model, guess if steps is None else steps, keywords, padding=_shows_no_state(request))
    observe = with_quenched_means(model, request) if is_older(plan.checkpoint) else observe
    analysis = functools.partial(Averages, observe=observe)
    return run(plan, "simulate", analysis, users_names(request), functools.partial(_first_guess, request))


def users_names(request: Request) -> dict[str, str]:
    """Return the attribute that lists the observables which are not a model's own, and so get no theory."""
    users = [name for name, wanted in request if not isinstance(wanted, str) or wanted != name]
    return {"own_observables": json.dumps(users)} if users else {}


def least_steps(request: Request, steps: int, model: Model) -> int:
    """Return so many steps, or more if an observable needs more."""
    return max([steps, *(item._least_steps() for item in Observers(model, request).each)])


def _first_guess(request: Request, plan: Plan) -> Plan:
    """Return the plan with lengths that suit stationary means, if the steps are open and some are asked for."""
    is_stationary = [item._is_stationary() for item in Observers(plan.groups[0].model, request).each]
    if "steps" not in plan.open or not any(is_stationary):
        return plan
    if all(is_stationary) and "burn_in" in plan.open and plan.initial_states is None:
        plan = dataclasses.replace(plan, burn_in=plan.burn_in or BURN_IN)
    periods = np.unique(np.concatenate([group.periods() for group in plan.groups]))
    if np.isnan(periods).any():
        return plan
    if all(is_stationary) and len(periods) == 1:
        steps, period = in_whole_periods(plan.steps, periods.item())
        return dataclasses.replace(plan, steps=steps, period=period)
    return dataclasses.replace(plan, open=plan.open | {"periods"})


class Averages(Analysis):
    """The analysis behind `simulate`. It turns the observables' values into variables, or hands them to pools."""

    program: Observation

    def __init__(self, plan: Plan, group: Group, observe: Observe) -> None:
        request = parse_request(group.model, observe)
        if plan.is_lengthened:
            pairs = zip(request, Observers(group.model, request).each, strict=True)
            request = tuple(wanted for wanted, item in pairs if item._is_stationary())
        super().__init__(plan, group, Observation.of(group.model, request, plan.steps, plan.check))
        self.names = [name for name, _ in request]
        self.observables = self.program.observers(group.model).each
        shapes = blank_outcome(self.stages, 0).results.values
        shapes = jax.tree.map(_no_rows, shapes, is_leaf=lambda node: isinstance(node, Wide))
        blank, pooled = self._named_columns(shapes), self._named_columns(shapes, is_pooled)
        self.pooled = Pooled(plan, group, self.names, self.observables, dict(pooled))
        require_distinct([name for name, _ in blank] + [pooled_parts(name)[-1] for name in self.pooled.blanks], plan)

    def measure(self, runner: Runner) -> Findings:
        marks = self.marks() if any(item._settles() for item in self.observables) else NO_MARKS
        found = runner.advance(self.program, "observe", marks=marks, witnesses=True, sink=self.pooled)
        columns, evidence = self.findings(found)
        return Findings(
            columns | self.pooled.columns(runner.cluster) | {"status": status_column(found.status)}, evidence
        )

    def findings(self, found: Arrival) -> Findings:
        """Return the variables that each replica has, with the evidence for their tests."""
        columns, counted = self.columns(found.results), found.status != DIVERGED
        drifting = dict(self._named_columns(found.results.values, lambda item: item._drifts()))
        averages = compared(columns, found.halves, self.columns, self.plan.steps)
        gauges = zip(self.names, found.results.gauges, strict=True)
        can_last = any(isinstance(gauge, LongBlocks | Mixing) for gauge in found.results.gauges)
        evidence = Evidence(
            counted,
            [average._replace(drifts=average.name in drifting) for average in averages],
            found.witnesses,
            found.results.closed,
            doubts=list(self._doubts(found.results, counted)),
            sections={name: np.asarray(gauge.worst) for name, gauge in gauges if isinstance(gauge, Miss)},
            lasting=functools.partial(self._lasting, found.results, counted) if can_last else None,
        )
        return Findings(columns, evidence)

    def columns(self, results: Observed) -> dict[str, Column]:
        return dict(self._named_columns(results.values))

    def coordinates(self) -> list[np.ndarray]:
        axes = (np.asarray(labels) for item in self.observables for labels in item.axes().values())
        return [labels for labels in axes if labels.dtype.kind in "iuf"]

    def kept(self, outcome: Outcome) -> Outcome:
        return self.pooled.rest(outcome)

    def _named_columns(
        self, values: Sequence[PyTree], wanted: Callable[[Observable], bool] = lambda item: True
    ) -> list[tuple[str, Column]]:
        """List the columns of the wanted observables. One whose value is None has none."""
        return [
            column
            for name, item, value in zip(self.names, self.observables, values, strict=True)
            if wanted(item)
            for column in split_into_columns(name, value, item.axes(), item.attributes()).items()
        ]

    def _lasting(
        self, results: Observed, counted: Bool[np.ndarray, " lanes"], replicas: int
    ) -> Iterator[tuple[int, Drift]]:
        plan, columns = self.plan, self.columns(results)
        long_blocks = [gauge.times if isinstance(gauge, LongBlocks) else None for gauge in results.gauges]
        for name, column in self._named_columns(long_blocks):
            by_point = counted.reshape(-1, plan.replicas)
            yield from long_memories(name, columns[name], column, by_point, plan.steps, replicas * plan.repeats)
        for point, doubt, can_go_on in self._of_ladders(results, counted, replicas):
            if can_go_on:
                yield point, Drift(doubt, True, False, False, doubt.errors, doubt.errors)

    def _of_ladders(
        self, results: Observed, counted: Bool[np.ndarray, " lanes"], replicas: int
    ) -> Iterator[tuple[int, Doubt, bool]]:
        """Yield what `doubts_of_ladders` finds in so many of the first replicas, for each variable that it concerns."""
        for mixing in (gauge for gauge in results.gauges if isinstance(gauge, Mixing) and self.plan.check):
            columns, lanes = self.columns(results), np.arange(self.plan.replicas)
            kept = counted.reshape(-1, len(lanes)) & (lanes < replicas * self.plan.repeats)
            acceptance, names = columns["acceptance"], [*columns.keys() - OF_THE_LADDER, *self.pooled.blanks]
            for point, doubt, can_go_on in doubts_of_ladders(mixing, acceptance.values, acceptance.axes["pair"], kept):
                yield from ((point, doubt._replace(variable=name), can_go_on) for name in sorted(names))

    def _doubts(self, results: Observed, counted: Bool[np.ndarray, " lanes"]) -> Iterator[Found]:
        plan = self.plan
        ladders = self._of_ladders(results, counted, len(plan.numbers))
        yield from ((point, doubt) for point, doubt, can_go_on in ladders if not can_go_on)
        yield from stopped_replicas(self.group.model, results.fault, plan.replicas)
        for name, gauge in zip(self.names, results.gauges, strict=True):
            if isinstance(gauge, Blur):
                yield None, Doubt(IN_THE_ERROR, "It happens between two steps.", name, errors={"sizes": [BLUR]})
        if plan.sweep.values:
            yield from ((None, doubt) for doubt in doubts_of_fixed_model(plan.model, self.program.request))
        if plan.check:
            yield from ((None, doubt) for doubt in doubts_of_whole_time(plan, self.group, self.program))

    def settings(self) -> dict[str, Any]:
        """Return what a resumed run must share. A trace can be lengthened, but nothing else sized for the steps."""
        settings: dict[str, Any] = {"observe": self.names}
        for name, item in zip(self.names, Observers(self.group.model, self.program.request).each, strict=True):
            sized = item.for_run(self.plan.steps)
            if sized is not item and not eqx.tree_equal(_without_traces(sized), _without_traces(item)):
                settings[f"the observable {name} sized for steps"] = self.plan.steps
        return settings


def _shows_no_state(request: Request) -> bool:
    """Tell whether the observables are all a model's own, and give away nothing of the form of its state."""
    names = (item for _, item in contents(request) if isinstance(item, str))
    return not holds_users_code(request) and FINAL not in names


def _without_traces(item: Observable) -> PyTree:
    return eqx.filter(item, lambda node: not isinstance(node, Trace), is_leaf=lambda node: isinstance(node, Trace))


def _no_rows(shape: Wide | jax.ShapeDtypeStruct) -> np.ndarray:
    like = shape.high if isinstance(shape, Wide) else shape
    return np.empty((0, *like.shape), like.dtype)
