"""`orbit_diagram`: where the orbits go along a sweep, and their largest exponent."""

import functools
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import xarray as xr
from jaxtyping import Array, Float, PyTree

from jaxsim import calls, checks
from jaxsim.analyses.averages.simulate import Averages, simulate
from jaxsim.analyses.lyapunov.spectrum import lyapunov_spectrum
from jaxsim.analyses.tangent import aligning_steps, measuring_steps
from jaxsim.core.contract import require_model
from jaxsim.core.model import Model, Output, State
from jaxsim.ensemble.plan import plan_run
from jaxsim.ensemble.sweeps import checked_sweep
from jaxsim.files import PathLike
from jaxsim.numerics.loops import add_by_entries
from jaxsim.numerics.wide import Clock, Wide
from jaxsim.observables.reductions import Mean, Observable, Quantity
from jaxsim.observables.section import Section
from jaxsim.results.doubt import DIVERGING, EVERY, NOT_ALIKE, NOT_CONVERGED, DoubtWarning, as_attribute, stored, warn_of
from jaxsim.results.origins import remember
from jaxsim.run.checkpoints.folder import is_older
from jaxsim.run.run import run

_UNSETTLED = "The orbits are still moving towards their attractor, as at a bifurcation. Raise burn_in."


def _first_number(state: State, output: Output) -> Array:
    return jnp.ravel(jax.tree.leaves(output)[0])[0].real


class Spread(Mean):
    """The size of a quantity's mean, plus its standard deviation. It settles when the branches of a diagram do."""

    def __init__(self, quantity: Quantity) -> None:
        self.quantity, self.then, self.dims, self.stationary = quantity, _spread, (), True

    def start(self, state: State, output: Output) -> PyTree:
        return jnp.zeros(2), Wide.zeros_like(jnp.zeros(2))

    def _add(self, recent: PyTree, value: PyTree) -> PyTree:
        return add_by_entries(recent, jnp.stack([value, value**2]))

    def _settles(self) -> bool:
        return True


def _spread(means: Float[Array, " 2"]) -> Float[Array, ""]:
    return abs(means[0]) + jnp.sqrt(jnp.maximum(means[1] - means[0] ** 2, 0))


class Crossings(Section):
    """A section of the attractor, which a longer burn-in may move."""

    def _is_stationary(self) -> bool:
        return True


class Visits(Observable):
    """The last `count` values of a quantity or, with `peaks`, of its local maxima; in no order, and NaN if fewer."""

    quantity: Quantity
    count: int = eqx.field(static=True)
    peaks: bool = eqx.field(static=True)

    def _is_stationary(self) -> bool:
        return True

    def start(self, state: State, output: Output) -> PyTree:
        if shape := jnp.shape(self.quantity(state, output)):
            raise ValueError(f"quantity(state, output) must be one number, not an array of shape {shape}")
        return jnp.full(self.count + 1, jnp.nan), jnp.int32(0), jnp.full(2, jnp.nan)

    def update(self, notes: PyTree, state: State, output: Output, clock: Clock) -> PyTree:
        kept, place, (before, middle) = notes
        now = jnp.asarray(self.quantity(state, output), float)
        # A maximum is that of the parabola through three steps.
        top = middle + (now - before) ** 2 / (8 * ((middle - before) + (middle - now)))
        due, value = ((before < middle) & (middle >= now), top) if self.peaks else (jnp.array(True), now)
        kept = kept.at[jnp.where(due, place, self.count)].set(value)
        return kept, (place + due) % self.count, jnp.stack([middle, now])

    def finish(self, notes: PyTree, state: State, steps: Float[Array, ""]) -> Float[Array, " count"]:
        kept, _, (_, last) = notes
        return kept[:-1].at[0].set(jnp.where(jnp.isnan(kept[0]), last, kept[0]))  # An orbit at rest has no maxima.

    def axes(self) -> dict[str, Any]:
        return {"visit": None}

    def attributes(self) -> dict[str, Any]:
        return {"summary": "none", "long_name": "local maxima" if self.peaks else "orbit"}


