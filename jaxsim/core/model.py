"""The Model contract, and Map, which makes a model of a user's function."""

import abc
import copy
import inspect
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Key, PyTree

from jaxsim import calls, checks
from jaxsim.core.digests import fingerprint
from jaxsim.core.parameters import (
    ConstructorCall,
    Deriving,
    arguments_of,
    derived_of,
    is_same,
    is_traced,
    require_faithful,
)
from jaxsim.numerics.period import Period
from jaxsim.numerics.wide import EPOCH, Count

State: TypeAlias = PyTree
Output: TypeAlias = PyTree

Now: TypeAlias = Count | Float[ArrayLike, ""]
"""The steps that have been taken, or the time itself."""

CHUNK = 64
"""The most steps that are taken between two checks for divergence."""


class Quenched(NamedTuple):
    """A part of a state that `init` draws and `step` never changes, such as random couplings.

    It is no direction of the tangent space, where it would add exponents of zero, and cycle search ignores it.
    """

    value: PyTree


def is_quenched(node: Any) -> bool:
    return isinstance(node, Quenched)


def moving_leaves(state: State) -> list[Array]:
    """Return the arrays of a state that are not quenched, in pytree order."""
    return [leaf for leaf in jax.tree.leaves(state, is_leaf=is_quenched) if not is_quenched(leaf)]


class Model(eqx.Module):
    """How one replica takes one step. Subclass it and write `init` and `step`, both pure.

    Fields that hold floats or arrays are real parameters: they sweep side by side, differentiate and never
    recompile. Ints, bools and strings are sizes and switches, compiled once for each value.
    """

    default_observables: ClassVar[tuple[str, ...]] = ("mean", "mean_square")
    sparse: ClassVar[bool] = False
    """Whether a step touches only a few entries of a large state, so that a tile need not fit the cache."""
    _faults: ClassVar[tuple[str, ...]] = ()
    """The reasons for which a step can stop its replica."""

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if "__init__" in vars(cls):
            cls.__init__ = calls.explains_keywords()(cls.__init__)  # type: ignore[method-assign]

    @abc.abstractmethod
    def init(self, key: Key[Array, ""]) -> State:
        """Draw a starting state: any pytree of arrays."""

    @abc.abstractmethod
    def step(self, state: State, key: Key[Array, ""]) -> tuple[State, Output]:
        """Return the next state, and what this step reports to the observables. An argument `t` gets the time."""

    def observables(self) -> Mapping[str, Any]:
        """Return the model's own observables by name, beside those that every model has."""
        return {}

    def absorbed(self, state: State) -> Bool[Array, ""]:
        """Tell whether the replica has fallen into a trivial state that it will not leave."""
        return jnp.array(False)

    def diverged(self, state: State) -> Bool[Array, ""]:
        """Tell whether the replica has escaped. A state that is not finite counts as diverged in any case."""
        return jnp.array(False)

    def default_burn_in(self) -> int:
        """Return a first guess at the number of steps that a run must discard."""
        return 0

    def default_dtype(self) -> str:
        """Return the precision of a run that names none. Say "float32" only once it is tested against float64."""
        return "float64"

    def time_step(self) -> float | None:
        """Return the parameter `dt` of a flow, or None for any other model. A flow's exponents are per unit of time."""
        return None

    def leading_exponents(self) -> int | None:
        """Return a first guess at how many Lyapunov exponents the Kaplan-Yorke dimension needs."""
        return None

    def label(self) -> str:
        """Return the name that results carry."""
        return type(self).__name__

    def parameters(self) -> dict[str, Any]:
        """Return the constructor's arguments by name. These are what a sweep can vary."""
        return {name: value for name, value in arguments_of(self).items() if name != "substeps" or value is not None}

    def replace(self, **changes: Any) -> Self:
        """Return a copy with other parameter values, checked as the constructor checks them."""
        current, derived = self.parameters(), derived_of(self)
        settable = current | self._left_open()
        for name in changes:
            checks.choice("parameter", name, settable | derived)
        if not is_traced(self):
            require_faithful(self, self._rebuild(current))
        new = current | {name: value for name, value in changes.items() if name in settable}
        for name in changes.keys() - settable.keys():
            assert isinstance(self, Deriving)
            if clash := changes.keys() & (solved := self._solved(new, name, changes[name])):
                raise ValueError(f"{name} sets {min(clash)}, so give only one of the two")
            new |= solved
        return self._rebuild(new)

    def _always_observed(self) -> tuple[str, ...]:
        """Return the names of the observables without which `simulate` could not test a run."""
        return ()

    def _float32_steps(self) -> float:
        """Return the longest run for which a `default_dtype` of float32 holds."""
        return float("inf")

    def _can_be_cut(self) -> bool:
        """Tell whether this is a flow that has the argument `substeps`, and leaves its value to the drivers."""
        return self.time_step() is not None and arguments_of(self).get("substeps", 1) is None

    def _follows_dt(self) -> bool:
        """Tell whether a flow's step with a shorter `dt` follows the same orbit more closely."""
        return True

    def _fault(self, state: State) -> Array | None:
        """Return the number, from 1 along `_faults`, of what has stopped the replica; or 0; or None if nothing can."""
        return None

    def _left_open(self) -> dict[str, Any]:
        """Return the parameters that have no value yet but can be set, each with the value that `step` takes."""
        return {"substeps": 1} if self._can_be_cut() else {}

    def _stray(self, state: State, key: Key[Array, ""], now: Now) -> State | None:
        """Return a state that stands for a noisy flow's path between two steps, or None for any other model."""
        return None

    def _is_timed(self) -> bool:
        """Tell whether a step depends on the time."""
        return checks.takes(self.step, "t", after=2)

    def _period(self) -> Period | None:
        return None

    def _time_at(self, now: Now) -> Array:
        """Return the time: in its own units for a flow, and in whole steps for a map. A period wraps it."""
        dt, period = self.time_step(), self._period()
        if not isinstance(now, Count):
            return jnp.asarray(now).astype(int if dt is None and period is None else float)
        if period is not None:
            return period.time(now)
        return jnp.asarray(now.epoch, int) * EPOCH + now.tick if dt is None else now.wide().value() * dt

    def _step_at(self, state: State, key: Key[Array, ""], now: Now) -> tuple[State, Output]:
        return self.step(state, key, t=self._time_at(now)) if self._is_timed() else self.step(state, key)  # type: ignore[call-arg]

    def _rebuild(self, parameters: dict[str, Any]) -> Self:
        return type(self)(**parameters)

    def __hash__(self) -> int:
        # `jax.jit(model.step)` hashes the model, whose arrays and dicts have no hash.
        return hash(type(self))


