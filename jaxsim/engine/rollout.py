"""The pure rollout of one replica, for use under `jit`, `vmap` and `grad`."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Key, PyTree

from jaxsim import checks
from jaxsim.contract import checked_state, checked_step, require_model
from jaxsim.model import CHUNK, Model, State
from jaxsim.numerics.keys import Streams, step_key
from jaxsim.numerics.precision import as_state, exact_products, with_array_parameters
from jaxsim.numerics.wide import Clock, Wide
from jaxsim.observables.selection import Observe, Observers, parse_request

FAN = 256


class Rollout(NamedTuple):
    """The last state, and the value of each observable by name."""

    state: State
    observed: dict[str, PyTree]


def scan_chunks(
    advance: Callable[[PyTree, Clock, int], PyTree], carry: PyTree, start: int, steps: int, chunk: int
) -> PyTree:
    """Run one phase as calls of `advance(carry, clock, count)`."""

    def whole_chunk(timed: tuple[PyTree, Clock]) -> tuple[PyTree, Clock]:
        return advance(*timed, chunk), timed[1].plus(chunk)

    carry, clock = _repeat(whole_chunk, (carry, jax.tree.map(jnp.asarray, Clock.of(start, 0))), steps // chunk)
    return advance(carry, clock, steps % chunk) if steps % chunk else carry


def _repeat(body: Callable[[PyTree], PyTree], carry: PyTree, count: int) -> PyTree:
    """Nested loops of at most `FAN` turns. Reverse mode stores a carry for each turn, and computes the rest again."""
    if not count:
        return carry
    inner = next(size for size in (FAN**level for level in itertools.count()) if size * FAN >= count)
    turn = jax.checkpoint(body if inner == 1 else lambda carry: _repeat(body, carry, inner), prevent_cse=False)
    carry, _ = lax.scan(lambda carry, _: (turn(carry), None), carry, length=count // inner)
    return _repeat(body, carry, count % inner)


def rollout(
    model: Model,
    key: Key[Array, ""],
    *,
    steps: int,
    burn_in: int = 0,
    state: State | None = None,
    observe: Observe = "trace",
) -> Rollout:
    """Run one replica, from `state` or else from `model.init`, in JAX's default float type.

    `observe` is as in `simulate`; by default it keeps every output.

    >>> import jaxsim as js
    >>> halve = js.Map(lambda x: x / 2)
    >>> js.rollout(halve, jax.random.key(0), steps=3, state=8.0).observed["trace"].tolist()
    [4.0, 2.0, 1.0]
    """
    require_model(model)
    steps, burn_in = checks.integer("steps", steps), checks.integer("burn_in", burn_in, 0)
    model, streams = with_array_parameters(model), Streams.of(key)
    request = parse_request(model, observe)
    observers = Observers(model, request).for_run(steps)

    def step(timed: PyTree, _: None) -> tuple[PyTree, None]:
        state, notes, clock = timed
        state, output = checked_step(model, state, step_key(streams.steps, clock.total), clock.total)
        return (state, observers.update(notes, state, output, clock.plus(1)), clock.plus(1)), None

    def advance(carry: PyTree, clock: Clock, count: int) -> PyTree:
        (state, notes, _), _ = lax.scan(step, (*carry, clock), length=count)
        return state, observers.settle(notes)

    with exact_products():
        state = as_state(model.init(streams.start)) if state is None else checked_state(model, state)
        state, notes = scan_chunks(advance, (state, observers.start(state)), 0, burn_in, CHUNK)
        state, notes = scan_chunks(advance, (state, observers.restart(notes, state)), burn_in, steps, CHUNK)
        values = observers.finish(notes, state, jnp.asarray(float(steps)))
    values = tuple(value.value() if isinstance(value, Wide) else value for value in values)
    return Rollout(state, {name: value for (name, _), value in zip(request, values, strict=True)})
