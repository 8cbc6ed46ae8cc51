"""Chaotic maps and flows with their published largest exponents.

The systems, their parameters, starts and exponents are from J. C. Sprott, *Chaos and Time-Series Analysis* (Oxford,
2003), appendix A. The exponents of Moore-Spiegel and Rucklidge are instead from a plain loop over two nearby orbits in
float64, over 800,000 units of time. A forced flow carries its time as its last coordinate.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.numpy import cos, exp, pi, sign, sin, tanh

import jaxsim as js


class System(NamedTuple):
    exponent: float
    start: tuple[float, ...]
    rule: Callable[..., Any]


def ikeda(x: jax.Array, y: jax.Array) -> tuple[jax.Array, jax.Array]:
    angle = 0.4 - 6 / (1 + x**2 + y**2)
    return 1 + 0.9 * (x * cos(angle) - y * sin(angle)), 0.9 * (x * sin(angle) + y * cos(angle))


def rotor(x: jax.Array, y: jax.Array) -> tuple[jax.Array, jax.Array]:
    y = (0.1 * y + 8.8 * sin(x)) % (2 * pi)
    return (x + y) % (2 * pi), y


def thomas(*point: jax.Array) -> list[jax.Array]:
    return [sin(point[place - 2]) - 0.18 * point[place] for place in range(3)]


def halvorsen(*point: jax.Array) -> list[jax.Array]:
    return [-1.27 * point[at] - 4 * point[at - 2] - 4 * point[at - 1] - point[at - 2] ** 2 for at in range(3)]


def hadley(x: jax.Array, y: jax.Array, z: jax.Array) -> tuple[jax.Array, ...]:
    return 2 - y**2 - z**2 - x / 4, x * y - 4 * x * z - y + 1, 4 * x * y + x * z - z


MAPS = {
    "Logistic": System(math.log(2), (0.1,), lambda x: [4 * x * (1 - x)]),
    "Sine": System(0.689067, (0.1,), lambda x: [sin(pi * x)]),
    "Cubic": System(math.log(3), (0.1,), lambda x: [3 * x - 4 * x**3]),
    "Ricker": System(0.384846, (0.1,), lambda x: [20 * x * exp(-x)]),
    "Gauss": System(2.373138, (0.1,), lambda x: [1 / x % 1]),
    "Cusp": System(0.5, (0.5,), lambda x: [1 - 2 * abs(x) ** 0.5]),
    "Pinchers": System(0.467944, (0.0,), lambda x: [abs(tanh(2 * (x - 0.5)))]),
    "Sine-circle": System(0.353863, (0.1,), lambda x: [(x + 0.5 - sin(2 * pi * x) / pi) % 1]),
    "Hénon": System(0.41922, (0, 0.9), lambda x, y: (1 - 1.4 * x**2 + 0.3 * y, x)),
    "Lozi": System(0.47023, (-0.1, 0.1), lambda x, y: (1 - 1.7 * abs(x) + 0.5 * y, x)),
    "Delayed logistic": System(0.18312, (0.01, 0.01), lambda x, y: (2.27 * x * (1 - y), x)),
    "Tinkerbell": System(0.18997, (0, 0.5), lambda x, y: (x**2 - y**2 + 0.9 * x - 0.6 * y, 2 * x * y + 2 * x + y / 2)),
    "Burgers": System(0.12076, (-0.1, 0.1), lambda x, y: (0.75 * x - y**2, 1.75 * y + x * y)),
    "Holmes": System(0.59458, (1.6, 0), lambda x, y: (y, 2.77 * y - y**3 - 0.2 * x)),
    "Dissipative standard": System(1.46995, (0.1, 0.1), rotor),
    "Ikeda": System(0.50760, (0, 0), ikeda),
    "Sinai": System(0.95946, (0.5, 0.5), lambda x, y: ((x + y + 0.1 * cos(2 * pi * y)) % 1, (x + 2 * y) % 1)),
    "Cat": System(0.96242, (0, 0.5**0.5), lambda x, y: ((x + y) % 1, (x + 2 * y) % 1)),
}
FLOWS = {
    "Driven pendulum": System(0.1414, (0, 2, 0), lambda x, v, t: (v, 0.6 * sin(0.7 * t) - sin(x) - 0.05 * v, 1.0)),
    "Driven van der Pol": System(
        0.1933, (-1.9, 0, 0), lambda x, v, t: (v, 3 * (1 - x**2) * v - x + 5 * sin(1.788 * t), 1.0)
    ),
    "Shaw-van der Pol": System(0.1180, (1.3, 0, 0), lambda x, v, t: (v + sin(2 * t), (1 - x**2) * v - x, 1.0)),
    "Ueda": System(0.1034, (2.5, 0, 0), lambda x, v, t: (v, 7.5 * sin(t) - x**3 - 0.05 * v, 1.0)),
    "Duffing": System(0.1572, (0.2, 0, 0), lambda x, v, t: (v, x - x**3 - 0.25 * v + 0.4 * sin(t), 1.0)),
    "Lorenz": System(0.9056, (0, -0.01, 9), lambda x, y, z: (10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z)),
    "Rössler": System(0.0714, (-9, 0, 0), lambda x, y, z: (-y - z, x + 0.2 * y, 0.2 + z * (x - 5.7))),
    "Diffusionless Lorenz": System(0.2101, (1, -1, 0.01), lambda x, y, z: (-y - x, -x * z, x * y + 1)),
    "Complex butterfly": System(0.1690, (0.2, 0, 0), lambda x, y, z: (0.55 * (y - x), -z * sign(x), abs(x) - 1)),
    "Chen": System(2.0272, (-10, 0, 37), lambda x, y, z: (35 * (y - x), 28 * y - 7 * x - x * z, x * y - 3 * z)),
    "Hadley": System(0.1665, (0, 0, 1.3), hadley),
    "Moore-Spiegel": System(0.0934, (0.1, 0, 0), lambda x, y, z: (y, z, -z - (20 * x**2 - 14) * y - 6 * x)),
    "Thomas": System(0.0349, (0.1, 0, 0), thomas),
    "Halvorsen": System(0.7899, (-5, 0, 0), halvorsen),
    "Burke-Shaw": System(2.2499, (0.6, 0, 0), lambda x, y, z: (-10 * (x + y), -y - 10 * x * z, 10 * x * y + 13)),
    "Rucklidge": System(0.1915, (1, 0, 4.5), lambda x, y, z: (6.7 * y - 2 * x - y * z, x, y**2 - z)),
    "WINDMI": System(0.0755, (0, 0.8, 0), lambda x, y, z: (y, z, 2.5 - 0.7 * z - y - exp(x))),
    "Quadratic jerk": System(0.0551, (-0.9, 0, 0.5), lambda x, y, z: (y, z, y**2 - 2.017 * z - x)),
    "Piecewise linear jerk": System(0.0362, (0, -0.7, 0), lambda x, y, z: (y, z, abs(x) - 0.6 * z - y - 1)),
    "Double scroll": System(0.0497, (0.01, 0.01, 0), lambda x, y, z: (y, z, -0.8 * (z + y + x - sign(x)))),
}


def model(name: str) -> js.Model:
    """Its replicas start within a thousandth of the published start, and a flow has dt = 0.01."""
    _, start, rule = (MAPS | FLOWS)[name]

    def init(key: jax.Array) -> jax.Array:
        return jnp.array(start, float) + 1e-3 * jax.random.normal(key, (len(start),))

    def step(point: jax.Array) -> jax.Array:
        return jnp.array(rule(*point))

    return js.Flow(step, init, dt=0.01) if name in FLOWS else js.Map(step, init)
