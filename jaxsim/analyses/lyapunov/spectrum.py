"""`lyapunov_spectrum`: the exponents and the Kaplan-Yorke dimension of an ensemble."""

import functools
from collections.abc import Callable
from typing import Any, Unpack

import numpy as np
import xarray as xr
from jaxtyping import Bool, Float

from jaxsim import checks
from jaxsim.analyses.averages.simulate import Averages, least_steps, users_names
from jaxsim.analyses.lyapunov.benettin import METHODS
from jaxsim.analyses.lyapunov.dimension import kaplan_yorke_dimension
from jaxsim.analyses.lyapunov.entropy import kolmogorov_sinai_bound
from jaxsim.analyses.lyapunov.restrictions import Part, Transverse, restriction_of
from jaxsim.analyses.lyapunov.search import Search, Spectra
from jaxsim.analyses.lyapunov.windows import END, Exponents, Windows, end_term_columns, wanting_steps
from jaxsim.analyses.tangent import FLOW_STEPS, aligning_steps, dimension_of, measuring_steps, time_attributes
from jaxsim.core.contract import require_model
from jaxsim.core.digests import fingerprint
from jaxsim.core.model import CHUNK, Model, State
from jaxsim.diagnostics.verdict import Evidence, Found, Measured
from jaxsim.ensemble.collect import Column, require_distinct, status_column
from jaxsim.ensemble.groups import Group
from jaxsim.ensemble.plan import Keywords, Plan, driver, plan_run
from jaxsim.execute.marks import SHORTEST
from jaxsim.numerics.precision import wider_floats
from jaxsim.observables.selection import Observe, Observers, Request, named_observables, parse_request
from jaxsim.results.doubt import EVERY, NOT_CONVERGED, ROUNDING, UNRESOLVED, Doubt
from jaxsim.results.format import ABSORBED, DIVERGED, OK
from jaxsim.run.analysis import Analysis, Findings
from jaxsim.run.run import run
from jaxsim.run.runner import Runner


@driver
def lyapunov_spectrum(
    model: Model,
    *,
    steps: int | None = None,
    exponents: int | str = "auto",
    interval: int | None = None,
    method: str = "forward",
    running_every: int | None = None,
    observe: Observe = None,
    part: Part | None = None,
    transverse_to: Callable[[State], State] | None = None,
    **keywords: Unpack[Keywords],
) -> xr.Dataset:
    """Return the Lyapunov exponents of each replica, in descending order, and its Kaplan-Yorke dimension.

    They are per step, or for a flow per unit of time. The first keywords are those of `simulate`. The burn-in also
    aligns a random frame, and is at least 1000 steps by default.

    Args:
        steps: 5000 by default. A flow takes 500 units of time, but from 20,000 to 500,000 steps.
            The points whose exponents have not converged by then take more.
        exponents: how many. "auto" is all up to 16 dimensions, and else those that the dimension needs and a few
            more; "all" is all.
        interval: the steps between orthonormalisations, up to 64. By default it is shortened until the exponents
            that are needed are resolved.
        method: "forward" pushes the frame in forward mode. "jacobian" multiplies whole Jacobians, as a reference.
            "two-orbit" follows a nearby orbit and needs no derivative; "auto" then means the largest exponent.
        running_every: keep the estimates after every so many steps, as `running`.
        observe: observables to measure along the same orbits, as in `simulate`; by default none.
        part: a function that picks some of the state, such as `lambda state: state[1:]`, or a list of coordinates.
            The exponents are then the conditional ones of that part, which the rest drives.
        transverse_to: a function that projects a state onto an invariant manifold, such as that of synchrony. The
            orbit is held there, and the exponents are those across it.

    Returns:
        `exponents`, and `resolved`, which is False where an exponent is an artefact of rounding. `kaplan_yorke`,
        which is NaN if it needs an unresolved or missing exponent; `kaplan_yorke_reason` then says what to change.
        `kolmogorov_sinai`, the sum of the positive exponents. `end_term`, an error of the exponents that the
        replicas share. `interval` and `status`.

    >>> import jaxsim as js
    >>> chaos = js.lyapunov_spectrum(js.models.Henon(), replicas=64)
    >>> round(float(js.summarize(chaos)["kaplan_yorke"]), 2)
    1.26
    """
    checks.choice("method", method, METHODS)
    interval = None if interval is None else checks.integer("interval", interval, 1, CHUNK)
    if (part is not None) + (transverse_to is not None) + (method == "two-orbit") > 1:
        raise ValueError('give only one of part=, transverse_to= and method="two-orbit"')
    if transverse_to is not None:
        checks.function("transverse_to", transverse_to, "state")
    require_model(model)
    request = parse_request(model, () if observe is None else observe)

    def first_guess(model: Model) -> int:
        return least_steps(request, measuring_steps(model), model)

    plan = plan_run(model, first_guess if steps is None else steps, keywords, aligning_steps)
    if any(item.attributes().get("pooled") for item in Observers(model, request).each):
        raise ValueError("a spectrum runs some replicas again, so it takes no pooled trace; leave out pooled=True")
    if not all(item._is_stationary() for item in Observers(model, request).each):
        plan = plan.without("steps", "burn_in")  # They count time.
    ours = ["exponents", "end_term", "resolved", "kaplan_yorke", "kolmogorov_sinai", "interval", "running", "index"]
    require_distinct([*ours, *dict(request)], plan)
    if running_every is not None:
        plan = plan.without("steps")  # The estimates count time.
        running_every = checks.integer("running_every", running_every, 1, min(plan.steps, 2**31 - 1))
        if interval and running_every % interval:
            raise ValueError(f"running_every must be a multiple of the interval {interval}, not {running_every}")
    settings = {"interval": interval, "method": method, "running_every": running_every, "exponents": exponents}
    analysis = functools.partial(_Spectra, settings=settings, request=request, part=part, project=transverse_to)
    kind = {"directions": "conditional"} if part is not None else {"directions": "transverse"} if transverse_to else {}
    attributes = {"method": method} | kind | time_attributes(model) | users_names(request)
    return run(plan, "lyapunov", analysis, attributes)


