"""Covariant Lyapunov vectors and their angles, for an ensemble or as a pure function."""

import functools
from collections.abc import Iterator
from typing import Any, Unpack

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, ArrayLike, Bool, Float, Int, Key

from jaxsim import checks
from jaxsim.analyses.lyapunov.ginelli import Covariant, Ginelli
from jaxsim.analyses.lyapunov.windows import Windows, end_term_columns
from jaxsim.analyses.tangent import aligning_steps, dimension_of, time_attributes
from jaxsim.core.contract import require_model
from jaxsim.core.model import Model, State
from jaxsim.diagnostics.verdict import Evidence, Found
from jaxsim.ensemble.collect import Column, require_distinct, status_column
from jaxsim.ensemble.groups import Group
from jaxsim.ensemble.plan import Keywords, Plan, driver, plan_run
from jaxsim.execute.alone import run_alone
from jaxsim.execute.marks import SHORTEST, Halves
from jaxsim.numerics.precision import precision_if_given, wider_floats
from jaxsim.numerics.wide import EPOCH
from jaxsim.results.doubt import UNRESOLVED, Doubt
from jaxsim.results.format import ABSORBED, DIVERGED, OK
from jaxsim.run.analysis import Analysis, Findings
from jaxsim.run.run import run
from jaxsim.run.runner import Runner

TOLERANCE = 0.01
"""The largest `error` of a vector that counts as resolved."""

UNAVERAGED = {"summary": "none"}


