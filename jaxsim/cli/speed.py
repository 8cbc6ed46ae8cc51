"""jaxsim's speed on this device, beside the `vmap(scan)` that a user would write."""

import statistics
import time
from collections.abc import Callable
from typing import Any

import jax
from jaxtyping import Array, Float, Key, PyTree

import jaxsim as js

MEMORY, STEPS, ROUNDS = 50, 4096, 3


def measure() -> dict[str, Any]:
    """Both take turns, after a first call that compiles. A time is for one step of one replica."""
    model = js.models.ConfusedSequenceGenerator(MEMORY)
    replicas = (4096 if jax.default_backend() == "cpu" else 65_536) * jax.local_device_count()

    @jax.jit
    @jax.vmap
    def plain(key: Key[Array, ""]) -> Float[Array, ""]:
        def step(carry: PyTree, _: None) -> PyTree:
            state, s = model.step(carry[0], key)
            return (state, carry[1] + s**2), None

        return jax.lax.scan(step, (model.init(key), jax.numpy.zeros(())), length=STEPS)[0][1] / STEPS

    def ours() -> None:
        js.simulate(model, observe="mean_square", replicas=replicas, steps=STEPS, burn_in=0, progress=False)

    keys = jax.random.split(jax.random.key(0), replicas)
    rounds = [(_seconds(ours), _seconds(lambda: plain(keys).block_until_ready())) for _ in range(1 + ROUNDS)][1:]
    times = [1e9 * statistics.median(own) / (replicas * STEPS) for own in zip(*rounds, strict=True)]
    return {
        "work": f"CSG, M = {MEMORY}, {replicas} replicas",
        "jaxsim_ns": times[0],
        "plain_ns": times[1],
        "ratio": statistics.median(theirs / ours for ours, theirs in rounds),
    }


def _seconds(run: Callable[[], object]) -> float:
    began = time.perf_counter()
    run()
    return time.perf_counter() - began
