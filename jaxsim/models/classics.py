"""The classic flows, whose exponents are published."""

import abc
import math
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Key

from jaxsim import checks
from jaxsim.core.model import Model, Quenched
from jaxsim.core.parameters import is_traced
from jaxsim.dynamics.delay import Delayed, delayed_step, delayed_step_in_parts, whole_lag
from jaxsim.dynamics.hamiltonian import symplectic_step
from jaxsim.dynamics.methods import checked_substeps, runge_kutta, runge_kutta_in_time
from jaxsim.dynamics.retaking import HasPast, Retaker
from jaxsim.models.maps import Point, Yardstick
from jaxsim.numerics.period import Period
from jaxsim.observables.reductions import Mean, Observable


class _InTime(Model):
    dt: eqx.AbstractVar[float]
    substeps: int | None = eqx.field(static=True, default=None, kw_only=True, converter=checked_substeps)

    def time_step(self) -> float:
        return self.dt


class _Field(_InTime, Yardstick):
    settling: ClassVar = 50
    """The default burn-in, in units of time."""

    def __check_init__(self) -> None:
        checks.positive("dt", self.dt)

    @abc.abstractmethod
    def velocity(self, point: Point) -> Point:
        """The vector field."""

    def image(self, point: Point) -> Point:
        return runge_kutta(self.velocity, point, self.dt, self.substeps)

    def default_burn_in(self) -> int:
        return math.ceil(self.settling / self.dt)


class Lorenz(_Field):
    """Lorenz's flow, in Runge-Kutta steps of `dt`: x' = σ (y - x), y' = x (ρ - z) - y, z' = x y - β z."""

    sigma: float = 10.0
    rho: float = 28.0
    beta: float = 8 / 3
    dt: float = 0.01
    box: ClassVar = ((-10.0, -10.0, 10.0), (10.0, 10.0, 40.0))

    def velocity(self, point: Point) -> Point:
        x, y, z = point
        return jnp.stack([self.sigma * (y - x), x * (self.rho - z) - y, x * y - self.beta * z])


class Rossler(_Field):
    """Rössler's flow: x' = -y - z, y' = x + a y, z' = b + z (x - c)."""

    a: float = 0.2
    b: float = 0.2
    c: float = 5.7
    dt: float = 0.02
    box: ClassVar = ((-5.0, -5.0, 0.0), (5.0, 5.0, 0.1))
    settling: ClassVar = 300

    def velocity(self, point: Point) -> Point:
        x, y, z = point
        return jnp.stack([-y - z, x + self.a * y, self.b + z * (x - self.c)])


class Lorenz96(_Field):
    """Lorenz's ring of 1996: x'_i = (x_{i+1} - x_{i-2}) x_{i-1} - x_i + F.

    Args:
        sites: N, at least 4.
        forcing: F.
    """

    sites: int = eqx.field(static=True, default=40)
    forcing: float = 8.0
    dt: float = 0.01
    box: ClassVar = ((0.0,), (4.0,))

    def __post_init__(self) -> None:
        self.sites = checks.integer("sites", self.sites, 4)
        self.forcing, self.dt = checks.real("forcing", self.forcing), checks.positive("dt", self.dt)

    def init(self, key: Key[Array, ""]) -> Point:
        return jax.random.uniform(key, (self.sites,), minval=self.box[0][0], maxval=self.box[1][0])

    def velocity(self, point: Point) -> Point:
        return (jnp.roll(point, -1) - jnp.roll(point, 2)) * jnp.roll(point, 1) - point + self.forcing

    def leading_exponents(self) -> int:
        return math.ceil(0.75 * self.sites)


