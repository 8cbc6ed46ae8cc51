"""jaxsim's speed on this device, beside the `vmap(scan)` that a user would write."""

import statistics
import time
from collections.abc import Callable
from typing import Any

import jax
import xarray as xr
from jaxtyping import Array, Float, Key, PyTree

import jaxsim as js

MEMORY, STEPS, ROUNDS = 50, 4096, 3


def measure() -> dict[str, Any]:
    """Both engines and the plain loop take turns, after a first call. A time is for one step of one replica."""
    model = js.models.ConfusedSequenceGenerator(MEMORY)
    replicas = (4096 if jax.default_backend() == "cpu" else 65_536) * jax.local_device_count()

    @jax.jit
    @jax.vmap
    def plain(key: Key[Array, ""]) -> Float[Array, ""]:
        def step(carry: PyTree, _: None) -> PyTree:
            state, s = model.step(carry[0], key)
            return (state, carry[1] + s**2), None

        return jax.lax.scan(step, (model.init(key), jax.numpy.zeros(())), length=STEPS)[0][1] / STEPS

    def ours(engine: str) -> xr.Dataset:
        sizes = {"replicas": replicas, "steps": STEPS, "burn_in": 0}
        return js.simulate(model, observe="mean_square", progress=False, engine=engine, check=False, **sizes)  # type: ignore[arg-type]

    keys, chosen = jax.random.split(jax.random.key(0), replicas), ours("auto").attrs
    ways = [lambda: ours("auto"), lambda: ours("scan"), lambda: plain(keys).block_until_ready()]
    rounds = [list(map(_seconds, ways)) for _ in range(1 + ROUNDS)][1:]
    auto, scan, theirs = (1e9 * statistics.median(own) / (replicas * STEPS) for own in zip(*rounds, strict=True))
    return {
        "work": f"CSG, M = {MEMORY}, {replicas} replicas",
        "engine": chosen["engine"],
        "engine_reason": chosen.get("engine_reason"),
        "jaxsim_ns": auto,
        "scan_ns": scan,
        "plain_ns": theirs,
        "ratio": statistics.median(own[2] / own[0] for own in rounds),
    }


def _seconds(run: Callable[[], object]) -> float:
    began = time.perf_counter()
    run()
    return time.perf_counter() - began