@driver
def covariant_vectors(
    model: Model,
    *,
    steps: int = 1_000,
    vectors: int | None = None,
    lead_out: int | None = None,
    **keywords: Unpack[Keywords],
) -> xr.Dataset:
    """Return the covariant Lyapunov vectors at each step of each replica, by Ginelli's method.

    The first keywords are those of `lyapunov_spectrum`.

    Args:
        vectors: how many of the leading ones; by default all.
        lead_out: further steps, on the way back from which the vectors align. The default is that of the burn-in.

    Returns:
        Over `time`: the `points`, the unit `vectors`, their `growth` in the next step, the `angles` between each and
        the next, and an estimate of each one's `error`, as an angle. `exponents`, the mean growth. `resolved`, which
        is False where an error passes 0.01; a doubt then says so. `status`.

    >>> import jaxsim as js
    >>> found = js.covariant_vectors(js.models.Cat(), steps=10, replicas=1)
    >>> round(float(found["angles"].mean()), 4)
    1.5708
    """
    steps = checks.integer("steps", steps, 1, EPOCH // 2)
    require_model(model)
    lead_out = checks.integer("lead_out", aligning_steps(model) if lead_out is None else lead_out, 1, EPOCH // 2 - 1)
    plan = plan_run(model, steps + lead_out, keywords, aligning_steps).without("burn_in")
    require_distinct(["points", "vectors", "growth", "angles", "error", "exponents", "resolved", "index"], plan)
    attributes = {"analysis": "lyapunov", "steps": steps, "lead_out": lead_out} | time_attributes(model)
    return run(plan, "covariant", functools.partial(_Vectors, vectors=vectors, lead_out=lead_out), attributes)


def covariant_orbit(
    model: Model,
    key: Key[Array, ""],
    *,
    steps: int,
    burn_in: int = 1000,
    lead_out: int = 1000,
    state: State | None = None,
    vectors: int | None = None,
    dtype: Any = None,
) -> Covariant:
    """Return one replica of `covariant_vectors`, as a pure function: its `points`, `vectors`, `growth` and `error`.

    The error is infinite if rounding has made the orbit collapse onto an unstable cycle.
    """
    steps, lead_out = checks.integer("steps", steps, 1, EPOCH // 2), checks.integer("lead_out", lead_out, 1, EPOCH // 2)
    with precision_if_given(dtype):
        _, found = run_alone(
            lambda _, state: Ginelli(_count(vectors, state), steps, lead_out),
            model,
            key,
            state,
            burn_in,
            steps + lead_out,
        )
        return found.covariant._replace(error=jnp.where(found.collapsed, jnp.inf, found.covariant.error))


def subspace_angle(vectors: Float[ArrayLike, "*batch vectors dimension"], split: int) -> Float[Array, "*batch"]:
    """Return the smallest angle between the span of the first `split` vectors and that of the others.

    With the number of positive exponents as `split`, it stays away from zero where the dynamics is hyperbolic.

    >>> round(float(subspace_angle([[1, 0, 0], [0, 1, 0], [1, 0, 1]], 2)), 4)
    0.7854
    """
    xp: Any = jnp if isinstance(vectors, jax.Array) else np
    columns = xp.asarray(vectors) + 0.0
    if columns.ndim < 2 or not 2 <= columns.shape[-2] <= columns.shape[-1]:
        raise ValueError(f"vectors must hold two or more, along the last axis but one; its shape is {columns.shape}")
    split = checks.integer("split", split, 1, columns.shape[-2] - 1)
    finite = xp.isfinite(columns).all((-2, -1))
    columns = xp.where(finite[..., None, None], columns, 0).swapaxes(-1, -2)
    first, second = xp.linalg.qr(columns[..., :split])[0], xp.linalg.qr(columns[..., split:])[0]
    along = first.swapaxes(-1, -2) @ second
    cosines, sines = (xp.linalg.svd(part, compute_uv=False) for part in (along, second - first @ along))
    return xp.where(finite, xp.arctan2(sines[..., -1], cosines[..., 0]), xp.nan)


class _Vectors(Analysis):
    def __init__(self, plan: Plan, group: Group, vectors: int | None, lead_out: int) -> None:
        super().__init__(
            plan, group, Ginelli(_count(vectors, group.state), plan.steps - lead_out, lead_out, plan.check)
        )
        self.given = {"vectors": vectors, "lead_out": lead_out}

    def measure(self, runner: Runner) -> Findings:
        plan, group, arrival = self.plan, self.group, runner.advance(self.program, "ginelli", witnesses=True)
        found, angles, collapsed, closed = arrival.results
        status = np.where((arrival.status == OK) & collapsed, ABSORBED, arrival.status)
        columns, counted = _columns(status, found, angles), status == OK
        unit, resolved = np.repeat(group.time_steps(), plan.replicas)[:, None], columns["resolved"].values
        windows = _windows(found.growth, unit)
        columns |= end_term_columns(windows, counted, plan.replicas, unit)
        averages = [windows.measured(columns["exponents"], unit, resolved)] if windows.steps >= SHORTEST else []
        closed &= found.growth[:, :, 0].mean(1) > 1e-3
        doubts = list(_unresolved((counted[:, None] & ~resolved).reshape(len(group.points), plan.replicas, -1).any(1)))
        return Findings(
            columns, Evidence(counted, averages, arrival.witnesses, closed, columns["exponents"].values, doubts)
        )

    def work(self) -> float:
        return super().work() * (1 + 2 * _count(self.given["vectors"], self.group.state))

    def settings(self) -> dict[str, Any]:
        return self.given


def _count(vectors: int | None, state: State) -> int:
    return checks.integer("vectors", dimension_of(state) if vectors is None else vectors, 1, dimension_of(state))


def _columns(status: Int[np.ndarray, " lanes"], found: Any, angles: np.ndarray) -> dict[str, Column]:
    for values in (*found, angles):
        values[status == DIVERGED] = np.nan
    _, steps, count, _ = found.vectors.shape
    time, index, coordinate = (
        {"time": np.arange(1, steps + 1)},
        {"index": np.arange(1, count + 1)},
        {"coordinate": None},
    )
    return {
        "points": Column(found.points, time | coordinate, UNAVERAGED),
        "vectors": Column(found.vectors, time | index | coordinate, UNAVERAGED),
        "growth": Column(found.growth, time | index, UNAVERAGED),
        "angles": Column(angles, time | {"pair": np.arange(1, count)}, UNAVERAGED),
        "error": Column(found.error, time | index, UNAVERAGED),
        "exponents": Column(found.growth.mean(1, dtype=float), index),
        "resolved": Column((found.error < TOLERANCE).all(1), index, {"summary": "all"}),
        "status": status_column(status),
    }


def _windows(growth: Float[np.ndarray, "lanes time vectors"], unit: Float[np.ndarray, "lanes 1"]) -> Windows:
    steps = growth.shape[1]
    marks = np.maximum(np.array([4, 1, 5, 6, 7]) * steps // 8, 1)
    parts = [growth[:, min(marks[0], steps - 1) :], *(growth[:, :mark] for mark in marks), growth]
    *averages, whole = (part.mean(1, dtype=float) * unit for part in parts)
    return Windows(whole, Halves(np.tile(marks, (len(growth), 1)), np.stack(averages, 1)), steps)


def _unresolved(wanting: Bool[np.ndarray, "points vectors"]) -> Iterator[Found]:
    for place in np.flatnonzero(wanting.any(1)).tolist():
        advice = (
            f"The covariant vectors {(np.flatnonzero(wanting[place]) + 1).tolist()} are not resolved at all times: see "
            f"`error`. Raise burn_in and lead_out, use {wider_floats()}, or ask for fewer vectors; "
            "exponents that are equal have no vectors of their own."
        )
        yield place, Doubt(UNRESOLVED, advice, "vectors")
