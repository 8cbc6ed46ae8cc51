"""`lyapunov_spectrum`: the exponents and the Kaplan-Yorke dimension of an ensemble."""

import functools
import operator
from typing import Any, Unpack

import equinox as eqx
import jax
import numpy as np
import xarray as xr
from jaxtyping import Float

from jaxsim import calls, checks
from jaxsim.chaos.lyapunov.benettin import METHODS
from jaxsim.chaos.lyapunov.dimension import kaplan_yorke_dimension
from jaxsim.chaos.lyapunov.entropy import kolmogorov_sinai_bound
from jaxsim.chaos.lyapunov.search import Search, Spectra
from jaxsim.chaos.tangent import aligning_steps, dimension_of, time_attributes, time_unit
from jaxsim.engine.blocks import Site
from jaxsim.engine.collect import Column, require_distinct, status_column
from jaxsim.engine.placement.widths import Room
from jaxsim.engine.plan import Keywords, Plan, driver, plan_run
from jaxsim.engine.run import Analysis, Findings, run
from jaxsim.engine.sweeps import Group
from jaxsim.model import CHUNK, Model
from jaxsim.numerics.precision import wider_floats
from jaxsim.results.format import DIVERGED, OK


@driver
def lyapunov_spectrum(
    model: Model,
    *,
    steps: int = 5_000,
    exponents: int | str = "auto",
    interval: int | None = None,
    method: str = "forward",
    running_every: int | None = None,
    **keywords: Unpack[Keywords],
) -> xr.Dataset:
    """The Lyapunov exponents of each replica, in descending order, and its Kaplan-Yorke dimension.

    They are per step, or for a flow per unit of time. The first keywords are those of `simulate`. The burn-in also
    aligns a random frame, and is at least 1000 steps by default.

    Args:
        exponents: how many. "auto" is all up to 16 dimensions, and else those that the dimension needs and a few
            more; "all" is all.
        interval: the steps between orthonormalisations, up to 64. By default it is shortened until the exponents
            that are needed are resolved.
        method: "forward" pushes the frame in forward mode. "jacobian" multiplies whole Jacobians, as a reference.
            "two-orbit" follows a nearby orbit and needs no derivative; "auto" then means the largest exponent.
        running_every: keep the estimates after every so many steps, as `running`.

    Returns:
        `exponents`, and `resolved`, which is False where an exponent is an artefact of rounding. `kaplan_yorke`,
        which is NaN if it needs an unresolved or missing exponent; `kaplan_yorke_reason` then says what to change.
        `kolmogorov_sinai`, the sum of the positive exponents. `interval` and `status`.

    >>> import jaxsim as js
    >>> chaos = js.lyapunov_spectrum(js.models.Henon(), replicas=64)
    >>> round(float(js.summarize(chaos)["kaplan_yorke"]), 2)
    1.26
    """
    checks.choice("method", method, METHODS)
    interval = None if interval is None else checks.integer("interval", interval, 1, CHUNK)
    plan = plan_run(model, steps, keywords, aligning_steps)
    require_distinct(
        ["exponents", "resolved", "kaplan_yorke", "kolmogorov_sinai", "interval", "running", "index"], plan
    )
    if running_every is not None:
        running_every = checks.integer("running_every", running_every, 1, min(plan.steps, 2**31 - 1))
        if interval and running_every % interval:
            raise ValueError(f"running_every must be a multiple of the interval {interval}, not {running_every}")
    settings = {"interval": interval, "method": method, "running_every": running_every, "exponents": exponents}
    analysis = functools.partial(_Spectra, settings=settings)
    return run(plan, "lyapunov", analysis, {"method": method} | time_attributes(model))


class _Spectra(Analysis):
    def __init__(self, plan: Plan, group: Group, room: Room, settings: dict[str, Any]) -> None:
        count = _count(settings["exponents"], dimension_of(group.state), settings["method"])
        self.given, self.search = (
            settings,
            Search(plan, group, room, count, settings["interval"], settings["method"], settings["running_every"]),
        )

    def measure(self, site: Site) -> Findings:
        spectra = self.search(site)
        return Findings(_columns(spectra, self.search), spectra.closed)

    def settings(self) -> dict[str, Any]:
        return self.given


