"""Flow, which makes a model of a vector field; and what all flows share."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Key

from jaxsim import calls, checks
from jaxsim.core.model import Map, Now, Output, State, named_by
from jaxsim.dynamics.methods import Field, checked_substeps, in_substeps, runge_kutta_in_time
from jaxsim.dynamics.noise import CALCULI, Noisy, checked_strength
from jaxsim.dynamics.retaking import Retake, Retaker
from jaxsim.dynamics.solvers import checked_solver, checked_tolerance, solved_step
from jaxsim.numerics.period import Period
from jaxsim.numerics.precision import as_state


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
    substeps: int | None = eqx.field(static=True)
    _cycle: Period | None
    _period_of: Callable[..., float] | None = eqx.field(static=True)

    def __init__(
        self,
        rule: Callable[..., Any],
        *arguments: Any,
        dt: float,
        substeps: int | None,
        period: Any = None,
        **keywords: Any,
    ) -> None:
        super().__init__(rule, *arguments, **keywords)
        self.dt, self.substeps = checks.positive("dt", dt), checked_substeps(substeps)
        self._period_of = period if callable(period) else None
        self._cycle = None if period is None else self._cycle_of(period)
        if "dt" in self.values:
            raise ValueError(
                f"dt is the time step: pass it as {type(self).__name__}(..., dt=...), not among the parameters"
            )
        if "key" in self._step_arguments(None):
            raise ValueError("a vector field takes no key; give a Flow the strength of its noise, as noise=")

    def time_step(self) -> float:
        return self.dt

    def parameters(self) -> dict[str, Any]:
        return ({} if self.substeps is None else {"substeps": self.substeps}) | self.values | {"dt": self.dt}

    def _can_be_cut(self) -> bool:
        return "substeps" not in self.parameters()

    def _with(self, parameters: dict[str, Any]) -> Self:
        twin = super()._with(parameters)
        object.__setattr__(twin, "dt", checks.positive("dt", parameters["dt"]))
        if "substeps" not in self.values:
            object.__setattr__(twin, "substeps", checked_substeps(parameters.get("substeps")))
        if self._cycle is not None:
            object.__setattr__(twin, "_cycle", twin._cycle_of(self._period_of or self._cycle.length))
        return twin

    def _period(self) -> Period | None:
        return self._cycle

    def _cycle_of(self, period: Any) -> Period:
        if callable(period):
            period = period(**named_by(period, self.values, after=0))
        return Period.of(checks.positive("period", period), self.dt)

    def _later(self, t: Any, part: float) -> Any:
        return None if t is None else t + part * self.dt


class Flow(Stepped):
    """A model made of a vector field, `field(state, **parameters) -> d state/dt`, that is observed every `dt`.

    It is integrated by the classical Runge-Kutta method, and `dt` is a parameter like the others. Lyapunov
    exponents are per unit of time; `steps` and `burn_in` count steps of `dt`. The other arguments are those of `Map`.

    Args:
        field: if it has an argument `t` that is no parameter, it gets the time since the start, burn-in included.
        substeps: into how many equal steps of the method each `dt` is cut. By default the drivers take as many as
            their results need, while `step` and the pure functions take one.
        period: that of the field in `t`, or a function of the parameters that gives it. `t` then stays within one
            period, and loses no digits however long the run.
        noise: g in dx = f dt + g dW, a function of the state. If it gives one number, or one for each entry, each
            entry has its own W. With a further, last axis, it is a matrix over sources that all entries share.
        calculus: "ito" or "stratonovich".
        solver: one of Diffrax's adaptive solvers, such as `diffrax.Kvaerno5()` for a stiff field. It takes as many
            steps within each `dt` as it needs. A replica for which 4096 do not suffice counts as diverged.
        tolerance: the solver's, both relative and absolute. Float32 allows no less than 10⁻⁶.

    >>> decay = Flow(lambda x, rate: -rate * x, parameters={"rate": 1.0}, dt=0.1)
    >>> round(decay.step(1.0, jax.random.key(0))[0], 5)
    0.90484
    """

    _noise: Callable[..., State] | None = eqx.field(static=True)
    _calculus: str = eqx.field(static=True)
    _solver: Any = eqx.field(static=True)
    _tolerance: float = eqx.field(static=True)

    @calls.explains_keywords(Map.__init__)
    def __init__(
        self,
        field: Callable[..., State],
        init: Callable[..., State] | None = None,
        parameters: Mapping[str, Any] | None = None,
        *,
        dt: float,
        substeps: int | None = None,
        name: str = "Flow",
        period: float | Callable[..., float] | None = None,
        noise: Callable[..., State] | None = None,
        calculus: str = "ito",
        solver: Any = None,
        tolerance: float = 1e-6,
        **rest: Any,
    ) -> None:
        if noise is not None and not callable(noise):
            raise TypeError(f"noise must be a function of the state, such as lambda x: 0.1, not {noise!r}")
        if noise is not None and solver is not None:
            raise ValueError("a Flow takes noise or a solver, but not both")
        self._solver, self._tolerance = None if solver is None else checked_solver(solver), checked_tolerance(tolerance)
        self._noise, self._calculus = noise, checks.choice("calculus", calculus, CALCULI)
        super().__init__(field, init, parameters, dt=dt, substeps=substeps, period=period, name=name, **rest)

    def step(self, state: State, key: Key[Array, ""], t: Any = None) -> tuple[State, Output]:
        if self._solver is not None:
            method = functools.partial(solved_step, solver=self._solver, tolerance=self._tolerance)
            state = in_substeps(method, self._field_from(t), as_state(state), self.dt, self.substeps)
        elif self._noise is None:
            state = runge_kutta_in_time(self._field_from(t), state, self.dt, self.substeps)
        else:
            state = self._noisy_from(t).step(state, key, self.dt, self.substeps)
        return state, state

    def _retaker(self) -> Retaker | None:
        def retaken(state: State, key: Key[Array, ""], t: Any, how: Retake) -> State:
            noisy, count = self._noisy_from(t, how.loudness), self.substeps or 1

            def substep(done: Any, state: State) -> State:
                return noisy.during(done, count).step_in_parts(
                    state, jax.random.fold_in(key, done), self.dt / count, how.parts
                )

            return jax.lax.fori_loop(0, count, substep, state)

        return None if self._noise is None else retaken

    def _stray(self, state: State, key: Key[Array, ""], now: Now) -> State | None:
        return None if self._noise is None else self._noisy_from(self._time_at(now)).stray(state, key, self.dt)

    def _field_from(self, t: Any) -> Field:
        """Return the vector field during the step that begins at this time."""
        return lambda state, part: like_the_state(
            "the vector field", self.rule(state, **self._step_arguments(None, self._later(t, part))), state
        )

    def _noisy_from(self, t: Any, loudness: Any = 1) -> Noisy:
        def strength(state: State, part: float) -> State:
            return jax.tree.map(lambda leaf: loudness * leaf, self._strength(state, self._later(t, part)))

        return Noisy(self._field_from(t), strength, self._calculus)

    def _is_timed(self) -> bool:
        return super()._is_timed() or self._reads_time(self._noise)

    def _strength(self, state: State, t: Any) -> State:
        assert self._noise is not None
        values = named_by(self._noise, self.values) | self._time_for(self._noise, t)
        strength = checks.function("noise", self._noise, "state", **values)(state, **values)
        if isinstance(strength, int | float | np.number | jax.Array) and not jnp.ndim(strength):
            strength = jax.tree.map(lambda leaf: jnp.full(jnp.shape(leaf), strength), state)
        return checked_strength(jnp.asarray(strength) if isinstance(state, jax.Array) else strength, state)