class _Spectra(Analysis):
    def __init__(
        self,
        plan: Plan,
        group: Group,
        settings: dict[str, Any],
        request: Request,
        part: Part | None,
        project: Callable[[State], State] | None,
    ) -> None:
        restriction, method = restriction_of(plan, group, part, project), settings["method"]
        self.averages = Averages(plan, group, dict(request)) if request else None
        self.given = settings | (self.averages.settings() if self.averages else {})
        self.given |= {"the directions": fingerprint(restriction).text} if restriction else {}
        count = _count(
            settings["exponents"], restriction.dimension if restriction else dimension_of(group.state), method
        )
        observation = self.averages.program if self.averages else None
        self.search = Search(
            plan, group, count, settings["interval"], method, settings["running_every"], restriction, observation
        )
        super().__init__(plan, group, self.search.first_program())

    def measure(self, runner: Runner) -> Findings:
        columns, ours = _findings(spectra := self.search(runner), self.search)
        if self.averages is None or spectra.observed is None:
            return Findings(columns, ours)
        observed, theirs = self.averages.findings(spectra.observed)
        tests = [evidence.lasting for evidence in (ours, theirs) if evidence.lasting]
        both = ours._replace(
            averages=[*ours.averages, *theirs.averages],
            doubts=[*ours.doubts, *theirs.doubts],
            sections=theirs.sections,
            lasting=lambda replicas: (found for test in tests for found in test(replicas)),
        )
        return Findings(columns | observed, both)

    def work(self) -> float:
        return super().work() * (1 + 2 * self.search.vectors)

    def settings(self) -> dict[str, Any]:
        return self.given


def _count(exponents: int | str, dimension: int, method: str) -> int | None:
    if not isinstance(exponents, str):
        return checks.integer("exponents", exponents, 1, dimension)
    if exponents not in ("auto", "all"):
        raise ValueError(f"exponents must be 'auto', 'all' or a whole number from 1 to {dimension}, not {exponents!r}")
    return dimension if exponents == "all" else 1 if method == "two-orbit" else None


