"""`lyapunov_spectrum`: the exponents and the Kaplan-Yorke dimension of an ensemble."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from jaxsim import checks
from jaxsim.chaos.dimension import kaplan_yorke_dimension
from jaxsim.chaos.lyapunov import METHODS
from jaxsim.chaos.search import Search, Spectra
from jaxsim.chaos.tangent import dimension_of
from jaxsim.engine.ensemble import plan_ensemble
from jaxsim.engine.kernel import DIVERGED
from jaxsim.engine.repeats import warn_of_repeats
from jaxsim.engine.results import Column, build_dataset, require_distinct, status_column
from jaxsim.engine.session import Session
from jaxsim.files import PathLike
from jaxsim.model import CHUNK, Model, State

MIN_BURN_IN = 1000


def lyapunov_spectrum(
    model: Model,
    *,
    steps: int = 5_000,
    replicas: int | None = None,
    burn_in: int | None = None,
    seed: int = 0,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    initial_states: State | None = None,
    dtype: Any = "float32",
    progress: bool | None = None,
    checkpoint: PathLike | None = None,
    max_memory: float | str | None = None,
    exponents: int | str = "auto",
    interval: int | None = None,
    method: str = "forward",
    running_every: int | None = None,
) -> xr.Dataset:
    """The Lyapunov exponents of each replica, per step and in descending order, and its Kaplan-Yorke dimension.

    The first keywords are those of `simulate`. The burn-in also aligns a random frame, and is at least 1000 steps
    by default.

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
        `interval` and `status`.

    >>> import jaxsim as js
    >>> chaos = js.lyapunov_spectrum(js.models.Henon(), replicas=64)
    >>> round(float(js.summarize(chaos)["kaplan_yorke"]), 2)
    1.26
    """
    checks.choice("method", method, METHODS)
    interval = None if interval is None else checks.integer("interval", interval, 1, CHUNK)
    ensemble = plan_ensemble(
        model, replicas=replicas, steps=steps, burn_in=burn_in, seed=seed, sweep=sweep,
        initial_states=initial_states, dtype=dtype, least_default_burn_in=MIN_BURN_IN,
    )  # fmt: skip
    require_distinct(["exponents", "resolved", "kaplan_yorke", "interval", "running", "index"], ensemble)
    if running_every is not None:
        running_every = checks.integer("running_every", running_every, 1, min(ensemble.steps, 2**31 - 1))
        if interval and running_every % interval:
            raise ValueError(f"running_every must be a multiple of the interval {interval}, not {running_every}")
    settings: dict[str, Any] = {"interval": interval, "method": method, "running_every": running_every}
    with Session(ensemble, max_memory) as session:
        searches = [
            Search(session, group, _count(exponents, dimension_of(group.state), method), **settings)
            for group in ensemble.groups
        ]
        session.begin("lyapunov", settings | {"exponents": exponents}, checkpoint, progress)
        found = [search() for search in searches]
    closed = warn_of_repeats([spectra.closed for spectra in found], ensemble.replicas)
    settings = {"method": method, "closed_orbits": closed}
    return build_dataset(ensemble, "lyapunov", list(map(_columns, found, searches)), settings)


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
    # Without chaos the dimension counts the exponents of zero, so the sign of their noise must not decide it.
    noise = min(2 / search.ensemble.steps, 0.01) + 32 * np.finfo(spectra.exponents.dtype).eps
    neutral = (np.abs(spectra.exponents) < noise) & (spectra.exponents[:, :1] < noise)
    exponents = np.where(neutral, 0, spectra.exponents)
    dimension = np.asarray(kaplan_yorke_dimension(exponents, spectra.resolved, complete=vectors == search.dimension))

    remedies = [
        *(["a shorter interval"] if search.interval not in (None, 1) else []),
        *(["dtype float64"] if search.ensemble.dtype == "float32" else []),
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
        "exponents": Column(spectra.exponents, index),
        "resolved": Column(spectra.resolved, index, {"summary": "all"}),
        "kaplan_yorke": Column(dimension),
        "kaplan_yorke_reason": Column(reason.astype(object)),
        "interval": Column(spectra.interval, attributes={"summary": "min"}),
        "status": status_column(spectra.status),
    }
    if search.running_every:
        times = search.running_every * np.arange(1, spectra.running.shape[1] + 1)
        columns["running"] = Column(spectra.running, {"time": times} | index)
    return columns
