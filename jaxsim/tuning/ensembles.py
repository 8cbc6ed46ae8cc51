"""`tune` and `gradient`: a loss of an ensemble's means, as a function of the model's real parameters."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
import xarray as xr
from jaxtyping import ArrayLike, Float, PyTree

from jaxsim import calls, checks
from jaxsim.analyses.averages.doubts import doubts_of_fixed_model
from jaxsim.analyses.averages.simulate import simulate
from jaxsim.analyses.lyapunov.spectrum import lyapunov_spectrum
from jaxsim.analyses.tangent import aligning_steps, dimension_of
from jaxsim.core import captures
from jaxsim.core.contract import require_model
from jaxsim.core.model import Model, State
from jaxsim.ensemble.plan import Keywords, plan_run
from jaxsim.execute.alone import FAN
from jaxsim.memory import tree_bytes
from jaxsim.numerics.keys import replica_key
from jaxsim.numerics.precision import dtype_name, precision
from jaxsim.observables.selection import Observe, parse_request
from jaxsim.results.chosen import chosen
from jaxsim.results.doubt import JUMPS, NOT_INDEPENDENT, ROUNDING, TIME_STEP, Doubt, DoubtWarning, stored, warn_of
from jaxsim.tuning.box import Bounds, Box, Values, plain
from jaxsim.tuning.descent import Minimum, descend
from jaxsim.tuning.samples import Sampler, code_of
from jaxsim.tuning.slopes import Gradient, Objective, UnreliableGradient

Loss = Callable[[dict[str, PyTree]], Float[ArrayLike, ""]]

METHODS = ("autodiff", "differences")
BATCH_BYTES = 2**30


def _objective(
    model: Model,
    loss: Loss,
    parameters: str | Iterable[str] | Bounds,
    dtype: str,
    *,
    observe: Observe = None,
    exponents: int = 0,
    steps: int = 100,
    replicas: int | None = None,
    burn_in: int | None = None,
    seed: int = 0,
    initial_states: State | None = None,
    check: bool = True,
) -> tuple[Objective, Callable[[Values], list[Doubt]]]:
    """Return the objective, and a function that gives the doubts about its ensemble at some parameter values."""
    require_model(model)
    if not callable(loss):
        raise TypeError(f"loss must be a function of a dict of means, not {type(loss).__name__}")
    box, exponents = _box(model, parameters), checks.integer("exponents", exponents, 0)
    keywords = Keywords(
        replicas=replicas,
        burn_in=burn_in,
        seed=seed,
        initial_states=initial_states,
        dtype=dtype,
        check=check,
        progress=False,
    )
    plan = plan_run(model, steps, keywords, aligning_steps if exponents else None)

    def ordinary_run(model: Model) -> xr.Dataset:
        """Return what a driver finds for the same replicas."""
        driver: Any = partial(lyapunov_spectrum, exponents=exponents) if exponents else partial(simulate, observe=())
        with warnings.catch_warnings(action="ignore", category=DoubtWarning):
            return driver(model, steps=steps, **keywords | {"burn_in": plan.burn_in})

    if plan.check and "substeps" in plan.open:
        model = model.replace(substeps=int(chosen(ordinary_run(model))["substeps"][0]))
        plan = plan_run(model, steps, keywords | {"burn_in": plan.burn_in})
    (group,) = plan.groups
    if exponents:
        checks.integer("exponents", exponents, 0, dimension_of(group.state))
    request = parse_request(model, () if observe is None and exponents else observe)
    keys = jax.vmap(lambda index: replica_key(seed, index))(jnp.arange(plan.replicas))
    # Reverse mode keeps a few times `FAN` copies of the state and its frames. Equal batches compile once.
    widest = max(BATCH_BYTES // (4 * FAN * max(tree_bytes(group.state), 64) * (1 + 2 * exponents)), 1)
    batch = -(-plan.replicas // -(-plan.replicas // widest))
    given, code = plan.given_states(group), code_of(plan, group, request)
    sampler = Sampler(request, exponents, plan.steps, plan.burn_in, batch, keys, given, code)

    def doubts(at: Values) -> list[Doubt]:
        """Return the doubts that an ordinary run of the same replicas raises at these values.

        Only some kinds are kept, since a loss may well be about a transient, or about several attractors.
        """
        if not plan.check:
            return []
        runs = ordinary_run(model.replace(**plain(at)))
        found = [doubt for doubt in stored(runs.attrs) if doubt.kind in (ROUNDING, TIME_STEP, JUMPS, NOT_INDEPENDENT)]
        return [*found, *doubts_of_fixed_model(model, request)]

    return Objective(model, loss, box, sampler, dtype), doubts


@captures.releasing_arrays
@calls.explains_keywords(_objective)
def gradient(
    model: Model,
    loss: Loss,
    parameters: str | Iterable[str] | Bounds,
    *,
    method: str = "autodiff",
    dtype: Any = None,
    **ensemble: Any,
) -> Gradient:
    """Return the `loss` of an ensemble's means, and its `gradient` and `stderr` by each of some real parameters.

    Args:
        loss: a JAX function of a dict, which holds the mean over the replicas of each observable, and of the
            `"exponents"`. Diverged replicas are left out, and with exponents absorbed ones too.
        parameters: their names; or `(low, high)` by name, with None for an open end.
        method: "autodiff" is reverse mode, checked against finite differences. "differences" moves each parameter
            by 2% of the width of its bounds, or else of its size, and by less if that changes the slope.
            It suits chaotic and discrete models.
        ensemble: `observe`, `steps` (100 by default), `replicas`, `burn_in`, `seed`, `initial_states` and `check`, as
            in `simulate`; and `exponents`, how many Lyapunov exponents the loss needs.

    Raises:
        UnreliableGradient: if the gradient explodes, or misses jumps.

    >>> import jaxsim as js
    >>> found = gradient(js.models.Logistic(r=2.5), lambda means: means["mean"], "r", observe="mean")
    >>> round(found.gradient["r"], 4)  # The fixed point is 1 - 1/r.
    0.16
    """
    with precision(dtype := _dtype(model, dtype, ensemble)):
        objective, doubts = _objective(model, loss, parameters, dtype, **ensemble)
        slope = getattr(objective, f"by_{checks.choice('method', method, METHODS)}")
        warn_of(doubts(objective.box.start))
        return slope(objective.box.start)


@captures.releasing_arrays
@calls.explains_keywords(_objective)
def tune(
    model: Model,
    loss: Loss,
    parameters: str | Iterable[str] | Bounds,
    *,
    method: str = "auto",
    iterations: int = 100,
    optimizer: optax.GradientTransformation | None = None,
    dtype: Any = None,
    **ensemble: Any,
) -> Minimum:
    """Minimise a loss of an ensemble's means, from the model's present parameters and within bounds.

    The arguments are those of `gradient` and `minimize`. The method "auto" starts with autodiff. Once that is
    unreliable, it says so in a warning and goes on by differences.

    >>> import jaxsim as js
    >>> def loss(means): return (means["mean"] - 0.5) ** 2
    >>> found = tune(js.models.Logistic(r=2.5), loss, {"r": (1.5, 2.8)}, observe="mean", replicas=4)
    >>> round(found.model.r, 3)
    2.0
    """
    checks.choice("method", method, ("auto", *METHODS))

    def slope(at: Values) -> tuple[float, dict[str, Any]]:
        nonlocal method
        try:
            return (objective.by_differences if method == "differences" else objective.by_autodiff)(at)[:2]
        except UnreliableGradient as error:
            if method == "autodiff":
                raise
            calls.warn(f"going on by finite differences, since {error}")
            method = "differences"
            return slope(at)

    with precision(dtype := _dtype(model, dtype, ensemble)):
        objective, doubts = _objective(model, loss, parameters, dtype, **ensemble)
        found = descend(slope, objective.box, iterations, optimizer)
    warn_of(doubts({name: np.asarray(value) for name, value in found.parameters.items()}))
    return found._replace(model=model.replace(**found.parameters))


def _dtype(model: Model, dtype: Any, ensemble: Mapping[str, Any]) -> str:
    """Return the precision that was asked for, or else the one that `simulate` would choose."""
    if dtype is not None:
        return dtype_name(dtype)
    return plan_run(model, 1, Keywords(initial_states=ensemble.get("initial_states"), burn_in=0)).dtype


def _box(model: Model, parameters: str | Iterable[str] | Bounds) -> Box:
    names = [parameters] if isinstance(parameters, str) else list(parameters)
    current = model.parameters()
    for name in names:
        if np.asarray(current[checks.choice("parameter", name, current)]).dtype.kind != "f":
            raise ValueError(
                f"{name} is {current[name]!r}, not a real parameter, so it has no gradient; "
                "sweep it, or write a real one as a float, such as 2.0"
            )
    box = Box.of({name: current[name] for name in names}, parameters if isinstance(parameters, Mapping) else None)
    for name, value in box.start.items():
        for edge in filter(np.isfinite, (box.low[name], box.high[name])) if not value.ndim else ():
            model.replace(**{name: edge})  # A bound that the model refuses fails now, and not late in a descent.
    return box
