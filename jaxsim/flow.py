"""Flow, which makes a model of a vector field."""

from collections.abc import Callable, Mapping
from typing import Any, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Key

from jaxsim import calls, checks
from jaxsim.model import Map, Output, State, is_quenched


def runge_kutta(field: Callable[[State], State], state: State, dt: Float[ArrayLike, ""]) -> State:
    """One classical step of the fourth order. Quenched parts stay as they are."""

    def moved(time: Float[ArrayLike, ""], velocity: State) -> State:
        return jax.tree.map(lambda x, v: x if is_quenched(x) else x + time * v, state, velocity, is_leaf=is_quenched)

    first = field(state)
    second = field(moved(dt / 2, first))
    third = field(moved(dt / 2, second))
    fourth = field(moved(dt, third))
    return moved(dt / 6, jax.tree.map(lambda a, b, c, d: a + 2 * (b + c) + d, first, second, third, fourth))


class Flow(Map):
    """A model made of a vector field, `field(state, **parameters) -> d state/dt`, and a fixed time step `dt`.

    A step is one of the classical Runge-Kutta method, and `dt` is a parameter like the others. Lyapunov exponents
    are per unit of time; `steps` and `burn_in` still count steps. The other arguments are those of `Map`.

    >>> decay = Flow(lambda x, rate: -rate * x, parameters={"rate": 1.0}, dt=0.1)
    >>> round(decay.step(1.0, jax.random.key(0))[0], 5)
    0.90484
    """

    dt: float

    @calls.explains_keywords(Map.__init__)
    def __init__(
        self,
        field: Callable[..., State],
        init: Callable[..., State] | None = None,
        parameters: Mapping[str, Any] | None = None,
        *,
        dt: float,
        name: str = "Flow",
        **rest: Any,
    ) -> None:
        super().__init__(field, init, parameters, name=name, **rest)
        self.dt = checks.positive("dt", dt)
        if "dt" in self.values:
            raise ValueError("dt is the time step: pass it as Flow(..., dt=...), not among the parameters")
        if "key" in self._step_arguments(None):
            raise ValueError("a vector field takes no key; write a stochastic equation as a Map of one Euler step")

    def step(self, state: State, key: Key[Array, ""]) -> tuple[State, Output]:
        state = runge_kutta(self._velocity, state, self.dt)
        return state, state

    def time_step(self) -> float:
        return self.dt

    def parameters(self) -> dict[str, Any]:
        return self.values | {"dt": self.dt}

    def _with(self, parameters: dict[str, Any]) -> Self:
        twin = super()._with(parameters)
        object.__setattr__(twin, "dt", checks.positive("dt", parameters["dt"]))
        return twin

    def _velocity(self, state: State) -> State:
        velocity = self.rule(state, **self.values)
        if isinstance(state, jax.Array) and isinstance(velocity, list | tuple):
            velocity = jnp.asarray(velocity)
        shapes = [jax.tree.map(lambda leaf: list(jnp.shape(leaf)), tree) for tree in (velocity, state)]
        if shapes[0] != shapes[1]:
            raise ValueError(f"the vector field gives the shape {shapes[0]}, but the state has {shapes[1]}")
        return velocity
