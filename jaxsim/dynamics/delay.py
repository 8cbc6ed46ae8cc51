"""DelayFlow, for an equation with one constant delay."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, Key

from jaxsim import calls, checks
from jaxsim.core.model import Map, Model, Output, State
from jaxsim.dynamics.field import Stepped, like_the_state
from jaxsim.dynamics.methods import Duration, Field, Substeps, runge_kutta_in_time
from jaxsim.dynamics.retaking import HasPast, Retaker
from jaxsim.dynamics.wrapper import innermost
from jaxsim.numerics.precision import as_state

NODES = range(-2, 3)
"""The stored steps about the delay, through which a polynomial gives the past."""

MOST_STEPS = 100_000

Lagging = Callable[[State, State, float], State]
"""A field that gets x, its past, and the part of the step that has passed."""


class Delayed(NamedTuple):
    """The present x, and its values at the earlier steps, newest first."""

    now: State
    earlier: State

    @classmethod
    def at_rest(cls, x: State, lag: int) -> "Delayed":
        """Return the state at x, with a past that was always x."""
        x = as_state(x)
        return cls(x, jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (lag + NODES[-1], *leaf.shape)), x))

    def lag(self) -> int:
        return len(jax.tree.leaves(self.earlier)[0]) - NODES[-1]

    def history(self) -> State:
        return jax.tree.map(lambda now, earlier: jnp.concatenate([now[None], earlier]), *self)

    def moved_to(self, x: State) -> "Delayed":
        return Delayed(x, jax.tree.map(lambda rows: rows[:-1], self.history()))


def with_a_past(starts: State, lag: int) -> State:
    """Return each replica's x with a past that was always x, unless the starts already have a past."""
    if isinstance(starts, tuple) and len(starts) == 2:
        now, earlier = ([np.ndim(leaf) for leaf in jax.tree.leaves(part)] for part in starts)
        if [rank + 1 for rank in now] == earlier:
            return starts
    return Delayed(starts, jax.tree.map(lambda leaf: np.repeat(leaf[:, None], lag + NODES[-1], 1), starts))


def whole_lag(delay: float, dt: float) -> int:
    """Return the number of whole steps in a delay."""
    if not 2 <= delay / dt <= MOST_STEPS:
        raise ValueError(f"delay must be from 2 to {MOST_STEPS} times dt, not {delay / dt:.3g} times")
    return math.floor(delay / dt)


def delayed_step(field: Lagging, state: Delayed, delay: Duration, dt: Duration, substeps: Substeps) -> Delayed:
    return state.moved_to(runge_kutta_in_time(_with_the_past(field, state, delay / dt, NODES), state.now, dt, substeps))


def delayed_step_in_parts(
    field: Lagging, state: Delayed, delay: Duration, dt: Duration, substeps: Substeps, parts: Int[Array, ""]
) -> Delayed:
    """Return the state after one step, with each of its substeps taken in equal parts.

    With more than one part, the past comes from another polynomial, so that the error of the usual one shows.
    """
    usual, other = (
        _with_the_past(field, state, delay / dt, nodes)
        for nodes in (NODES, range(-3, 3) if state.lag() > 2 else range(-2, 2))
    )

    def velocity(x: State, part: float) -> State:
        return jax.tree.map(functools.partial(jnp.where, parts == 1), usual(x, part), other(x, part))

    return state.moved_to(runge_kutta_in_time(velocity, state.now, dt, parts * (substeps or 1)))


def _with_the_past(field: Lagging, state: Delayed, steps_back: Duration, nodes: range) -> Field:
    history, lag = state.history(), state.lag()

    def velocity(x: State, part: float) -> State:
        at = steps_back - lag - part
        weights = [math.prod((at - other) / (node - other) for other in nodes if other != node) for node in nodes]

        def past(rows: Array) -> Array:
            # The weights' rounding then spares a constant.
            return rows[lag] + sum(
                weight * (rows[lag + node] - rows[lag]) for weight, node in zip(weights, nodes, strict=True)
            )

        return field(x, jax.tree.map(past, history), part)

    return velocity


def lag_of(model: Model) -> int | None:
    """Return the steps of the model's delay, or None if its state has no past."""
    inner = innermost(model)
    return inner.lag if isinstance(inner, HasPast) else None  # type: ignore[attr-defined]


class DelayFlow(Stepped, HasPast):
    """A model made of a field that also reads the past, `field(x, past, **parameters) -> dx/dt`; past is x(t - delay).

    `init` or `initial_states` gives x, which is taken to have been constant before. The state is the pair
    `(now, earlier)`, and the output is x. A step is one of Runge and Kutta's method, with the past interpolated.
    `delay` and `dt` are parameters like the others. The other arguments, and `t`, are as for `Flow`.

    >>> import jaxsim as js
    >>> lagging = DelayFlow(lambda x, past: -past, lambda key: 1.0, delay=1.0, dt=0.25)
    >>> js.rollout(lagging, jax.random.key(0), steps=2).observed["trace"].tolist()
    [0.75, 0.5]
    """

    delay: float
    lag: int = eqx.field(static=True)

    _operands = "x", "past"

    @calls.explains_keywords(Map.__init__)
    def __init__(
        self,
        field: Callable[..., State],
        init: Callable[..., State] | None = None,
        parameters: Mapping[str, Any] | None = None,
        *,
        delay: float,
        dt: float,
        substeps: int | None = None,
        name: str = "DelayFlow",
        period: float | Callable[..., float] | None = None,
        **rest: Any,
    ) -> None:
        super().__init__(field, init, parameters, dt=dt, substeps=substeps, period=period, name=name, **rest)
        if "delay" in self.values:
            raise ValueError("pass delay as DelayFlow(..., delay=...), not among the parameters")
        self.delay = checks.positive("delay", delay)
        self.lag = whole_lag(self.delay, self.dt)

    def init(self, key: Key[Array, ""]) -> Delayed:
        return Delayed.at_rest(super().init(key), self.lag)

    def step(self, state: Delayed, key: Key[Array, ""], t: Any = None) -> tuple[Delayed, Output]:
        if (
            not isinstance(state, tuple)
            or len(state) != 2
            or {jnp.shape(leaf)[:1] for leaf in jax.tree.leaves(state[1])} != {(self.lag + NODES[-1],)}
        ):
            raise ValueError(
                f"the state of this DelayFlow is x and its {self.lag + NODES[-1]} earlier values, as a pair"
            )
        new = delayed_step(functools.partial(self._velocity, t), Delayed(*state), self.delay, self.dt, self.substeps)
        return (new if isinstance(state, Delayed) else tuple(new)), new.now  # type: ignore[return-value]

    def _retaker(self) -> Retaker:
        return lambda state, key, t, how: delayed_step_in_parts(
            functools.partial(self._velocity, t), Delayed(*state), self.delay, self.dt, self.substeps, how.parts
        )

    def leading_exponents(self) -> int:
        return 8

    def parameters(self) -> dict[str, Any]:
        return super().parameters() | {"delay": self.delay}

    def _with(self, parameters: dict[str, Any]) -> Self:
        twin = super()._with(parameters)
        object.__setattr__(twin, "delay", checks.positive("delay", parameters["delay"]))
        if isinstance(twin.delay, float) and isinstance(twin.dt, float):
            object.__setattr__(twin, "lag", whole_lag(twin.delay, twin.dt))
        return twin

    def _velocity(self, t: Any, x: State, past: State, part: float) -> State:
        return like_the_state(
            "the vector field", self.rule(x, past, **self._step_arguments(None, self._later(t, part))), x
        )