@calls.explains_keywords(simulate, but="observe")  # type: ignore[has-type]
def orbit_diagram(
    model: Model,
    *,
    sweep: Mapping[str, Iterable[Any]],
    quantity: Quantity = _first_number,
    section: Callable[..., Array] | None = None,
    visits: int = 100,
    replicas: int | None = None,
    checkpoint: PathLike | None = None,
    **keywords: Any,
) -> xr.Dataset:
    """Return the values that the orbits visit at each point of a sweep over one parameter, and their largest exponent.

    Args:
        quantity: one number from `(state, output)`; by default the output's first. A flow shows its local maxima.
        section: a function of the state. A flow then shows the quantity where this rises through 0, as a `Section`.
        visits: how many values to keep of each replica, from the end of its run; with a section, from the start.
        replicas: 4 by default. Their different starts show attractors that coexist.
        keywords: the others of `simulate`, but for `observe`. The steps and the burn-in begin as those of
            `lyapunov_spectrum`, and grow where the orbits have not settled.

    Returns:
        `orbit`, over the `visit`; and `exponents`, `resolved` and `status`, as from `lyapunov_spectrum`.

    >>> import jaxsim as js
    >>> diagram = js.orbit_diagram(js.models.Logistic(), sweep={"r": [2.5, 3.2]}, visits=2, replicas=1)
    >>> [sorted(round(x, 3) for x in row) for row in diagram["orbit"].values[:, 0].tolist()]
    [[0.6, 0.6], [0.513, 0.799]]
    """
    require_model(model)
    if isinstance(sweep, list):
        sweep = checked_sweep(model, sweep).values
    if not isinstance(sweep, Mapping) or len(sweep) != 1:
        raise ValueError("an orbit diagram sweeps one parameter, as in sweep={'r': numpy.linspace(3, 4, 500)}")
    sweep = {name: list(values) if isinstance(values, Iterable) else values for name, values in sweep.items()}
    checks.observer("quantity", quantity, "state", "output")
    if keywords.get("target_error") is not None:
        raise ValueError("an orbit diagram shows single orbits, so it takes replicas and no target_error")
    observable: Observable = Visits(quantity, checks.integer("visits", visits), model.time_step() is not None)
    observable = (
        observable if section is None else Crossings(section, crossings=visits, direction="up", quantity=quantity)
    )
    replicas = 4 if replicas is None and keywords.get("initial_states") is None else replicas
    folders = [None if checkpoint is None else Path(checkpoint, name) for name in ("exponent", "orbit")]

    with warnings.catch_warnings(action="ignore", category=DoubtWarning):
        chaos = lyapunov_spectrum(model, sweep=sweep, replicas=replicas, exponents=1, checkpoint=folders[0], **keywords)
        steps = keywords.pop("steps", None)
        given: Any = keywords | {"sweep": sweep, "replicas": replicas, "checkpoint": folders[1]}
        plan = plan_run(model, measuring_steps if steps is None else steps, given, aligning_steps)
        observe = {"orbit": observable} | ({"spread": Spread(quantity)} if not is_older(folders[1]) else {})
        runs = run(plan, "simulate", functools.partial(Averages, observe=observe))
    # Attractors that coexist are what a diagram is to show, and so are the places where there is none.
    doubts = [doubt for doubt in stored(chaos.attrs) if doubt.variable in (EVERY, "exponents")]
    doubts = [doubt for doubt in doubts if doubt.kind != NOT_ALIKE and (doubt.kind != DIVERGING or doubt.errors)]
    doubts += [doubt for doubt in stored(runs.attrs) if doubt.variable == "orbit"]
    doubts += [
        doubt._replace(variable="orbit", advice=_UNSETTLED, errors={})
        for doubt in stored(runs.attrs)
        if (doubt.kind, doubt.variable) == (NOT_CONVERGED, "spread")
    ]
    warn_of(doubts)
    diagram = chaos[["exponents", "resolved", "status", "end_term"]].assign_attrs(doubts=as_attribute(doubts))
    if section is not None:
        runs = runs.rename(crossing="visit").assign(
            orbit=lambda renamed: renamed["orbit"].assign_attrs(long_name="section")
        )
    remember(diagram := diagram.assign(orbit=runs["orbit"].where(runs["status"] != "diverged")))
    return diagram
