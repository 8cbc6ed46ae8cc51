"""What a user would write without jaxsim: `vmap(scan)` over the model's own step, with one sum and no audit."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jax.flatten_util import ravel_pytree

import jaxsim as js
from experiments.benchmarks.gpu import hlo, targets
from jaxsim.numerics.steering import steered

STEPS = 960


def averages(model: js.Model, quantity: Callable) -> Callable:
    def step(carry: tuple, key: jax.Array) -> tuple:
        state, output = model.step(carry[0], key)
        return (state, carry[1] + jnp.sum(quantity(output) ** 2)), None

    return lambda state, key: lax.scan(step, (state, 0.0), jax.random.split(key, STEPS))[0]


def spectrum(model: js.Model, vectors: int, interval: int) -> Callable:
    def run(state: object, key: jax.Array) -> tuple:
        point, state_at = ravel_pytree(state)

        def step(_: int, carry: tuple) -> tuple:
            point, push = jax.linearize(lambda point: ravel_pytree(model.step(state_at(point), key)[0])[0], carry[0])
            return point, jax.vmap(push)(carry[1])

        def straighten(index: int, carry: tuple) -> tuple:
            frame, growth = carry
            unit = frame[index] / (length := jnp.linalg.norm(frame[index]))
            shares = jnp.where(jnp.arange(vectors) > index, jnp.sum(frame * unit[None], 1), 0)
            return (frame - jnp.outer(shares, unit)).at[index].set(unit), growth.at[index].add(jnp.log(length))

        def renew(_: int, carry: tuple) -> tuple:
            point, frame = lax.fori_loop(0, interval, step, carry[:2])
            return point, *lax.fori_loop(0, vectors, straighten, (frame, carry[2]))

        return lax.fori_loop(0, STEPS // interval, renew, (point, jnp.eye(vectors, len(point)), jnp.zeros(vectors)))

    return run


def count(model: js.Model, run: Callable, replicas: int, gpu: str) -> hlo.Counts:
    keys = jax.random.split(jax.random.key(0), replicas)
    with steered(for_cpu=False):
        text = targets.optimised(jax.jit(jax.vmap(run)), (jax.eval_shape(jax.vmap(model.init), keys), keys), gpu)
    return hlo.count(text, {}) * (1 / STEPS)
