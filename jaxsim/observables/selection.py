"""The set of observables that a run was asked for, looked up in a model and driven together."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from jaxsim import checks
from jaxsim.core.contract import is_absorbed
from jaxsim.core.model import Map, Model, Output, State
from jaxsim.dynamics.driven import Driven
from jaxsim.dynamics.field import Flow
from jaxsim.dynamics.hamiltonian import HamiltonianFlow
from jaxsim.numerics.wide import Clock
from jaxsim.observables.autocorrelation import SUFFIX, Autocorrelation
from jaxsim.observables.reductions import Final, FirstPassage, Mean, Observable
from jaxsim.observables.timed import with_time
from jaxsim.observables.trace import Trace

Observe: TypeAlias = str | Mapping[str, Any] | Iterable[str | Mapping[str, Any]] | None
Request: TypeAlias = tuple[tuple[str, str | Observable], ...]
Stray: TypeAlias = Callable[[State, Clock], State | None]
Notes: TypeAlias = tuple[PyTree, ...]


def named_observables(model: Model) -> dict[str, Observable]:
    """Return the observables that can be asked of a model by name: its own, and those that every model has."""
    general = {
        "mean": Mean(),
        "mean_square": Mean(lambda state, output: jax.tree.map(_square, output)),
        "trace": Trace(),
        "final_state": Final(lambda state, output: state),
    }
    inner = model.model if isinstance(model, Driven) else model
    if type(inner).absorbed not in (Model.absorbed, Map.absorbed) or (isinstance(inner, Map) and inner.is_absorbed):
        general["lifetime"] = FirstPassage(lambda state: is_absorbed(model, state))
    specific = {name: as_observable(name, item) for name, item in model.observables().items()}
    return specific | {name: item for name, item in general.items() if name not in specific}


def parse_request(model: Model, observe: Observe) -> Request:
    """Return each result's name, with an observable or the name of one."""
    observe = model.default_observables if observe is None else observe
    items = [observe] if isinstance(observe, str | Mapping) or not isinstance(observe, Iterable) else observe
    request: dict[str, str | Observable] = {}
    for item in items:
        if not isinstance(item, str | Mapping):
            raise TypeError(f"observe takes names and dicts, not {type(item).__name__}; write {{'name': observable}}")
        for name, wanted in ({item: item} if isinstance(item, str) else item).items():
            if isinstance(wanted, str) and wanted.endswith(SUFFIX) and wanted not in named_observables(model):
                request[name] = _autocorrelation(wanted.removesuffix(SUFFIX), request)
            elif isinstance(wanted, str):
                request[name] = checks.choice("observable", wanted, named_observables(model))
            else:
                request[name] = as_observable(name, wanted)
    return tuple(request.items())


def _autocorrelation(name: str, earlier: Mapping[str, str | Observable]) -> Autocorrelation:
    """Return the autocorrelation time of an observable that stands earlier in the request, or of a model's own."""
    if isinstance(mean := earlier.get(name, name), str):
        return Autocorrelation(Trace(mean))
    if (found := mean._at_a_step()) is None:
        raise ValueError(f"{name} is no plain mean, so it has no autocorrelation time")
    return Autocorrelation(Trace(found[0], dims=found[1]))


class Observers:
    """The requested observables of one replica. Their notes are a tuple, in the order of the request."""

    def __init__(self, model: Model, request: Request, elapsed: int = 0, stray: Stray | None = None) -> None:
        named = named_observables(model)
        self.model = model
        each = [named[wanted] if isinstance(wanted, str) else wanted._among(named) for _, wanted in request]
        each = jax.tree.map(lambda leaf: partial(leaf, model=model) if checks.takes_model(leaf) else leaf, each)
        each = [
            eqx.tree_at(lambda it: it.stray, item, stray) if stray and isinstance(item, FirstPassage) else item
            for item in each
        ]
        self.each = [with_time(item, lambda now: model._time_at(now.after(elapsed))) for item in each]

    def for_run(self, steps: int) -> "Observers":
        self.each = [item.for_run(steps) for item in self.each]
        return self

    def start(self, state: State, output: Output) -> Notes:
        return tuple(item.start(state, output) for item in self.each)

    def update(self, notes: Notes, state: State, output: Output, clock: Clock) -> Notes:
        return tuple(item.update(note, state, output, clock) for item, note in zip(self.each, notes, strict=True))

    def settle(self, notes: Notes) -> Notes:
        return tuple(item.settle(note) for item, note in zip(self.each, notes, strict=True))

    def restart(self, notes: Notes, state: State, output: Output) -> Notes:
        is_blank = type(self.model).step not in (Map.step, Flow.step, HamiltonianFlow.step)
        return tuple(
            item._opened(item.restart(note, state, output), state, output if is_blank else state, is_blank)
            for item, note in zip(self.each, notes, strict=True)
        )

    def finish(self, notes: Notes, state: State, steps: Float[Array, ""]) -> tuple[PyTree, ...]:
        return tuple(item.finish(note, state, steps) for item, note in zip(self.each, notes, strict=True))


def as_observable(name: str, item: Any) -> Observable:
    if isinstance(item, Observable):
        return item
    if callable(item) and not isinstance(item, type):
        return Mean(checks.observer(f"observable {name!r}", item, "state", "output"))
    raise TypeError(f"observable {name!r} must be an Observable or a function of (state, output), not {item!r}")


def _square(value: Array) -> Float[Array, "..."]:
    return jnp.square(jnp.abs(value) if jnp.iscomplexobj(value) else value.astype(float))
