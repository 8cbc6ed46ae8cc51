"""The plain `vmap(scan)` that a user would write for a work. It keeps one sum, and tests nothing."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

import jaxsim as js
from experiments.benchmarks.works import Work

STEPS = 64
"""The steps of one compiled call."""


def _is_quenched(part: Any) -> bool:
    return isinstance(part, js.Quenched)


def _averaging(model: js.Model) -> tuple[Callable, Callable]:
    def step(carry: Any, key: jax.Array) -> Any:
        state, output = model.step(carry[0], key)
        return (state, carry[1] + jnp.mean(jnp.square(jax.tree.leaves(output)[0].astype(float)))), None

    def advance(carry: Any, key: jax.Array) -> Any:
        return jax.lax.scan(step, carry, jax.random.split(key, STEPS))[0]

    return lambda key: (model.init(key), jnp.zeros(())), advance


def _stretching(model: js.Model, vectors: int, interval: int) -> tuple[Callable, Callable]:
    """Benettin's method, in forward mode and with `jnp.linalg.qr`."""

    def parts(state: Any) -> tuple[Any, Any]:
        return eqx.partition(state, _is_quenched, is_leaf=_is_quenched)

    def start(key: jax.Array) -> Any:
        quenched, moving = parts(model.init(key))
        dimension = ravel_pytree(moving)[0].size
        return quenched, moving, jnp.eye(dimension, vectors), jnp.zeros(vectors)

    def one_interval(carry: Any, keys: jax.Array) -> Any:
        quenched, moving, frame, growth = carry
        point, unravel = ravel_pytree(moving)

        def step(pair: Any, key: jax.Array) -> Any:
            def mapped(point: jax.Array) -> jax.Array:
                state = eqx.combine(quenched, unravel(point), is_leaf=_is_quenched)
                return ravel_pytree(parts(model.step(state, key)[0])[1])[0]

            image, jacobian = jax.linearize(mapped, pair[0])
            return (image, jax.vmap(jacobian, 1, 1)(pair[1])), None

        point, frame = jax.lax.scan(step, (point, frame), keys)[0]
        frame, triangle = jnp.linalg.qr(frame)
        return (quenched, unravel(point), frame, growth + jnp.log(abs(triangle.diagonal()))), None

    def advance(carry: Any, key: jax.Array) -> Any:
        return jax.lax.scan(one_interval, carry, jax.random.split(key, (STEPS // interval, interval)))[0]

    return start, advance


def _cloning(model: js.Model, tilt: float, population: int, noise: float) -> tuple[Callable, Callable]:
    """Cloning by the stretching of a map whose state is one vector. It draws the members anew at each step."""

    def start(key: jax.Array) -> Any:
        points = jax.vmap(model.init)(jax.random.split(key, population))
        return points, jnp.ones_like(points), jnp.zeros(())

    def step(carry: Any, key: jax.Array) -> Any:
        shaking, choosing = jax.random.split(key)
        points, vectors = jax.jvp(jax.vmap(lambda point: model.step(point, key)[0]), carry[:1], carry[1:2])
        lengths = jnp.linalg.norm(vectors, axis=1)
        sums = jnp.cumsum(lengths**tilt)
        parents = jnp.searchsorted(
            sums, (jnp.arange(population) + jax.random.uniform(choosing)) * sums[-1] / population
        )
        points = points[parents] + jax.random.uniform(shaking, points.shape, minval=-noise, maxval=noise)
        return (points, (vectors / lengths[:, None])[parents], carry[2] + jnp.log(sums[-1] / population)), None

    return start, lambda carry, key: jax.lax.scan(step, carry, jax.random.split(key, STEPS))[0]


def runner(work: Work) -> Callable[[int], jax.Array]:
    """Return a function that takes a multiple of `STEPS` steps, and gives each replica's sums over them."""
    model, keys = work.model(), jax.random.split(jax.random.key(0), work.replicas)
    if "tilt" in work.keywords:
        functions = _cloning(model, *map(work.keywords.get, ("tilt", "population", "noise")))
    else:
        functions = _averaging(model) if work.vectors is None else _stretching(model, work.vectors, work.interval)
    start, advance = (jax.jit(jax.vmap(function)) for function in functions)

    def run(steps: int) -> jax.Array:
        carry = start(keys)
        for _ in range(steps // STEPS):
            carry = advance(carry, keys)
        return jax.block_until_ready(carry)[-1]

    return run
