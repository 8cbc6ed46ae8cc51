"""Flow, which makes a model of a vector field; and what all flows share."""

from collections.abc import Callable, Mapping
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Key

from jaxsim import calls, checks
from jaxsim.flows.methods import runge_kutta
from jaxsim.flows.noise import CALCULI, noisy_step
from jaxsim.model import Map, Output, State, named_by


def like_the_state(source: str, value: State, state: State) -> State:
    if isinstance(state, jax.Array) and isinstance(value, list | tuple):
        value = jnp.asarray(value)
    shapes = [jax.tree.map(lambda leaf: list(jnp.shape(leaf)), tree) for tree in (value, state)]
    if shapes[0] != shapes[1]:
        raise ValueError(f"{source} gives the shape {shapes[0]}, but the state has {shapes[1]}")
    return value


class Stepped(Map):
    """A model in continuous time, with the further parameter `dt`."""

    dt: float

    def __init__(self, rule: Callable[..., Any], *arguments: Any, dt: float, **keywords: Any) -> None:
        super().__init__(rule, *arguments, **keywords)
        self.dt = checks.positive("dt", dt)
        if "dt" in self.values:
            raise ValueError(
                f"dt is the time step: pass it as {type(self).__name__}(..., dt=...), not among the parameters"
            )
        if "key" in self._step_arguments(None):
            raise ValueError("a vector field takes no key; give a Flow the strength of its noise, as noise=")

    def time_step(self) -> float:
        return self.dt

    def parameters(self) -> dict[str, Any]:
        return self.values | {"dt": self.dt}

    def _with(self, parameters: dict[str, Any]) -> Self:
        twin = super()._with(parameters)
        object.__setattr__(twin, "dt", checks.positive("dt", parameters["dt"]))
        return twin


class Flow(Stepped):
    """A model made of a vector field, `field(state, **parameters) -> d state/dt`, and a fixed time step `dt`.

    A step is one of the classical Runge-Kutta method, and `dt` is a parameter like the others. Lyapunov exponents
    are per unit of time; `steps` and `burn_in` still count steps. The other arguments are those of `Map`.

    Args:
        noise: g in dx = f dt + g dW, a function of the state. It gives one number, or one for each entry, and each
            entry has its own W. With it, the field and g each get the parameters that they name.
        calculus: "ito" or "stratonovich".

    >>> decay = Flow(lambda x, rate: -rate * x, parameters={"rate": 1.0}, dt=0.1)
    >>> round(decay.step(1.0, jax.random.key(0))[0], 5)
    0.90484
    """

    _noise: Callable[..., State] | None = eqx.field(static=True)
    _calculus: str = eqx.field(static=True)

    @calls.explains_keywords(Map.__init__)
    def __init__(
        self,
        field: Callable[..., State],
        init: Callable[..., State] | None = None,
        parameters: Mapping[str, Any] | None = None,
        *,
        dt: float,
        name: str = "Flow",
        noise: Callable[..., State] | None = None,
        calculus: str = "ito",
        **rest: Any,
    ) -> None:
        if noise is not None and not callable(noise):
            raise TypeError(f"noise must be a function of the state, such as lambda x: 0.1, not {noise!r}")
        self._noise, self._calculus = noise, checks.choice("calculus", calculus, CALCULI)
        super().__init__(field, init, parameters, dt=dt, name=name, **rest)
        users = [own for own in (field, noise, init, self.is_absorbed, self.is_diverged) if own is not None]
        if unused := self.values.keys() - {name for own in users for name in named_by(own, self.values)}:
            raise TypeError(f"neither the field nor the noise takes the parameter {min(unused)}")

    def step(self, state: State, key: Key[Array, ""]) -> tuple[State, Output]:
        if self._noise is None:
            state = runge_kutta(self._velocity, state, self.dt)
        else:
            state = noisy_step(self._velocity, self._strength, state, key, self.dt, self._calculus)
        return state, state

    def _step_arguments(self, key: Key[Array, ""] | None) -> dict[str, Any]:
        every = super()._step_arguments(key)
        return every if self._noise is None else named_by(self.rule, every)

    def _velocity(self, state: State) -> State:
        return like_the_state("the vector field", self.rule(state, **self._step_arguments(None)), state)

    def _strength(self, state: State) -> State:
        strength = self._call("noise", self._noise, state)  # type: ignore[arg-type]
        if jax.tree.structure(strength) == jax.tree.structure(0) and not jnp.ndim(strength):
            strength = jax.tree.map(lambda leaf: jnp.full(jnp.shape(leaf), strength), state)
        strength = like_the_state("noise", strength, state)
        return jax.tree.map(lambda own, leaf: jnp.asarray(own, jnp.result_type(leaf)), strength, state)
