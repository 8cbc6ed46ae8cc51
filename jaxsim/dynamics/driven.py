"""Driven, which gives a model's parameters a schedule."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Key

from jaxsim import checks
from jaxsim.core.contract import checked_step, require_model
from jaxsim.core.model import Model, Now, Output, State, named_by
from jaxsim.dynamics.jumps import JumpProcess
from jaxsim.dynamics.retaking import HasPast, Retake, Retaker, retaker_of
from jaxsim.dynamics.wrapper import Wrapper, innermost, layers


class Driven(Wrapper):
    """A model with some real parameters replaced by functions of the time, such as optax's schedules.

    The time counts from the start, burn-in included: in steps, or for a flow in its own units. A flow takes each
    substep with the values at its middle. A function also gets any of the model's other parameters that it names.
    `init` sees the values at time 0, and the model's own observables see the present ones. The default burn-in is 0.

    >>> import jax, jaxsim as js
    >>> ramp = Driven(js.Map(lambda x, a: a, parameters={"a": 0.0}), a=lambda t: 10.0 * t)
    >>> js.rollout(ramp, jax.random.key(0), steps=3, state=0.0).observed["trace"].tolist()
    [0.0, 10.0, 20.0]
    """

    schedules: tuple[tuple[str, Callable[..., Any]], ...] = eqx.field(static=True)

    def __init__(self, model: Model, /, **schedules: Callable[..., Any]) -> None:
        require_model(model)
        if isinstance(innermost(model), JumpProcess):
            raise ValueError(
                "a JumpProcess is exact only with rates that do not change in time, so it cannot be driven"
            )
        if not all(isinstance(layer, Driven) for layer in layers(model)[:-1]):
            raise TypeError(f"put Driven within {type(model).__name__}, as in Copies(Driven(model, ...))")
        real = [
            name
            for name, value in model.parameters().items()
            if np.result_type(getattr(value, "dtype", type(value))).kind == "f"
        ]
        for name, schedule in schedules.items():
            if type(model.parameters().get(name)) is int:
                raise TypeError(
                    f"{name} is a whole number, which sets a size; to give it a schedule, write it as a float"
                )
            checks.choice("real parameter", name, [candidate for candidate in real if candidate not in ("dt", "delay")])
            if not callable(schedule):
                raise TypeError(f"{name} must be a function of the time, not {schedule!r}; for one value, use replace")
        self.model, self.schedules = model, tuple(schedules.items())

    def init(self, key: Key[Array, ""]) -> State:
        return self._at(self._time_at(0.0)).init(key)

    def observables(self) -> Mapping[str, Any]:
        def current(name: str, place: int, state: State, output: Output, t: Any) -> Any:
            model = self._at(t)
            function = jax.tree.leaves(model.observables()[name], is_leaf=callable)[place]
            further = {"model": model} if checks.takes_model(function) else {}
            return function(state, output, **further | ({"t": t} if checks.takes(function, "t", 2) else {}))

        def following(name: str, item: Any) -> Any:
            leaves, structure = jax.tree.flatten_with_path(item, is_leaf=callable)
            return jax.tree.unflatten(
                structure,
                [
                    partial(current, name, place) if _may_read_the_model(path, leaf) else leaf
                    for place, (path, leaf) in enumerate(leaves)
                ],
            )

        return {name: following(name, item) for name, item in self._at(self._time_at(0.0)).observables().items()}

    def absorbed(self, state: State) -> Bool[Array, ""]:
        return self.model.absorbed(state)

    def diverged(self, state: State) -> Bool[Array, ""]:
        return self.model.diverged(state)

    def default_burn_in(self) -> int:
        return 0

    def default_dtype(self) -> str:
        return "float64"

    def leading_exponents(self) -> int | None:
        return self.model.leading_exponents()

    def label(self) -> str:
        return f"driven {self.model.label()}"

    def parameters(self) -> dict[str, Any]:
        return {name: value for name, value in self.model.parameters().items() if name not in dict(self.schedules)}

    def _around(self, model: Model) -> Self:
        return type(self)(model, **dict(self.schedules))

    def _period(self) -> None:
        return None

    def _is_timed(self) -> bool:
        return True

    def _step_at(self, state: State, key: Key[Array, ""], now: Now) -> tuple[State, Output]:
        if (dt := self.time_step()) is None:
            return checked_step(self._at(self._time_at(now)), state, key, now)
        parts = getattr(innermost(self), "substeps", None) or 1
        if parts == 1 or isinstance(innermost(self), HasPast):
            return checked_step(self._at(self._time_at(now) + dt / 2), state, key, now)

        def substep(done: Any, state: State) -> tuple[State, Output]:
            model = self._at(self._time_at(now) + (done + 0.5) * dt / parts, dt=dt / parts, substeps=1)
            began = self.model._time_at(now) + done * dt / parts
            return checked_step(model, state, jax.random.fold_in(key, done), began)

        return substep(parts - 1, lax.fori_loop(0, parts - 1, lambda done, state: substep(done, state)[0], state))

    def _stray(self, state: State, key: Key[Array, ""], now: Now) -> State | None:
        return self._at(self._time_at(now))._stray(state, key, now)

    def _retaker(self) -> Retaker | None:
        def retaken(state: State, key: Key[Array, ""], t: Any, how: Retake) -> State:
            retaker: Any = retaker_of(self._at(t + self.time_step() / 2))  # type: ignore[operator]
            return retaker(state, key, t, how)

        return retaker_of(self.model) and retaken

    def _values_at(self, time: Any) -> dict[str, Array]:
        def value(schedule: Callable[..., Any]) -> Any:
            further = named_by(schedule, self.parameters())
            try:  # The square of a map's whole time would overflow.
                return schedule(jnp.asarray(time, float), **further)
            except TypeError:  # It is an index.
                return schedule(time, **further)

        # They stay traced, so that the model has one form for all of their values.
        return {name: jnp.asarray(value(schedule), float) for name, schedule in self.schedules}

    def _at(self, time: Any, **changes: Any) -> Model:
        return self.model._rebuild(self.model.parameters() | self._values_at(time) | changes)


def is_driven(model: Model) -> bool:
    return any(isinstance(layer, Driven) for layer in layers(model))


def _may_read_the_model(path: Any, leaf: Any) -> bool:
    """Tell whether a leaf is an observable's quantity, and no plain function of the state and the output."""
    if not callable(leaf) or (path and getattr(path[-1], "name", "") != "quantity"):
        return False
    return checks.takes_model(leaf) or getattr(leaf, "__closure__", True) is not None