def _findings(spectra: Spectra, search: Search) -> Findings:
    plan, counted, diverged = search.plan, spectra.status == OK, spectra.status == DIVERGED
    spectra.exponents[diverged] = spectra.running[diverged] = np.nan
    spectra.resolved[diverged] = False
    windows = Windows(spectra.exponents, spectra.parts, plan.steps)
    # Only a flow that does not read the time has an exponent of zero along its orbit.
    flow = search.group.model.time_step() is not None and not search.group.model._is_timed()
    flow &= search.restriction is None
    complete = spectra.exponents.shape[1] == search.dimension
    zero = _zeros(spectra.exponents, plan.steps, flow, complete) & ~windows.are_steady()
    unit = np.repeat(search.group.time_steps(), plan.replicas).astype(spectra.exponents.dtype)[:, None]

    def derived(function: Callable[..., Any]) -> list[np.ndarray]:
        """Apply a function to the spectra of the whole run and of its halves. Those show its bias only under chaos."""
        spectra_of = (np.where(zero, 0, rates) for rates in (spectra.exponents, *windows.halves()))
        whole, *halves = (np.asarray(function(rates, spectra.resolved, complete=complete)) for rates in spectra_of)
        return [whole, *(np.where(spectra.exponents[:, 0] * plan.steps > END, half, whole) for half in halves)]

    dimension, entropy = derived(kaplan_yorke_dimension), derived(kolmogorov_sinai_bound)
    reason, doubts = _reasons(spectra, search, dimension[0])
    exponents = end_term_columns(windows, counted, plan.replicas, unit)
    index = exponents["exponents"].axes
    columns = {
        "exponents": exponents["exponents"],
        "resolved": Column(spectra.resolved, index, {"summary": "all"}),
        "kaplan_yorke": Column(dimension[0]),
        "kaplan_yorke_reason": Column(reason.astype(object)),
        "kolmogorov_sinai": Column(entropy[0] / unit[:, 0]),
        "interval": Column(spectra.interval, attributes={"summary": "min"}),
        "status": status_column(spectra.status),
    }
    if search.running_every:
        times = search.running_every * np.arange(1, spectra.running.shape[1] + 1)
        means = np.cumsum(spectra.running, 1, float) * (search.running_every / times[:, None] / unit[:, None])
        columns["running"] = Column(means, {"time": times} | index)

    first, second, slack = (value / unit[:, 0] for value in (*entropy[1:], windows.slack(entropy[0])))
    averages = [
        windows.measured(columns["exponents"], unit, spectra.resolved),
        Measured(
            "kaplan_yorke", columns["kaplan_yorke"], dimension[1], dimension[2], windows.shares(), dimension[0] / 50
        ),
        Measured("kolmogorov_sinai", columns["kolmogorov_sinai"], first, second, windows.shares(), slack),
    ]
    if plan.steps < SHORTEST:
        averages = []
    if flow:
        short = (plan.steps * unit[:, 0] < 100) & (plan.steps < FLOW_STEPS[0])
        doubts += _doubts_where(counted & short & (zero.sum(1) > 1), plan.replicas, NOT_CONVERGED, _ZEROS)
    if "lifetime" not in named_observables(search.group.model):  # Then only rounding has absorbed any.
        lost = ~counted.reshape(-1, plan.replicas).any(1).repeat(plan.replicas)
        doubts += _doubts_where(lost & (spectra.status == ABSORBED), plan.replicas, ROUNDING, _COLLAPSED, EVERY)
    evidence = Evidence(counted, averages, search.witnesses, spectra.closed, columns["exponents"].values, doubts)
    evidence = evidence._replace(is_held=isinstance(search.restriction, Transverse))
    if "steps" in plan.open:
        evidence = evidence._replace(
            lasting=lambda replicas: wanting_steps(windows, counted, plan.replicas, replicas * plan.repeats)
        )
    return Findings(columns | exponents, evidence)


_COLLAPSED = "rounding has put the orbit on an unstable cycle. Add a tiny noise to the step"
_ZEROS = "several exponents cannot be told from zero in so short a run, and count as zero. Raise steps"


def _reasons(
    spectra: Spectra, search: Search, dimension: Float[np.ndarray, " lanes"]
) -> tuple[np.ndarray, list[Found]]:
    """Return why each dimension is missing, if it is; and the doubts, unless the call asked for too few exponents."""
    remedies = [
        *(["a shorter interval"] if search.interval not in (None, 1) else []),
        *([wider_floats()] if search.plan.dtype == "float32" else []),
    ]
    unresolved = "it needs an exponent that the arithmetic did not resolve"
    unresolved += f"; try {' or '.join(remedies)}" if remedies else ""
    undefined = "the derivative of step was NaN on the orbit"
    causes = {
        "the replica diverged": spectra.status == DIVERGED,
        "": np.isfinite(dimension),
        undefined: np.isnan(spectra.exponents).all(1),
        f"it needs more exponents than the {spectra.exponents.shape[1]} computed": spectra.resolved.all(1),
    }
    reason, doubts = np.select(list(causes.values()), list(causes), unresolved), []
    for cause in (unresolved, undefined):
        lanes = (reason == cause) & (spectra.status == OK)
        doubts += _doubts_where(lanes, search.plan.replicas, UNRESOLVED, f"the dimension is NaN, since {cause}")
    return reason, doubts


def _doubts_where(
    lanes: Bool[np.ndarray, " lanes"], replicas: int, kind: str, text: str, variable: str = "kaplan_yorke"
) -> list[Found]:
    counts = lanes.reshape(-1, replicas).sum(1)
    advice = {place: f"In {counts[place]} of {replicas} replicas {text}." for place in np.flatnonzero(counts).tolist()}
    return [(place, Doubt(kind, message, variable)) for place, message in advice.items()]


def _zeros(exponents: Exponents, steps: int, flow: bool, complete: bool) -> Bool[np.ndarray, "lanes vectors"]:
    """Tell which exponents must count as zero, lest the sign of their noise decide the dimension or the entropy."""
    noise = min(2 / steps, 0.01) + 32 * np.finfo(exponents.dtype).eps
    zero = (abs(exponents) < noise) & (exponents[:, :1] < noise)
    if flow:
        # The exponent along a flow strays further, with the orbit's speed. A focus has a pair instead, which is not 0.
        sizes = np.sort(abs(exponents), 1)
        alone = sizes[:, 1:2] > sizes[:, :1] + noise if sizes.shape[1] > 1 else complete
        zero |= (abs(exponents) == sizes[:, :1]) & (sizes[:, :1] < 5 * noise) & alone
    return zero
