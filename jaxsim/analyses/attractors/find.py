"""`find_attractors`: an ensemble's replicas, grouped by where they end."""

import json
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import xarray as xr

from jaxsim import checks
from jaxsim.analyses.attractors.features import LEAST_STEPS, Origin, features_of, moments, whole_state
from jaxsim.analyses.attractors.grouping import grouped
from jaxsim.analyses.averages.simulate import simulate
from jaxsim.analyses.lyapunov.spectrum import lyapunov_spectrum
from jaxsim.analyses.tangent import measuring_steps
from jaxsim.core.coordinates import coordinate_count
from jaxsim.core.digests import digest
from jaxsim.core.model import Model
from jaxsim.ensemble.collect import require_distinct
from jaxsim.ensemble.plan import Keywords, Plan, driver, plan_run
from jaxsim.ensemble.starts import FINAL
from jaxsim.observables.reductions import Quantity
from jaxsim.observables.selection import Observe, Observers, parse_request
from jaxsim.results.doubt import (
    DIVERGING,
    IN_THE_ERROR,
    NOT_ALIKE,
    NOT_CONVERGED,
    UNRESOLVED,
    Doubt,
    DoubtWarning,
    as_attribute,
    stored,
    warn_of,
)
from jaxsim.results.format import STATUSES, lane_dims, point_dims
from jaxsim.results.joined import Joined
from jaxsim.results.moments import mean_of
from jaxsim.results.origins import remember
from jaxsim.results.summary import summary_of
from jaxsim.run.checkpoints.folder import is_older
from jaxsim.run.course import GROWTH, MOST_BURN_IN, MOST_WORK

MOMENTS = "attractor_moments"


@driver
def find_attractors(
    model: Model,
    *,
    steps: int | None = None,
    observe: Observe = None,
    by: Quantity = whole_state,
    exponents: int | str = "auto",
    **keywords: Unpack[Keywords],
) -> xr.Dataset:
    """Group the replicas by the attractor on which they end, and give each attractor's share, means and exponents.

    Two replicas are on one attractor if the time means and covariances of their states agree, within the scatter
    between parts of their runs. The first keywords are those of `simulate`.

    Args:
        steps: by default as for `lyapunov_spectrum`. The burn-in begins as long again, and grows at all points while
            replicas still change their group at any.
        observe: what to average over each attractor.
        by: a function of `(state, output)` to compare instead of the state, such as the cosine and sine of an angle.
        exponents: as for `lyapunov_spectrum`, in a second run from the end of the first. 0 leaves that out.

    Returns:
        For each replica: `attractor`, a number from 0 for the commonest, or -1 if it diverged; `origin`, its start
        as a vector; `final_state` and `status`. Along the dimension `basin`, which has those numbers: `fraction`,
        the share of all starts; the observables; `exponents` and `kaplan_yorke`. Each has its `_stderr`. Every
        point of a sweep numbers its own attractors.

    >>> import jaxsim as js
    >>> wells = js.Map(lambda x: x + 0.1 * (x - x**3))
    >>> found = js.find_attractors(wells, initial_states=[-0.3, 0.2, 0.5, 1.5], steps=600, exponents=0)
    >>> found["attractor"].values, found["fraction"].values, found["mean"].values.round(3)
    (array([1, 0, 0, 0]), array([0.75, 0.25]), array([ 1., -1.]))
    """
    plan = plan_run(model, measuring_steps if steps is None else steps, keywords, measuring_steps)
    checks.integer("steps", plan.steps, LEAST_STEPS)
    checks.observer("by", by, "state", "output")
    if plan.target is not None:
        raise ValueError("find_attractors takes no target_error; a fraction's error is at most 1 / (2 √replicas)")
    request = {name: wanted for name, wanted in parse_request(model, observe) if name != FINAL}
    if any(item.attributes().get("pooled") for item in Observers(model, tuple(request.items())).each):
        raise ValueError("a pooled trace would mix the attractors; leave out pooled=True, and it is averaged over each")
    require_distinct([*request, "attractor", "basin", "fraction", "origin", "exponents", "kaplan_yorke"], plan)

    given: Any = keywords
    second = {name: given[name] for name in ("dtype", "progress", "max_memory", "engine", "check") if name in given}
    needed = {FINAL: FINAL, "origin": Origin(), MOMENTS: moments(by, plan.steps)}
    with warnings.catch_warnings(action="ignore", category=DoubtWarning):
        for burn_in, role in _burn_ins(plan):
            sizes = {"steps": plan.steps, "burn_in": burn_in, "checkpoint": _folder(plan, f"orbits{role}")}
            runs = [simulate(model, observe=request | needed, **given | sizes)]
            attractor, doubts = _attractors(plan, runs[0], by is whole_state)
            if all(doubt.kind != NOT_CONVERGED for doubt in (*doubts, *stored(runs[0].attrs))):
                break
        if exponents != 0 and coordinate_count(plan.groups[0].state):
            second |= {
                "initial_states": runs[0],
                "checkpoint": _folder(plan, f"spectra{role}-{digest(plan.labels, plan.sweep.columns())}"),
            }
            spectra = lyapunov_spectrum(model, steps=plan.steps, exponents=exponents, **second)
            runs.append(spectra.drop_vars(["interval", "kaplan_yorke_reason"]))

    doubts += _saddles(plan, runs) if by is whole_state and len(runs) > 1 else []
    by_replica = [name for name in runs[0].data_vars if str(name).startswith(FINAL)] + ["origin", "status"]
    result = runs[0][by_replica].assign(attractor=attractor)
    for variable in result.data_vars.values():
        variable.attrs = {"summary": "none"} if variable.name != "status" else variable.attrs
    runs[0] = runs[0].drop_vars([*by_replica[:-1], f"{MOMENTS}_0", f"{MOMENTS}_1"])
    basins = xr.concat(_basins(runs, attractor), "basin").transpose(*point_dims(result), "basin", ...)
    result = result.assign(basins.data_vars).assign_coords(basin=np.arange(basins.sizes["basin"]))

    inherited = [doubt for run in runs for doubt in stored(run.attrs) if doubt.kind != NOT_ALIKE]
    # An escape is one of the ends that are counted here. A bias of the whole ensemble's mean is none of an attractor's.
    inherited = [
        doubt for doubt in inherited if doubt.kind != IN_THE_ERROR and (doubt.kind != DIVERGING or doubt.errors)
    ]
    doubts = inherited + doubts if plan.check else inherited
    result.attrs |= {name: value for name, value in runs[-1].attrs.items() if name == "exponents_per"}
    result.attrs |= {
        "analysis": "attractors",
        "doubts": as_attribute(doubts),
        "own_observables": json.dumps([*request]),
    }
    warn_of(doubts)
    remember(result)
    return result


