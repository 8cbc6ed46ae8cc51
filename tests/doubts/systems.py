"""Models that the tests of doubts share, and with them their compiled programs."""

import warnings

import jax
import jax.numpy as jnp

import jaxsim as js
from experiments.calibration.exact import NOISE, near


def doubted(call, *arguments, **keywords):
    """The result and its doubts. There must be one warning if there is any doubt, and else none."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", js.DoubtWarning)
        result = call(*arguments, **keywords)
    doubts = js.doubts(result)
    assert [(issubclass(own.category, js.DoubtWarning), own.filename) for own in caught] == [(True, __file__)] * bool(
        (doubts["kind"] != "unchecked").any()
    )
    return result, doubts


def kinds(call, *arguments, **keywords):
    return set(doubted(call, *arguments, **keywords)[1]["kind"])


def noise(a=0.9, **keywords):
    """An autoregression, which starts from its stationary law."""
    return js.simulate(NOISE.replace(a=a), **{"replicas": 64, "steps": 1000} | keywords)


def _well(x, key, noise, depth):
    return x + 0.1 * (depth * x - x**3) + noise * jax.random.normal(key)


WELL = js.Map(_well, jax.random.normal, {"noise": 0.05, "depth": 1.0})

OSCILLATOR = js.Flow(
    lambda s, mu, relay, kink: jnp.array(
        [s[1], mu * (1 - s[0] ** 2) * s[1] - s[0] + relay * jnp.sign(s[1]) + kink * abs(s[0])]
    ),
    near(2, 0),
    {"mu": 1.0, "relay": 0.0, "kink": 0.0},
    dt=0.05,
)
"""Van der Pol's, which has a limit cycle."""