def _count(exponents: int | str, dimension: int, method: str) -> int | None:
    if not isinstance(exponents, str):
        return checks.integer("exponents", exponents, 1, dimension)
    if exponents not in ("auto", "all"):
        raise ValueError(f"exponents must be 'auto', 'all' or a whole number from 1 to {dimension}, not {exponents!r}")
    return dimension if exponents == "all" else 1 if method == "two-orbit" else None


def _columns(spectra: Spectra, search: Search) -> dict[str, Column]:
    diverged = spectra.status == DIVERGED
    spectra.exponents[diverged] = spectra.running[diverged] = np.nan
    spectra.resolved[diverged] = False
    vectors = spectra.exponents.shape[1]
    flow, complete = search.group.model.time_step() is not None, vectors == search.dimension
    exponents = _with_zeros(spectra.exponents, search.plan.steps, flow, complete)
    if flow and (count := np.sum((exponents == 0).sum(1) > 1, where=spectra.status == OK)):
        calls.warn(
            f"in {count} replicas several exponents cannot be told from zero, and count as zero in the dimension and "
            "the entropy. Unless the orbits lie on a torus, the run is too short: raise the steps"
        )
    dimension = np.asarray(kaplan_yorke_dimension(exponents, spectra.resolved, complete=complete))
    entropy = np.asarray(kolmogorov_sinai_bound(exponents, spectra.resolved, complete=complete))
    unit = np.repeat(_time_units(search.group), search.plan.replicas).astype(exponents.dtype)

    remedies = [
        *(["a shorter interval"] if search.interval not in (None, 1) else []),
        *([wider_floats()] if search.plan.dtype == "float32" else []),
    ]
    unresolved = "it needs an exponent that the arithmetic did not resolve"
    unresolved += f"; try {' or '.join(remedies)}" if remedies else ""
    missing = f"it needs more exponents than the {vectors} computed"
    causes = {
        "the replica diverged": diverged,
        "": np.isfinite(dimension),
        "the derivative of step was NaN on the orbit": np.isnan(spectra.exponents).all(1),
        missing: spectra.resolved.all(1),
    }
    reason = np.select(list(causes.values()), list(causes), unresolved)

    index = {"index": np.arange(1, vectors + 1)}
    columns = {
        "exponents": Column(spectra.exponents / unit[:, None], index),
        "resolved": Column(spectra.resolved, index, {"summary": "all"}),
        "kaplan_yorke": Column(dimension),
        "kaplan_yorke_reason": Column(reason.astype(object)),
        "kolmogorov_sinai": Column(entropy / unit),
        "interval": Column(spectra.interval, attributes={"summary": "min"}),
        "status": status_column(spectra.status),
    }
    if search.running_every:
        times = search.running_every * np.arange(1, spectra.running.shape[1] + 1)
        means = np.cumsum(spectra.running, 1, float) * (search.running_every / times[:, None] / unit[:, None, None])
        columns["running"] = Column(means, {"time": times} | index)
    return columns


def _with_zeros(exponents: Float[np.ndarray, "lanes vectors"], steps: int, flow: bool, complete: bool) -> np.ndarray:
    """The exponents with 0 for those that must be, lest the sign of their noise decide the dimension or the entropy."""
    noise = min(2 / steps, 0.01) + 32 * np.finfo(exponents.dtype).eps
    zero = (abs(exponents) < noise) & (exponents[:, :1] < noise)
    if flow:
        # The exponent along a flow strays further, with the orbit's speed. A focus has a pair instead, which is not 0.
        sizes = np.sort(abs(exponents), 1)
        alone = sizes[:, 1:2] > sizes[:, :1] + noise if sizes.shape[1] > 1 else complete
        zero |= (abs(exponents) == sizes[:, :1]) & (sizes[:, :1] < 5 * noise) & alone
    return np.where(zero, 0, exponents)


def _time_units(group: Group) -> Float[np.ndarray, " points"]:
    if group.model.time_step() is None:
        return np.ones(len(group.points))
    each = (jax.tree.map(operator.itemgetter(point), group.swept) for point in range(len(group.points)))
    return np.array([time_unit(eqx.combine(own, group.model)) for own in each])