class Duffing(_InTime):
    """Duffing's forced oscillator: x'' + δ x' + α x + β x³ = γ cos ωt. The state and the output are (x, x').

    The defaults are Ueda's, without a linear force. With α < 0 there are two wells.
    """

    delta: float
    alpha: float
    beta: float
    gamma: float
    omega: float
    dt: float
    _cycle: Period

    def __init__(
        self,
        delta: float = 0.05,
        alpha: float = 0.0,
        beta: float = 1.0,
        gamma: float = 7.5,
        omega: float = 1.0,
        dt: float = 2 * math.pi / 200,
        *,
        substeps: int | None = None,
    ) -> None:
        self.substeps = substeps
        self.delta, self.alpha = checks.real("delta", delta), checks.real("alpha", alpha)
        self.beta, self.gamma = checks.real("beta", beta), checks.real("gamma", gamma)
        self.omega, self.dt = checks.positive("omega", omega), checks.positive("dt", dt)
        self._cycle = Period.of(2 * math.pi / self.omega, self.dt)

    def init(self, key: Key[Array, ""]) -> Point:
        return jax.random.uniform(key, (2,), minval=-2, maxval=2)

    def step(self, state: Point, key: Key[Array, ""], t: Float[Array, ""]) -> tuple[Point, Point]:  # type: ignore[override]
        def velocity(point: Point, part: float) -> Point:
            x, v = point
            force = self.gamma * jnp.cos(self.omega * (t + part * self.dt))
            return jnp.stack([v, force - self.delta * v - self.alpha * x - self.beta * x**3])

        state = runge_kutta_in_time(velocity, state, self.dt, self.substeps)
        return state, state

    def default_burn_in(self) -> int:
        return math.ceil(500 / self.dt)

    def _period(self) -> Period:
        return self._cycle


class HenonHeiles(_InTime):
    """Hénon and Heiles's star in a galaxy: H = (p_x² + p_y² + x² + y²)/2 + x² y - y³/3, in symplectic steps.

    The state and the output are ((x, y), (p_x, p_y)). It starts at x = 0, with y, p_y and p_x > 0 drawn at the given
    energy. Some starts lie on tori and some in the chaotic sea, so the replicas fall into groups.

    Args:
        energy: E, up to 1/6, above which the star escapes.
    """

    energy: float
    dt: float

    default_observables: ClassVar = ("kinetic_energy",)

    def __init__(self, energy: float = 0.125, dt: float = 0.1, *, substeps: int | None = None) -> None:
        self.substeps = substeps
        self.energy, self.dt = checks.real("energy", energy, 0, 1 / 6), checks.positive("dt", dt)

    def hamiltonian(self, q: Point, p: Point) -> Float[Array, ""]:
        """H itself."""
        x, y = q
        return (jnp.sum(p**2) + x**2 + y**2) / 2 + x**2 * y - y**3 / 3

    def init(self, key: Key[Array, ""]) -> tuple[Point, Point]:
        # The turning points of y are the roots of a cubic.
        low, high = 0.5 + jnp.cos((jnp.arccos(1 - 12 * self.energy) + jnp.array([2, 4]) * jnp.pi) / 3)
        place, share = jax.random.uniform(key, (2,))
        q = jnp.stack([0, low + place * (high - low)])
        speed = jnp.sqrt(2 * jnp.maximum(self.energy - self.hamiltonian(q, jnp.zeros(2)), 0))
        return q, speed * jnp.stack([2 * jnp.sqrt(share * (1 - share)), 2 * share - 1])

    def step(self, state: tuple[Point, Point], key: Key[Array, ""]) -> tuple[tuple[Point, Point], tuple[Point, Point]]:
        state = symplectic_step(lambda q, p, part: self.hamiltonian(q, p), state, self.dt, self.substeps)
        return state, state

    def observables(self) -> Mapping[str, Observable]:
        return {
            "kinetic_energy": Mean(lambda state, output: jnp.sum(state[1] ** 2) / 2),
            "total_energy": Mean(lambda state, output: self.hamiltonian(*state)),
        }


