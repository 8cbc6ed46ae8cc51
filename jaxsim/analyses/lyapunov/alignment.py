"""`alignment_index`: how fast a few tangent vectors lose their volume, which tells chaos from order in a short run."""

import functools
from typing import Any, NamedTuple, Unpack

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Float, PyTree

from jaxsim import checks
from jaxsim.analyses import tangent
from jaxsim.analyses.lyapunov.orthonormal import gram_schmidt, orthonormalise, row_sizes
from jaxsim.analyses.tangent import TangentProgram
from jaxsim.core.coordinates import coordinates
from jaxsim.core.model import Model, State
from jaxsim.core.program import Replica, Steps
from jaxsim.diagnostics.verdict import Evidence
from jaxsim.ensemble.collect import Column, require_distinct, status_column
from jaxsim.ensemble.groups import Group
from jaxsim.ensemble.plan import Keywords, Plan, driver, plan_run
from jaxsim.numerics.wide import Clock, Wide
from jaxsim.observables.trace import Trace
from jaxsim.results.format import DIVERGED
from jaxsim.run.analysis import Analysis, Findings
from jaxsim.run.run import run
from jaxsim.run.runner import Runner

PER_DECADE = 10


@driver
def alignment_index(model: Model, *, steps: int = 1000, order: int = 2, **keywords: Unpack[Keywords]) -> xr.Dataset:
    """Return the generalised alignment index: the volume that `order` tangent vectors span, each scaled to length 1.

    On a chaotic orbit it falls as exp(-Σ (λ₁ - λᵢ) t), summed up to the order. On a torus it stays level, or falls as
    a power of t. The vectors begin at right angles, after the burn-in. The first keywords are those of `simulate`.

    Returns:
        Over `time`, in steps, at ten for each factor of ten: `gali`; `log_gali`, its natural logarithm, which has no
        floor of rounding; and for the order 2, `sali`, the smaller of |u + v| and |u - v|. `origin`, the
        coordinates at which each measurement began. `status`.

    >>> import jaxsim as js
    >>> found = js.alignment_index(js.models.Cat(), steps=100, replicas=4)
    >>> round(float(found["log_gali"].sel(time=100).median()) / 100, 1)
    -1.9
    """
    plan = plan_run(model, steps, keywords)
    require_distinct(["gali", "log_gali", "sali", "origin", "time"], plan)
    order = checks.integer("order", order, 2)
    return run(plan, "alignment", functools.partial(_Alignment, order=order), {"order": order})


class Notes(NamedTuple):
    frame: tangent.Frame
    vectors: Float[Array, "vectors vectors"]
    """The unit vectors, in the frame's basis."""
    volume: Wide
    """The logarithm of the vectors' volume. It is summed apart, since they soon lie on one line to the last digit."""
    record: Float[Array, "times"]
    origin: Float[Array, "dimension"]


def _value(volume: Array, output: None) -> Array:
    return volume


class _Aligning(TangentProgram):
    order: int
    trace: Trace

    def chunk(self) -> Steps:
        return 1

    def start(self, replica: Replica, state: State) -> Notes:
        point, zero = coordinates(state), jnp.zeros(())
        frame, _ = gram_schmidt(jax.random.normal(replica.streams.analysis, (self.order, len(point))))
        return Notes(frame, jnp.eye(self.order), Wide.zeros_like(zero), self.trace.start(zero, None), point)

    def advance(self, replica: Replica, state: State, notes: Notes, clock: Clock, steps: Steps) -> tuple[State, Notes]:
        state, pushed = tangent.push_forward(replica, state, notes.frame, clock, steps)
        frame, stretch = orthonormalise(pushed, row_sizes(pushed), 2)
        triangle = jnp.sum(pushed[:, None] * frame[None], 2)
        vectors = jnp.sum(notes.vectors[:, :, None] * triangle[None], 1)
        lengths = jnp.sqrt(jnp.sum(vectors**2, 1))
        growth = jnp.where(stretch.annihilated.any(), -jnp.inf, jnp.sum(stretch.logarithms - jnp.log(lengths)))
        volume = notes.volume.plus(growth)
        record = self.trace.update(notes.record, volume.value(), None, clock.plus(1))
        return state, Notes(frame, vectors / lengths[:, None], volume, record, notes.origin)

    def finish(self, replica: Replica, state: State, notes: Notes, clock: Clock) -> PyTree:
        return notes.record[:-1], notes.origin

    def tangent_notes(self) -> tuple[str, ...]:
        return ("frame",)


class _Alignment(Analysis):
    program: _Aligning

    def __init__(self, plan: Plan, group: Group, order: int) -> None:
        if order > (dimension := tangent.dimension_of(group.state)):
            raise ValueError(f"order is {order}, but the state has only {dimension} coordinates")
        super().__init__(plan, group, _Aligning(order, Trace(_value, per_decade=PER_DECADE).for_run(plan.steps)))

    def measure(self, runner: Runner) -> Findings:
        found = runner.advance(self.program, "alignment", witnesses=True)
        logarithms, origin = found.results
        logarithms = np.where((found.status == DIVERGED)[:, None], np.nan, np.minimum(logarithms, 0)).astype(float)
        volume, times = np.exp(logarithms), self.program.trace.axes()
        columns = {"gali": Column(volume, times), "log_gali": Column(logarithms, times)}
        if self.program.order == 2:
            columns["sali"] = Column(volume * np.sqrt(2 / (1 + np.sqrt(1 - volume**2))), times)
        columns |= {"origin": Column(origin, {"coordinate": None}, {"summary": "none"})}
        evidence = Evidence(found.status != DIVERGED, witnesses=found.witnesses)
        return Findings(columns | {"status": status_column(found.status)}, evidence)

    def settings(self) -> dict[str, Any]:
        return {"order": self.program.order, "the times of a run of so many steps": self.plan.steps}
