"""Standard chaotic maps, whose known exponents make them yardsticks. The output of each is its new state."""

import abc
import math
from collections.abc import Mapping
from typing import ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Key

from jaxsim import checks
from jaxsim.core.model import Model
from jaxsim.observables.reductions import Final, Mean, Observable
from jaxsim.observables.trace import Trace

Point = Float[Array, "*coordinates"]

ESCAPE_RADIUS = 1e6


class Yardstick(Model):
    """A map with real parameters only, started uniformly in a box within its attractor's basin."""

    box: ClassVar[tuple[tuple[float, ...] | float, tuple[float, ...] | float]]

    def __post_init__(self) -> None:
        for name, value in self.parameters().items():
            setattr(self, name, value if name == "substeps" else checks.real(name, value))

    @abc.abstractmethod
    def image(self, point: Point) -> Point:
        """The map itself."""

    def init(self, key: Key[Array, ""]) -> Point:
        low, high = map(jnp.array, self.box)
        return jax.random.uniform(key, low.shape, minval=low, maxval=high)

    def step(self, state: Point, key: Key[Array, ""]) -> tuple[Point, Point]:
        state = self.image(state)
        return state, state

    def diverged(self, state: Point) -> Bool[Array, ""]:
        return jnp.any(jnp.abs(state) > ESCAPE_RADIUS)

    def observables(self) -> Mapping[str, Observable]:
        dims = ("coordinate",) if isinstance(self.box[0], tuple) else ()
        return {
            "mean": Mean(dims=dims),
            "mean_square": Mean(lambda state, point: point**2, dims=dims),
            "trace": Trace(dims=dims),
            "final_state": Final(dims=dims),
        }

    def default_burn_in(self) -> int:
        return 1000


class Henon(Yardstick):
    """Hénon's map: (x, y) ← (1 - a x² + y, b x)."""

    a: float = 1.4
    b: float = 0.3
    box: ClassVar = ((-0.1, -0.1), (0.1, 0.1))

    def image(self, point: Point) -> Point:
        x, y = point
        return jnp.stack([1 - self.a * x**2 + y, self.b * x])


class Lozi(Yardstick):
    """Lozi's map: (x, y) ← (1 - a |x| + y, b x)."""

    a: float = 1.7
    b: float = 0.5
    box: ClassVar = ((-0.1, -0.1), (0.1, 0.1))

    def image(self, point: Point) -> Point:
        x, y = point
        return jnp.stack([1 - self.a * jnp.abs(x) + y, self.b * x])


class Ikeda(Yardstick):
    """Ikeda's map: z ← a + u z exp(it), with z = x + iy and t = c - d / (1 + |z|²)."""

    u: float = 0.9
    a: float = 1.0
    c: float = 0.4
    d: float = 6.0
    box: ClassVar = ((-0.1, -0.1), (0.1, 0.1))

    def image(self, point: Point) -> Point:
        x, y = point
        t = self.c - self.d / (1 + x**2 + y**2)
        cos, sin = jnp.cos(t), jnp.sin(t)
        return jnp.stack([self.a + self.u * (x * cos - y * sin), self.u * (x * sin + y * cos)])


class Logistic(Yardstick):
    """The logistic map: x ← r x (1 - x).

    For r > 1 the point 0 is unstable, and an orbit that rounding has put on it counts as absorbed.
    """

    r: float = 4.0
    box: ClassVar = (0.05, 0.95)

    def image(self, point: Point) -> Point:
        return self.r * point * (1 - point)

    def absorbed(self, state: Point) -> Bool[Array, ""]:
        return (state == 0) & (self.r > 1)


class SkewTent(Yardstick):
    """The skew tent map: x ← x/a below the peak a, and (1 - x)/(1 - a) above it.

    Its exponent is -a ln a - (1 - a) ln(1 - a). The point 0 is unstable, and counts as absorbed: at a = 1/2, binary
    arithmetic takes every orbit there.
    """

    peak: float = 0.3
    box: ClassVar = (0.0, 1.0)

    def __check_init__(self) -> None:
        if isinstance(self.peak, float) and not 0 < self.peak < 1:
            raise ValueError(f"peak must lie between 0 and 1, not {self.peak:g}")

    def image(self, point: Point) -> Point:
        # Rounding can overshoot 1, from where the orbit would escape.
        return jnp.where(point < self.peak, point / self.peak, jnp.abs(1 - point) / (1 - self.peak))

    def absorbed(self, state: Point) -> Bool[Array, ""]:
        return state == 0


class Cat(Yardstick):
    """Arnold's cat map: (x, y) ← (2x + y, x + y) mod 1."""

    box: ClassVar = ((0.0, 0.0), (1.0, 1.0))

    def image(self, point: Point) -> Point:
        x, y = point
        return jnp.stack([2 * x + y, x + y]) % 1


class FoldedTowel(Yardstick):
    """Rössler's folded-towel map, which has two positive exponents.

    x ← a x (1 - x) - 0.05 (y + 0.35) (1 - 2z)
    y ← 0.1 ((y + 0.35) (1 - 2z) - 1) (1 - 1.9 x)
    z ← b z (1 - z) + 0.2 y
    """

    a: float = 3.8
    b: float = 3.78
    box: ClassVar = ((0.2, -0.05, 0.2), (0.8, 0.05, 0.8))

    def image(self, point: Point) -> Point:
        x, y, z = point
        fold = (y + 0.35) * (1 - 2 * z)
        return jnp.stack(
            [self.a * x * (1 - x) - 0.05 * fold, 0.1 * (fold - 1) * (1 - 1.9 * x), self.b * z * (1 - z) + 0.2 * y]
        )


class StandardMap(Yardstick):
    """Chirikov's kicked rotor, which keeps areas: p ← p + K sin θ, θ ← θ + p, both mod 2π. The state is (θ, p).

    Args:
        kick: K. For a large one, the exponent of the chaotic sea is about ln(K/2).
    """

    kick: float = 10.0
    box: ClassVar = ((0.0, 0.0), (2 * math.pi, 2 * math.pi))

    def image(self, point: Point) -> Point:
        theta, p = point
        p = (p + self.kick * jnp.sin(theta)) % (2 * math.pi)
        return jnp.stack([(theta + p) % (2 * math.pi), p])
