"""Covariant Lyapunov vectors and their angles, for an ensemble or as a pure function."""

import functools
from collections.abc import Iterator
from typing import Any, Unpack

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, ArrayLike, Bool, Float, Int, Key, PyTree

from jaxsim import checks
from jaxsim.chaos.lyapunov.alone import run_alone
from jaxsim.chaos.lyapunov.degenerate import frozen_coordinates, is_collapsed
from jaxsim.chaos.lyapunov.ginelli import Covariant, Ginelli, angle
from jaxsim.chaos.lyapunov.windows import Windows, end_term_columns
from jaxsim.chaos.tangent import aligning_steps, dimension_of, time_attributes
from jaxsim.contract import require_model
from jaxsim.engine.blocks import Site, advance_lanes
from jaxsim.engine.collect import Column, require_distinct, status_column
from jaxsim.engine.footprint import tree_bytes
from jaxsim.engine.groups import Group
from jaxsim.engine.lanes import Lanes, Steps
from jaxsim.engine.marks import SHORTEST, Halves
from jaxsim.engine.placement.widths import Room
from jaxsim.engine.plan import Keywords, Plan, driver, plan_run
from jaxsim.engine.rehearsal import PROBE, rehearse
from jaxsim.engine.run import Analysis, Findings, run
from jaxsim.engine.scrutiny.verdict import Evidence, Found
from jaxsim.model import Model, State
from jaxsim.numerics.precision import wider_floats
from jaxsim.numerics.wide import EPOCH, Clock
from jaxsim.results.doubt import UNRESOLVED, Doubt
from jaxsim.results.format import ABSORBED, DIVERGED, OK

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
    """The covariant Lyapunov vectors at each step of each replica, by Ginelli's method.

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
    plan = plan_run(model, steps + lead_out, keywords, aligning_steps)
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
) -> Covariant:
    """One replica of `covariant_vectors`, as a pure function: its `points`, `vectors`, `growth` and `error`.

    The error is infinite if rounding has made the orbit collapse onto an unstable cycle.
    """
    steps, lead_out = checks.integer("steps", steps, 1, EPOCH // 2), checks.integer("lead_out", lead_out, 1, EPOCH // 2)
    found, _, collapsed = run_alone(
        lambda state: _Angled(_count(vectors, state), steps, lead_out), model, key, state, burn_in, steps + lead_out
    )
    return jax.tree.map(lambda leaf: leaf[0], found._replace(error=jnp.where(collapsed[0], jnp.inf, found.error)))


def subspace_angle(vectors: Float[ArrayLike, "*batch vectors dimension"], split: int) -> Float[Array, "*batch"]:
    """The smallest angle between the span of the first `split` vectors and that of the others.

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
    def __init__(self, plan: Plan, group: Group, room: Room, vectors: int | None, lead_out: int) -> None:
        self.plan, self.group, self.given = plan, group, {"vectors": vectors, "lead_out": lead_out}
        self.job = _Angled(_count(vectors, group.state), plan.steps - lead_out, lead_out)
        footprint, carry, outcome = rehearse(plan, group, self.job)
        room.require_fit(plan.size, footprint.carry, tree_bytes(outcome) // PROBE)
        self.footprint = footprint._replace(busy=tree_bytes(carry.notes[0]) // PROBE)

    def measure(self, site: Site) -> Findings:
        lanes = self.plan.lanes(self.group)
        site = site.suited(self.plan, self.group, self.job)
        layout = site.layout(len(lanes), self.footprint)
        plan, group = self.plan, self.group
        arrival = advance_lanes(site, plan, group, self.job, layout, lanes, name="ginelli", witnesses=True)
        found, angles, collapsed = arrival.values
        status = np.where((arrival.status == OK) & collapsed, ABSORBED, arrival.status)
        columns, counted = _columns(status, found, angles), status == OK
        unit, resolved = np.repeat(group.time_steps(), plan.replicas)[:, None], columns["resolved"].values
        windows = _windows(found.growth, unit)
        columns |= end_term_columns(windows, counted, plan.replicas, unit)
        averages = [windows.measured(columns["exponents"], unit, resolved)] * (windows.steps >= SHORTEST)
        closed = arrival.closed & (found.growth[:, :, 0].mean(1) > 1e-3)
        doubts = list(_unresolved((counted[:, None] & ~resolved).reshape(len(group.points), plan.replicas, -1).any(1)))
        return Findings(
            columns, Evidence(counted, averages, arrival.witnesses, closed, columns["exponents"].values, doubts)
        )

    def settings(self) -> dict[str, Any]:
        return self.given


class _Angled(Ginelli):
    """It adds the angles, and whether each orbit has collapsed onto a cycle on which it did not start."""

    def lane_axes(self) -> PyTree:
        return -1, -1, 0

    def start(self, lanes: Lanes, states: State) -> PyTree:
        return *super().start(lanes, states), frozen_coordinates(lanes, states, Clock.of(0, 0))

    def advance(self, lanes: Lanes, states: State, notes: PyTree, clock: Clock, steps: Steps) -> PyTree:
        states, inner = super().advance(lanes, states, notes[:2], clock, steps)
        return states, (*inner, notes[2])

    def finish(self, lanes: Lanes, states: State, notes: PyTree, clock: Clock) -> PyTree:
        found, (frames, record, frozen) = super().finish(lanes, states, notes, clock), notes
        rates = jnp.log(jnp.diagonal(record.triangles[:, 0], axis1=1, axis2=2)).mean(0)
        collapsed = is_collapsed(frozen_coordinates(lanes, states, clock) & ~frozen, frames[0], rates)
        return found, angle(found.vectors[:, :, :-1], found.vectors[:, :, 1:]), collapsed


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
    *averages, whole = (own.mean(1, dtype=float) * unit for own in parts)
    return Windows(whole, Halves(np.tile(marks, (len(growth), 1)), np.stack(averages, 1)), steps)


def _unresolved(wanting: Bool[np.ndarray, "points vectors"]) -> Iterator[Found]:
    for place in np.flatnonzero(wanting.any(1)).tolist():
        advice = (
            f"The covariant vectors {(np.flatnonzero(wanting[place]) + 1).tolist()} are not resolved at all times: see "
            f"`error`. Raise burn_in and lead_out, use {wider_floats()}, or ask for fewer vectors; "
            "exponents that are equal have no vectors of their own."
        )
        yield place, Doubt(UNRESOLVED, advice, "vectors")