class Map(Model):
    """A model made of a function, `step(state, **parameters) -> state`. Its output is the new state.

    Args:
        step: the map. If it has an argument called `key`, it gets a fresh random key at each step. If it has one
            called `t` that is no parameter, it gets the number of steps taken so far, burn-in included.
        init: `init(key) -> state`. It can be left out if every run is given `initial_states`.
        parameters: values by name. Floats and arrays are real parameters; ints, bools and strings are static.
        absorbed, diverged: tests of a state; see `Model`.
        observables: observables by name.
        dt: how long a step is, if it integrates a flow. It is then a parameter, and exponents and `t` are in its units.
        name: the name that results carry.

    Each function gets those parameters that it names.

    >>> logistic = Map(lambda x, r: r * x * (1 - x), jax.random.uniform, parameters={"r": 3.0})
    >>> logistic.step(0.5, jax.random.key(0))
    (0.75, 0.75)
    """

    values: dict[str, Any]
    own_observables: dict[str, Any]
    rule: Callable[..., State] = eqx.field(static=True)
    start: Callable[..., State] | None = eqx.field(static=True)
    is_absorbed: Callable[..., Any] | None = eqx.field(static=True)
    is_diverged: Callable[..., Any] | None = eqx.field(static=True)
    name: str = eqx.field(static=True)
    _has_dt: bool = eqx.field(static=True, repr=False)
    _made_by: ConstructorCall = eqx.field(static=True, repr=False)

    _operands: ClassVar[tuple[str, ...]] = ("state",)
    """The names of the arguments that the rule takes before the parameters."""

    def __new__(cls, *arguments: Any, **keywords: Any) -> Self:
        model = super().__new__(cls)
        object.__setattr__(model, "_made_by", ConstructorCall(arguments, keywords))
        return model

    def __init__(
        self,
        step: Callable[..., State],
        init: Callable[..., State] | None = None,
        parameters: Mapping[str, Any] | None = None,
        *,
        absorbed: Callable[..., Any] | None = None,
        diverged: Callable[..., Any] | None = None,
        observables: Mapping[str, Any] | None = None,
        dt: float | None = None,
        name: str = "Map",
    ) -> None:
        for role, function in {"step": step, "init": init, "absorbed": absorbed, "diverged": diverged}.items():
            if not callable(function) and (function is not None or role == "step"):
                hint = "; pass values as parameters={...}" if isinstance(function, Mapping) else ""
                raise TypeError(f"{role} must be a function, not {type(function).__name__}{hint}")
        for role, named in {"parameters": parameters, "observables": observables}.items():
            if not isinstance(named, Mapping | None):
                raise TypeError(f"{role} must be a dict by name, not {type(named).__name__}")
        self.values = {key: _parameter(key, value) for key, value in (parameters or {}).items()}
        self.own_observables, self._has_dt = dict(observables or {}), dt is not None
        if dt is not None and "dt" in self.values:
            raise ValueError("dt is given twice: as dt=, and among the parameters")
        self.rule, self.start, self.is_absorbed, self.is_diverged, self.name = step, init, absorbed, diverged, name
        try:
            readers = [init, absorbed, diverged, getattr(self, "_noise", None)]
            others = {name for reader in filter(None, readers) for name in named_by(reader, self.values)}
            unread = {name: value for name, value in self.values.items() if name not in others}
            self.values |= {} if dt is None else {"dt": checks.positive("dt", dt)}
            inspect.signature(step).bind(*self._operands, **self._step_arguments(None) | unread)
        except TypeError as error:
            raise TypeError(
                f"step({', '.join(self._operands)}, ...) does not fit the parameters {list(self.values)}: {error}"
            ) from None

    def init(self, key: Key[Array, ""]) -> State:
        if self.start is None:
            raise ValueError(f"this {type(self).__name__} has no init function: give it one, or pass initial_states")
        return self._call("init", self.start, key)

    def step(self, state: State, key: Key[Array, ""], t: Any = None) -> tuple[State, Output]:
        state = self.rule(state, **self._step_arguments(key, t))
        return state, state

    def observables(self) -> Mapping[str, Any]:
        return self.own_observables

    def absorbed(self, state: State) -> Bool[Array, ""]:
        return jnp.asarray(False if self.is_absorbed is None else self._call("absorbed", self.is_absorbed, state))

    def diverged(self, state: State) -> Bool[Array, ""]:
        return jnp.asarray(False if self.is_diverged is None else self._call("diverged", self.is_diverged, state))

    def time_step(self) -> float | None:
        return self.values["dt"] if self._has_dt else None

    def _can_be_cut(self) -> bool:
        return not self._has_dt and super()._can_be_cut()

    def _follows_dt(self) -> bool:
        return not self._has_dt or "dt" in self._step_arguments(None)

    def label(self) -> str:
        return self.name

    def parameters(self) -> dict[str, Any]:
        return dict(self.values)

    def _rebuild(self, parameters: dict[str, Any]) -> Self:
        """Return a copy with these parameters.

        A subclass's own constructor is called again, since it may derive more from a parameter than its value.
        """
        if type(self).__init__.__module__.startswith("jaxsim."):
            return self._with(parameters)
        before = self._made_by.again(type(self), {}, {}).parameters()
        changed = {name: value for name, value in parameters.items() if not is_same(value, before.get(name))}
        built = self._made_by.again(type(self), before, changed)
        built = built._with(built.parameters() | changed)
        for name in (
            "rule",
            "start",
            "is_absorbed",
            "is_diverged",
            "own_observables",
            *(field for field in ("_noise", "_period_of") if hasattr(self, field)),
        ):
            # The constructor makes its functions anew, and a sweep would compile for each.
            if fingerprint(getattr(built, name)) == fingerprint(getattr(self, name)):
                object.__setattr__(built, name, getattr(self, name))
        return built

    def _with(self, parameters: dict[str, Any]) -> Self:
        """Return a copy that differs in its parameters alone."""
        twin = copy.copy(self)
        if self._has_dt:
            checks.positive("dt", parameters["dt"])
        object.__setattr__(twin, "values", {name: _parameter(name, parameters[name]) for name in self.values})
        return twin

    def _is_timed(self) -> bool:
        return self._reads_time(self.rule) or super()._is_timed()

    def _reads_time(self, function: Any) -> bool:
        return "t" not in self.values and checks.takes(function, "t", after=len(self._operands))

    def _time_for(self, function: Any, t: Any) -> dict[str, Any]:
        if self._reads_time(function) and t is None:
            raise TypeError("this model reads the time, so its step needs t= too")
        return {"t": t} if self._reads_time(function) else {}

    def _step_arguments(self, key: Key[Array, ""] | None, t: Any = 0) -> dict[str, Any]:
        values = named_by(self.rule, self.values, len(self._operands))
        return ({"key": key} if "key" in _later_arguments(self.rule) else {}) | self._time_for(self.rule, t) | values

    def _call(self, role: str, function: Callable[..., Any], argument: Any) -> Any:
        values = named_by(function, self.values)
        return checks.function(role, function, "key" if role == "init" else "state", **values)(argument, **values)


def named_by(function: Callable[..., Any], values: Mapping[str, Any], after: int = 1) -> dict[str, Any]:
    """Return those of the values that the function takes by name, after its first `after` arguments."""
    names = _later_arguments(function, after)
    takes_all = any(argument.kind is argument.VAR_KEYWORD for argument in names.values())
    return {name: value for name, value in values.items() if takes_all or name in names}


def _later_arguments(function: Callable[..., Any], after: int = 1) -> dict[str, inspect.Parameter]:
    return dict(list(inspect.signature(function).parameters.items())[after:])


def _parameter(name: str, value: Any) -> Any:
    """Refuse what is not finite, and make a list of numbers an array, so that arithmetic on it works."""
    if isinstance(value, list) and all(isinstance(leaf, int | float) for leaf in jax.tree.leaves(value)):
        value = np.asarray(value)
    for leaf in jax.tree.leaves(value):
        if isinstance(leaf, float) or (eqx.is_array(leaf) and jnp.issubdtype(leaf.dtype, jnp.floating)):
            checks.real(name, leaf, vector=True)
    return value.item() if isinstance(value, np.generic) else value
