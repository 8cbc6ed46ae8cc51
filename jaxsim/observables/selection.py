"""The set of observables that a run was asked for, looked up in a model and driven together."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PyTree

from jaxsim import checks
from jaxsim.core.contract import is_absorbed
from jaxsim.core.model import Map, Model, Output, State, is_quenched
from jaxsim.core.program import Replica
from jaxsim.dynamics.field import Flow
from jaxsim.dynamics.hamiltonian import HamiltonianFlow
from jaxsim.dynamics.jumps import JumpProcess
from jaxsim.dynamics.wrapper import innermost
from jaxsim.numerics.wide import Clock
from jaxsim.observables.autocorrelation import Autocorrelation
from jaxsim.observables.autocovariance import Autocovariance
from jaxsim.observables.events import PassageAtAnEvent
from jaxsim.observables.power import PowerSpectrum
from jaxsim.observables.reductions import Final, FirstPassage, Mean, Observable
from jaxsim.observables.timed import with_time
from jaxsim.observables.trace import Trace

Observe: TypeAlias = str | Mapping[str, Any] | Iterable[str | Mapping[str, Any]] | None
Request: TypeAlias = tuple[tuple[str, str | Observable], ...]
Notes: TypeAlias = tuple[PyTree, ...]

ENDINGS: dict[str, Callable[..., Observable]] = {
    "_autocorrelation_time": lambda quantity, dims: Autocorrelation(Trace(quantity, dims=dims)),
    "_autocovariance": Autocovariance,
    "_power_spectrum": PowerSpectrum,
}
"""The name of a mean with one of these endings asks for that of its quantity."""


def named_observables(model: Model) -> dict[str, Observable]:
    """Return the observables that can be asked of a model by name: its own, and those that every model has."""
    general = {
        "mean": Mean(_moving),
        "mean_square": Mean(lambda state, output: jax.tree.map(_square, _moving(state, output))),
        "trace": Trace(),
        "final_state": Final(lambda state, output: state),
    }
    if _can_be_absorbed(model):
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
            if isinstance(wanted, str) and wanted.endswith((*ENDINGS,)) and wanted not in named_observables(model):
                request[name] = _of_a_mean(wanted, request)
            elif isinstance(wanted, str):
                request[name] = checks.choice("observable", wanted, named_observables(model))
            else:
                request[name] = as_observable(name, wanted)
    return tuple(request.items())


def _of_a_mean(wanted: str, earlier: Mapping[str, str | Observable]) -> Observable:
    """Return what an ending asks of an observable that stands earlier in the request, or of a model's own."""
    ending = next(filter(wanted.endswith, ENDINGS))
    if isinstance(mean := earlier.get(name := wanted.removesuffix(ending), name), str):
        return ENDINGS[ending](mean, dims=())
    if (found := mean._at_a_step()) is None:
        raise ValueError(f"{name} is no plain mean, so it has no{ending.replace('_', ' ')}")
    return ENDINGS[ending](found[0], dims=found[1])


class Observers:
    """The requested observables of one replica. Their notes are a tuple, in the order of the request."""

    def __init__(self, model: Model, request: Request, replica: Replica | None = None) -> None:
        named, elapsed = named_observables(model), replica.elapsed if replica else 0
        self.model = model
        each = [named[wanted] if isinstance(wanted, str) else wanted._among(named) for _, wanted in request]
        each = jax.tree.map(lambda leaf: partial(leaf, model=model) if checks.takes_model(leaf) else leaf, each)
        each = each if replica is None else [_of_replica(item, replica) for item in each]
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
        is_blank = type(self.model).step not in (Map.step, Flow.step, HamiltonianFlow.step, JumpProcess.step)
        return tuple(
            item._opened(item.restart(note, state, output), state, output if is_blank else state, is_blank)
            for item, note in zip(self.each, notes, strict=True)
        )

    def are_decided(self, notes: Notes, state: State) -> Bool[Array, ""] | bool:
        """Tell whether the replica is absorbed, and no further step can change a value. A force could revive it."""
        decided = [item._is_decided(note) for item, note in zip(self.each, notes, strict=True)]
        if any(it is False for it in decided) or not _can_be_absorbed(self.model) or self.model._is_timed():
            return False
        return jnp.stack([is_absorbed(self.model, state), *decided]).all()

    def finish(self, notes: Notes, state: State, steps: Float[Array, ""]) -> tuple[PyTree, ...]:
        return tuple(item.finish(note, state, steps) for item, note in zip(self.each, notes, strict=True))


def as_observable(name: str, item: Any) -> Observable:
    if isinstance(item, Observable):
        return item
    if callable(item) and not isinstance(item, type):
        return Mean(checks.observer(f"observable {name!r}", item, "state", "output"))
    raise TypeError(f"observable {name!r} must be an Observable or a function of (state, output), not {item!r}")


def _of_replica(item: Observable, replica: Replica) -> Observable:
    """Return the observable with what it needs of the replica's random streams."""
    if isinstance(item, Autocovariance):
        seeds = jax.random.key_data(replica.streams.analysis)[:2]
        return eqx.tree_at(lambda it: it.seeds, item, seeds, is_leaf=lambda node: node is None)
    return _between_steps(item, replica) if isinstance(item, FirstPassage) else item


def _between_steps(passage: FirstPassage, replica: Replica) -> Observable:
    """Return a first passage that also sees what the replica does between its steps."""
    if isinstance(model := replica.model, JumpProcess) and passage.between_steps:
        return PassageAtAnEvent(passage.reached, model, replica.key)

    def stray(state: State, clock: Clock) -> State | None:
        return model._stray(state, replica.key(clock), replica.now(clock))

    return eqx.tree_at(lambda it: it.stray, passage, stray)


def _can_be_absorbed(model: Model) -> bool:
    inner = innermost(model)
    has_function = isinstance(inner, Map) and inner.is_absorbed is not None
    return has_function or type(inner).absorbed not in (Model.absorbed, Map.absorbed)


def _moving(state: State, output: Output) -> Output:
    return jax.tree.map(lambda part: None if is_quenched(part) else part, output, is_leaf=is_quenched)


def with_quenched_means(model: Model, request: Request) -> dict[str, str | Observable]:
    """Return the request as the checkpoints of formats 1 and 2 hold it, whose means include `Quenched` parts."""
    whole = {"mean": Mean(), "mean_square": Mean(lambda state, output: jax.tree.map(_square, output))}
    general = {name: item for name, item in whole.items() if name not in model.observables()}
    return {name: general.get(wanted, wanted) if isinstance(wanted, str) else wanted for name, wanted in request}


def _square(value: Array) -> Float[Array, "..."]:
    return jnp.square(jnp.abs(value) if jnp.iscomplexobj(value) else value.astype(float))