def _burn_ins(plan: Plan) -> Iterator[tuple[int, str]]:
    """Yield ever longer burn-ins, each with a name for its checkpoint."""
    yield (burn_in := plan.burn_in), ""
    if plan.check and "burn_in" in plan.open and not is_older(_folder(plan, "orbits")):
        most = MOST_WORK * burn_in if "steps" in plan.open else MOST_BURN_IN * plan.steps
        while burn_in < most:
            yield (burn_in := min(GROWTH * burn_in, most)), f"-after-{burn_in}"


def _folder(plan: Plan, name: str) -> Path | None:
    if plan.checkpoint is None:
        return None
    Path(plan.checkpoint).expanduser().mkdir(exist_ok=True)
    # The windows depend on the steps, so a longer run is a new one.
    return Path(plan.checkpoint, f"{name}-{plan.steps}")


def _attractors(plan: Plan, run: xr.Dataset, by_state: bool) -> tuple[xr.DataArray, list[Doubt]]:
    status = run["status"].transpose(*point_dims(run), *lane_dims(run))

    def by_point(name: str) -> np.ndarray:
        values = run[name].transpose(*status.dims, ...).values
        return values.reshape(-1, plan.replicas, *values.shape[status.ndim :])

    means, products, starts = map(by_point, [f"{MOMENTS}_0", f"{MOMENTS}_1", "origin"])
    numbers, doubts = np.full(means.shape[:2], -1), []
    for point, alive in enumerate((status != "diverged").values.reshape(numbers.shape)):
        averages = [_without_padding(moment[point, alive]) for moment in (means, products)]
        if (finite := np.isfinite(averages[0]).all((1, 2)) & np.isfinite(averages[1]).all((1, 2))).any():
            spread = np.ptp(starts[point, alive, : averages[0].shape[2]], axis=0) if by_state else np.zeros(())
            features = features_of(averages[0][finite], averages[1][finite], plan.steps, run.attrs["dtype"], spread)
            numbers[point, np.flatnonzero(alive)[finite]], found = grouped(features)
            doubts += [doubt._replace(point=plan.sweep.point(point)) for doubt in found]
    return status.copy(data=numbers.reshape(status.shape)), doubts


def _saddles(plan: Plan, runs: list[xr.Dataset]) -> list[Doubt]:
    """Return a doubt for each point at which some replicas rest on a saddle.

    A start on the very border of two basins, as on a line of symmetry, comes to rest where no neighbour stays.
    """
    dims = *point_dims(runs[0]), *lane_dims(runs[0])
    means, products, exponents = (
        variable.transpose(*dims, ...).values.reshape(-1, plan.replicas, *variable.shape[len(dims) :]).astype(float)
        for variable in (runs[0][f"{MOMENTS}_0"], runs[0][f"{MOMENTS}_1"], runs[1]["exponents"])
    )
    squares = products[:, :, -1, : means.shape[-1]]
    resting = ~(abs(squares - means[:, :, -1] ** 2) > 1e-5 * squares).any(-1)
    counts = np.sum(resting & (exponents[..., 0] > 1e-3), 1)
    advice = (
        "replicas rest on a point with a positive exponent, which is a saddle and no attractor. They began on the "
        "border of two basins; shift the starts a little."
    )
    return [
        Doubt(UNRESOLVED, f"{counts[point]} {advice}", "fraction", plan.sweep.point(point))
        for point in np.flatnonzero(counts).tolist()
    ]


def _without_padding(values: np.ndarray) -> np.ndarray:
    """Return the values without the entries that are NaN throughout, which a sweep over a size leaves as padding."""
    return values[..., ~np.isnan(values).all((0, 1))].astype(float)


def _basins(runs: list[xr.Dataset], attractor: xr.DataArray) -> Iterator[xr.Dataset]:
    """Yield for each attractor its share and the summary of its replicas."""
    for number in range(max(int(attractor.max()), 0) + 1):
        member = attractor == number
        share, error = mean_of(member.variable, xr.ones_like(member).variable)
        basin = xr.Dataset({"fraction": share, "fraction_stderr": error})
        for run in runs:
            status = xr.where(member & (run["status"] != "diverged"), "ok", "")
            parts = Joined(run.attrs, [], run.attrs["burn_in"] + run.attrs["steps"])
            summary = summary_of(run.assign(status=status), parts).drop_vars(STATUSES, errors="ignore")
            basin = basin.assign(
                summary.drop_vars(["end_term", "end_term_stderr"], errors="ignore").drop_attrs().data_vars
            )
        yield basin