class MackeyGlass(_InTime, HasPast):
    """Mackey and Glass's blood cells: x' = β x(t - τ)/(1 + x(t - τ)ⁿ) - γ x. The output is x.

    Args:
        delay: τ.
        power: n.
    """

    delay: float
    beta: float
    gamma: float
    power: float
    dt: float
    lag: int = eqx.field(static=True)

    def __init__(
        self,
        delay: float = 17.0,
        beta: float = 0.2,
        gamma: float = 0.1,
        power: float = 10.0,
        dt: float = 0.5,
        *,
        substeps: int | None = None,
    ) -> None:
        self.substeps = substeps
        self.delay, self.dt, self.power = (
            checks.positive("delay", delay),
            checks.positive("dt", dt),
            checks.real("power", power),
        )
        self.beta, self.gamma = checks.real("beta", beta, 0), checks.real("gamma", gamma, 0)
        self.lag = whole_lag(self.delay, self.dt)

    def init(self, key: Key[Array, ""]) -> Delayed:
        return Delayed.at_rest(jax.random.uniform(key, minval=0.5, maxval=1.3), self.lag)

    def step(self, state: Delayed, key: Key[Array, ""]) -> tuple[Delayed, Float[Array, ""]]:
        state = delayed_step(self._velocity, state, self.delay, self.dt, self.substeps)
        return state, state.now

    def _velocity(self, x: Array, past: Array, part: float) -> Array:
        return self.beta * past / (1 + past**self.power) - self.gamma * x

    def _retaker(self) -> Retaker:
        return lambda state, key, t, how: delayed_step_in_parts(
            self._velocity, state, self.delay, self.dt, self.substeps, how.parts
        )

    def default_burn_in(self) -> int:
        return 100 * self.lag

    def leading_exponents(self) -> int:
        return 4 + math.ceil(self.delay / 8)

    def _rebuild(self, parameters: dict[str, Any]) -> Self:
        if not is_traced(times := (parameters["delay"], parameters["dt"])):
            return super()._rebuild(parameters)
        # Under a schedule, these are the same values as before.
        in_steps: dict[str, Any] = parameters | {"delay": float(self.lag), "dt": 1.0}
        alike = type(self)(**in_steps)
        return eqx.tree_at(lambda own: (own.delay, own.dt), alike, times)


class Oscillators(NamedTuple):
    phases: Float[Array, " oscillators"]
    frequencies: Quenched


class Kuramoto(_InTime):
    """Kuramoto's oscillators: θ'_i = ω_i + K r sin(ψ - θ_i), where r e^{iψ} is the mean of e^{iθ}. The output is r.

    Each replica draws its ω from a normal distribution. Many oscillators begin to lock at K = √(8/π) σ.

    Args:
        oscillators: N.
        coupling: K.
        spread: σ, the standard deviation of the frequencies.
    """

    oscillators: int = eqx.field(static=True)
    coupling: float
    spread: float
    dt: float

    default_observables: ClassVar = ("coherence",)

    def __init__(
        self,
        oscillators: int = 100,
        coupling: float = 2.5,
        spread: float = 1.0,
        dt: float = 0.05,
        *,
        substeps: int | None = None,
    ) -> None:
        self.substeps = substeps
        self.oscillators, self.coupling = checks.integer("oscillators", oscillators), checks.real("coupling", coupling)
        self.spread, self.dt = checks.real("spread", spread, 0), checks.positive("dt", dt)

    def init(self, key: Key[Array, ""]) -> Oscillators:
        (first, second), shape = jax.random.split(key), (self.oscillators,)
        return Oscillators(
            jax.random.uniform(first, shape, maxval=2 * jnp.pi), Quenched(jax.random.normal(second, shape))
        )

    def step(self, state: Oscillators, key: Key[Array, ""]) -> tuple[Oscillators, Float[Array, ""]]:
        def velocity(phases: Array) -> Array:
            cos, sin = jnp.cos(phases), jnp.sin(phases)
            return self.spread * state.frequencies.value + self.coupling * (sin.mean() * cos - cos.mean() * sin)

        phases = runge_kutta(velocity, state.phases, self.dt, self.substeps) % (2 * jnp.pi)
        return state._replace(phases=phases), jnp.sqrt(jnp.cos(phases).mean() ** 2 + jnp.sin(phases).mean() ** 2)

    def observables(self) -> Mapping[str, Observable]:
        return {"coherence": Mean()}

    def default_burn_in(self) -> int:
        return math.ceil(100 / self.dt)
