"""`find_cycles`: the exact period and transient of each replica of a deterministic, discrete model."""

import dataclasses
from typing import Any, Unpack

import jax
import numpy as np
import xarray as xr

from jaxsim import checks
from jaxsim.analyses.averages.rollout import rollout
from jaxsim.analyses.orbits.recurrence import Periods, Transients
from jaxsim.core.model import Model, State, moving_leaves
from jaxsim.diagnostics.verdict import Evidence
from jaxsim.ensemble.collect import Column, require_distinct, status_column
from jaxsim.ensemble.groups import Group
from jaxsim.ensemble.plan import Keywords, Plan, driver, plan_run
from jaxsim.execute.machine import Machine
from jaxsim.numerics.precision import as_state, precision, with_array_parameters
from jaxsim.numerics.wide import MAX_STEPS
from jaxsim.observables.trace import Trace
from jaxsim.results.format import DIVERGED, UNFINISHED
from jaxsim.run.analysis import Analysis, Findings
from jaxsim.run.run import run
from jaxsim.run.runner import Runner

MAX_SEARCH = 2**30
TRIAL = 32


@driver
def find_cycles(
    model: Model,
    *,
    steps: int = 10_000_000,
    **keywords: Unpack[Keywords],
) -> xr.Dataset:
    """Return the `period` of each replica's cycle, and its `transient`: the first step at which the state lies on it.

    The keywords are those of `simulate`, but `steps` is a limit. A cycle is sure to be found if the limit is three
    times the larger of its period and transient, plus 64. A replica that reaches the limit has the status
    "unfinished" and NaN for both values, which makes their means NaN too. The transient counts from the end of the
    burn-in, which is 0 by default.

    >>> import jaxsim as js
    >>> cycles = js.find_cycles(js.Map(lambda n: 2 * n % 56), initial_states=[1, 8, 0])
    >>> cycles["period"].values.tolist(), cycles["transient"].values.tolist()
    ([3.0, 3.0, 1.0], [3.0, 0.0, 0.0])
    """
    plan = plan_run(model, steps, {**keywords, "burn_in": keywords.get("burn_in") or 0})
    checks.integer("steps", plan.burn_in + plan.steps, 1, MAX_SEARCH)
    require_distinct(["period", "transient"], plan)
    return run(plan, "cycles", _Cycles)


class _Cycles(Analysis):
    def __init__(self, plan: Plan, group: Group) -> None:
        _require_cycles(plan, group)
        super().__init__(plan, group, Periods())

    def require_fit(self, machine: Machine) -> None:
        """Refuse a run that does not fit in memory. The search for the transient keeps twice as many states."""
        machine.require_fit(self.plan.size, 2 * self.stages.footprint.carry, 32)

    def measure(self, runner: Runner) -> Findings:
        whole = dataclasses.replace(self.plan, burn_in=0, steps=self.plan.burn_in + self.plan.steps)
        status, period, transient = _search(runner, whole)
        transient = np.maximum(transient - self.plan.burn_in, 0)
        columns = {"period": Column(period), "transient": Column(transient), "status": status_column(status)}
        return Findings(columns, Evidence(status != DIVERGED))

    def settings(self) -> dict[str, Any]:
        return {}


def _search(runner: Runner, plan: Plan) -> tuple[np.ndarray, ...]:
    waiting = plan.lanes(runner.group)
    status, period, bound = np.zeros((3, len(waiting)), np.int32)
    while len(waiting):
        # Most replicas would long wait for the last few beside them. Those start again, with the other stragglers.
        found = runner.advance(Periods(), "periods", plan=plan, lanes=waiting, enough=0.8)
        status[waiting], (period[waiting], bound[waiting], taken) = found.status, found.results
        waiting = waiting[(period[waiting] == 0) & (taken < plan.steps)]
        runner.progress.expect(len(waiting) * plan.steps)
    status[period == 0] = UNFINISHED
    closed = (period > 0) & (status != DIVERGED)

    transient = np.where(closed, 0, np.nan)
    alike = np.lexsort((period, bound))
    if len(late := alike[(closed & (bound > 0))[alike]]):
        endless, given = dataclasses.replace(plan, steps=MAX_STEPS), (period[late], bound[late])
        found = runner.advance(Transients(), "transients", plan=endless, lanes=late, given=given, counted=False)
        transient[late] = found.results
    return status, np.where(closed, period, np.nan), transient


def _require_cycles(plan: Plan, group: Group) -> None:
    """Refuse a model whose cycles would mean nothing."""
    if group.model._is_timed():
        raise ValueError("cycles need a model that does not read the time; keep its phase in the state instead")
    if not moving_leaves(group.state):
        raise ValueError("the state holds nothing that moves, so it has no cycles")
    if group.traced.is_random():
        raise ValueError(
            f"cycles need a deterministic model, and the step of {group.model.label()} draws random numbers"
        )
    if _rounding_matters(plan, group):
        raise ValueError(
            f"cycles need a discrete model, and the state of {group.model.label()} moves through floats that are "
            "rounded, so rounding would decide the period; keep what moves in integers"
        )


def _rounding_matters(plan: Plan, group: Group) -> bool:
    """Tell whether, early on in some replicas, a float changes to something that the other precision does not give."""

    def floats(state: State, output: None = None) -> list[Any]:
        return [leaf for leaf in moving_leaves(state) if jax.dtypes.issubdtype(leaf.dtype, np.inexact)]

    def orbits(dtype: str) -> list[np.ndarray]:
        def orbit(start: State) -> list[Any]:
            return rollout(group.model, keys[0], steps=TRIAL, state=start, observe={"x": Trace(floats)}).observed["x"]

        with precision(dtype):
            return jax.device_get(jax.jit(jax.vmap(orbit))(as_state(jax.tree.map(_widest, starts))))

    if not floats(group.state):
        return False
    keys, rows = jax.random.split(jax.random.key(0), TRIAL), np.linspace(0, plan.replicas - 1, TRIAL).astype(int)
    if (starts := plan.given_states(group, rows)) is None:
        starts = jax.vmap(with_array_parameters(group.model).init)(keys)
    for single, double in zip(orbits("float32"), orbits("float64"), strict=True):
        moved = (double != double[:, :1]) & np.isfinite(single) & (np.abs(double) < 2.0**24)
        with np.errstate(invalid="ignore"):
            exact = single == double if plan.dtype == "float32" else (single == double) | (np.abs(double) % 1 == 0)
        if np.any(moved & ~exact):
            return True
    return False


def _widest(leaf: Any) -> Any:
    """Widen an int32 leaf to int64, so that it follows the precision as the integers that `step` makes do."""
    return np.asarray(leaf, np.int64) if getattr(leaf, "dtype", None) == np.int32 else leaf
