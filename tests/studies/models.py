"""Models whose statistics are known exactly. The tests share them, and so their compilations."""

import jax

import jaxsim as js

NOISE = js.Map(
    lambda state, key, centre, spread: (state[0], centre + state[0] + spread * jax.random.normal(key)),
    lambda key: (jax.random.normal(key), 0.0),
    {"centre": 0.0, "spread": 1.0},
)
"""Each start has an offset of variance 1, and each step adds noise to it afresh."""

VALUE = {"value": js.Final(lambda state, output: state[1])}


def noise(**keywords):
    return js.simulate(NOISE, **{"steps": 1, "observe": VALUE, "replicas": 64} | keywords)


DECAY = js.Map(
    lambda alive, key, rate: alive & (jax.random.uniform(key) >= rate),
    lambda key: True,
    {"rate": 0.05},
    absorbed=lambda alive: ~alive,
)
