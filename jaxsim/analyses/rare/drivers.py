"""`large_deviations` and `rare_passage`."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import xarray as xr
from jaxtyping import PyTree

from jaxsim import checks
from jaxsim.analyses.rare.cloning import EXPONENT, Cloning, Tilted, quantity_of
from jaxsim.analyses.rare.course import Choice, population_course
from jaxsim.analyses.rare.population import Population
from jaxsim.analyses.rare.splitting import Splitting
from jaxsim.analyses.tangent import time_unit
from jaxsim.core.contract import require_model
from jaxsim.core.coordinates import coordinate_count
from jaxsim.core.model import Model
from jaxsim.diagnostics.verdict import Evidence, Found
from jaxsim.ensemble.collect import Column, require_distinct, split_into_columns, status_column
from jaxsim.ensemble.groups import Group
from jaxsim.ensemble.plan import Keywords, Plan, driver, plan_run
from jaxsim.ensemble.sweeps import Swept
from jaxsim.numerics.wide import EPOCH
from jaxsim.results.doubt import DIVERGING, NOT_CONVERGED, SETTINGS, WITHHELD, Doubt
from jaxsim.results.format import DIVERGED
from jaxsim.run.analysis import Analysis, Findings, compared
from jaxsim.run.run import run
from jaxsim.run.runner import Runner

REPLICAS, POPULATION, NOISE = 16, 1024, 2**-5
SMALLEST_POPULATION, LARGEST_POPULATION = 16, 2**24

LOST, TRAPPED = 1e-3, 1e-2
"""A passage time is withheld if so much weight has died, or stays in a trap, as a share of that which has arrived."""


@driver
def large_deviations(
    model: Model,
    quantity: str | Callable[..., Any],
    *,
    tilt: float | Sequence[float],
    steps: int | None = None,
    population: int | None = None,
    noise: float | None = None,
    **keywords: Unpack[Keywords],
) -> xr.Dataset:
    """Return the scaled cumulant generating function of a sum over time, by cloning.

    For the sum S of the quantity over a time t, that is the limit of ln⟨exp(tilt · S)⟩ / t. For a flow S is the
    integral, and the result is per unit of time. Each replica is a whole population, and there are 16 by default.

    The result has `generating_function` along `tilt`. `final_state` holds up to 1024 members of each population, whose
    past the tilt has chosen. `population`, `noise` and `ancestors` say what was chosen and why. The error
    includes `correction_error`, which is the bias that a finite population may have left. Members that diverge are
    pruned, and so are absorbed ones if the quantity is "exponent".

    Args:
        quantity: a function of (state, output) that gives one number, or the name of such a mean of the model's.
            "exponent" is the logarithm of a tangent vector's stretching, for the generalised Lyapunov exponents.
        tilt: one number, or a list.
        steps: by default 2000, or 200 units of a flow's time, and more where the result has not converged.
        population: the members of a replica. By default 1024, and up to 16 times as many where the result needs them.
        noise: what parts the clones of a deterministic model, as a share of each coordinate's range. By default it is
            lowered until the result no longer depends on it.

    The other keywords are those of `simulate`.

    >>> import jax, jaxsim as js
    >>> coin = js.Map(lambda x, key: 1.0 * jax.random.bernoulli(key), lambda key: 0.0)
    >>> found = js.summarize(js.large_deviations(coin, "mean", tilt=[1.0], steps=500))
    >>> round(found["generating_function"].item(), 2)  # ln((1 + e) / 2)
    0.62
    """
    require_model(model)
    if quantity != EXPONENT:
        quantity_of(model, quantity)
    if "tilt" in model.parameters():
        raise ValueError("the model has a parameter called tilt, which would hide that of the result; rename it")
    if np.ndim(tilt):
        keywords["sweep"] = _with_tilts(keywords.get("sweep"), tilt)  # type: ignore[arg-type]
    tilted = Tilted(model, 0.0 if np.ndim(tilt) else tilt)  # type: ignore[arg-type]
    described = {"quantity": quantity if isinstance(quantity, str) else "a function"}
    method = functools.partial(Cloning, quantity=quantity)
    return _run("large_deviations", tilted, method, (2000, 200), steps, population, noise, keywords, described)


@driver
def rare_passage(
    model: Model,
    score: Callable[..., Any],
    *,
    source: float,
    target: float,
    steps: int | None = None,
    population: int | None = None,
    noise: float | None = None,
    **keywords: Unpack[Keywords],
) -> xr.Dataset:
    """Return the mean time from `score(state) <= source` to `score(state) >= target`, by adaptive splitting.

    A passage begins at a start from `init`, or at the first state after it that lies within the source. Each replica
    is a whole population, and there are 16 by default. The result has `passage`, in steps, and for a flow
    `passage_in_time`. `population`, `noise` and `ancestors` say what was chosen and why.

    Args:
        score: a function of the state, or of (state, model), that rises as a passage becomes likelier. A poor one
            costs time, and in the end gives no number.
        steps: by default 5000, or 200 units of a flow's time, and more where the result has not converged.

    The other keywords are those of `large_deviations`.

    >>> import jax, jax.numpy as jnp, jaxsim as js
    >>> heads = js.Map(lambda run, key: jnp.where(jax.random.bernoulli(key), run + 1, 0), lambda key: 0)
    >>> found = js.summarize(js.rare_passage(heads, lambda run: run, source=0, target=29, steps=2000))
    >>> round(found["passage"].item() / 2**30, 1)  # The wait for 29 heads in a row is 2³⁰ - 2 tosses.
    1.0
    """
    require_model(model)
    checks.observer("score", score, "state")
    if (source := checks.real("source", source)) >= (target := checks.real("target", target)):
        raise ValueError(f"source must lie below target, not at {source:g} and {target:g}; turn the score's sign")
    if model._is_timed() and model._period() is None:
        raise ValueError("a model that changes with the time has no steady rate of passages; give a force its period")
    method = functools.partial(Splitting, score=score, source=np.asarray(source), target=np.asarray(target))
    described = {"source_score": source, "target_score": target}
    return _run("rare_passage", model, method, (5000, 200), steps, population, noise, keywords, described)


def _run(
    name: str,
    model: Model,
    method: Callable[..., Population],
    length: tuple[int, float],
    steps: int | None,
    population: int | None,
    noise: float | None,
    keywords: Keywords,
    described: Mapping[str, Any],
) -> xr.Dataset:
    """Run populations by a method. The first guess at their `length` is in steps, and in units of a flow's time."""

    def guess(model: Model) -> int:
        return length[0] if model.time_step() is None else int(np.clip(length[1] / time_unit(model), length[0], 10**5))

    if isinstance(keywords.get("initial_states"), xr.Dataset):
        raise TypeError(f"{name} cannot go on from a result; give initial_states as arrays, or extend a checkpoint")
    if keywords.get("replicas") is None and keywords.get("initial_states") is None:
        keywords["replicas"] = REPLICAS
    size = POPULATION if population is None else population
    first = Choice(
        checks.integer("population", size, SMALLEST_POPULATION, LARGEST_POPULATION),
        NOISE if noise is None else checks.real("noise", noise, 0, 0.1),
    )
    plan = plan_run(model, guess if steps is None else steps, keywords, lambda model: guess(model) // 2)
    if any(not group.traced.is_random() and not coordinate_count(group.state) for group in plan.groups):
        raise ValueError("the model draws no random numbers and has no floats for a noise, so its clones never part")
    course = functools.partial(population_course, {"population": population is None, "noise": noise is None})
    return run(plan, name, functools.partial(Populations, method=method, first=first), described, own_course=course)


def _with_tilts(sweep: Swept, tilts: Sequence[float]) -> Swept:
    if any("tilt" in point for point in ([sweep or {}] if sweep is None or isinstance(sweep, Mapping) else sweep)):
        raise ValueError("the tilt is given twice: as tilt=, and in the sweep")
    if sweep is None or isinstance(sweep, Mapping):
        return {**(sweep or {}), "tilt": tilts}
    return [{**point, "tilt": tilt} for point in sweep for tilt in tilts]


class Populations(Analysis):
    """The analysis behind both drivers. Its population and noise are the plan's, or else the first guess."""

    program: Population

    def __init__(self, plan: Plan, group: Group, method: Callable[..., Population], first: Choice) -> None:
        size, noise = plan.own or first
        self.noise = None if group.traced.is_random() else noise
        program = method(
            size=size,
            has_init=plan.initial_states is None,
            noise=None if self.noise is None else np.asarray(self.noise),
            prelude=np.asarray(min(plan.burn_in // 4, EPOCH - 1), np.int32),
        )
        super().__init__(plan, group, program)

    def work(self) -> float:
        return np.inf  # Only the replicas that were asked for are worth running.

    def measure(self, runner: Runner) -> Findings:
        found = runner.advance(self.program, "populations", marks=self.marks(), witnesses=True)
        chosen = {"population": self.program.size, "noise": self.noise}
        columns = self.columns(found.results) | {
            name: Column(np.full(len(found.status), value), attributes={"summary": "min"})
            for name, value in chosen.items()
            if value is not None
        }
        require_distinct(list(columns), self.plan)
        averages = list(compared(columns, found.halves, self.columns, self.plan.steps))
        doubts = list(self._doubts(found.results)) if isinstance(self.program, Splitting) else []
        evidence = Evidence(found.status != DIVERGED, averages, found.witnesses, doubts=doubts, is_held=True)
        return Findings(columns | {"status": status_column(found.status)}, evidence)

    def columns(self, results: PyTree) -> dict[str, Column]:
        kinds: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
            "generating_function": ({}, {"shared_error": "correction_error"}),
            "correction_error": ({}, {"summary": "none"}),
            **dict.fromkeys(("passage", "passage_in_time"), ({}, {})),
            "ancestors": ({}, {"summary": "min"}),
            "diverged_members": ({}, {"summary": "none"}),
            "final_state": ({"member": None}, {"summary": "none"}),
        }
        parts = (split_into_columns(name, results.get(name), *kind) for name, kind in kinds.items())
        return {name: column for part in parts for name, column in part.items()}

    def _doubts(self, results: PyTree) -> Iterator[Found]:
        starts, lost, trapped = (
            results[name].reshape(-1, self.plan.replicas) for name in ("starts", "lost", "trapped")
        )
        for point in np.flatnonzero((starts == 0).any(1)).tolist():
            advice = "Some populations never reached the source. Start within it, or raise source or burn_in."
            yield point, Doubt(SETTINGS, advice, errors=WITHHELD)
        for point in np.flatnonzero((lost > LOST).any(1)).tolist():
            advice = "Some members diverge or are absorbed before they reach the target, so not all passages end."
            yield point, Doubt(DIVERGING, advice, errors=WITHHELD)
        for point in np.flatnonzero(np.nan_to_num(trapped, posinf=0).mean(1) > TRAPPED).tolist():
            advice = (
                "Some members have stayed away for half the run, as in another well, and the time that a passage "
                "spends there is unknown. Raise steps, or measure the passage from that well."
            )
            names = (name for name in ("passage", "passage_in_time") if results[name] is not None)
            yield from ((point, Doubt(NOT_CONVERGED, advice, name, errors=WITHHELD)) for name in names)
