"""The exponents of one replica, as a pure function."""

from collections.abc import Callable
from typing import Any

import jax
from jaxtyping import Array, Bool, Key, PyTree

from jaxsim import checks
from jaxsim.chaos import tangent
from jaxsim.chaos.lyapunov.benettin import METHODS, Watched
from jaxsim.chaos.lyapunov.resolution import Estimate, in_order, within_tolerance
from jaxsim.contract import checked_state, require_model
from jaxsim.engine.job import Job
from jaxsim.engine.lanes import Lanes
from jaxsim.engine.rollout import scan_chunks
from jaxsim.model import CHUNK, Model, State
from jaxsim.numerics.keys import Streams
from jaxsim.numerics.precision import as_state, exact_products, with_array_parameters
from jaxsim.numerics.wide import Clock


def lyapunov_exponents(
    model: Model,
    key: Key[Array, ""],
    *,
    steps: int,
    burn_in: int = 1000,
    state: State | None = None,
    exponents: int | None = None,
    interval: int = 1,
    method: str = "forward",
) -> Estimate:
    """The exponents of one replica, as a pure function for use under `jit`, `vmap` and `grad`.

    It computes the leading `exponents`, by default all, in JAX's default float type. Unlike `lyapunov_spectrum`,
    it neither chooses the interval nor looks at the replica's status. No exponent is `resolved` if rounding has made
    the orbit collapse onto an unstable cycle.

    >>> import jaxsim as js
    >>> estimate = js.lyapunov_exponents(js.models.Cat(), jax.random.key(0), steps=100)
    >>> [round(value, 4) for value in estimate.exponents.tolist()]
    [0.9624, -0.9624]
    """
    return exponents_and_collapse(model, key, steps, burn_in, state, exponents, interval, method)[0]


def exponents_and_collapse(
    model: Model,
    key: Key[Array, ""],
    steps: int,
    burn_in: int,
    state: State | None,
    exponents: int | None,
    interval: int = 1,
    method: str = "forward",
) -> tuple[Estimate, Bool[Array, ""]]:
    interval = checks.integer("interval", interval, 1, CHUNK)

    def job(state: State) -> Watched:
        dimension = tangent.dimension_of(state)
        vectors = checks.integer("exponents", dimension if exponents is None else exponents, 1, dimension)
        return Watched(vectors, interval, checks.choice("method", method, METHODS), frames=2)

    measured, collapsed, _ = run_alone(job, model, key, state, burn_in, steps)
    estimate, _ = in_order(measured, within_tolerance(measured))
    rates, resolved = estimate.exponents[0] / tangent.time_unit(model), estimate.resolved[0]
    return Estimate(rates, resolved & ~collapsed[0]), collapsed[0]


def run_alone(
    job_for: Callable[[State], Job], model: Model, key: Key[Array, ""], state: State | None, burn_in: int, steps: int
) -> PyTree:
    """A job's results for a tile of one replica, as a pure function."""
    require_model(model)
    steps, burn_in = checks.integer("steps", steps), checks.integer("burn_in", burn_in, 0)
    model, streams = with_array_parameters(model), Streams.of(key)
    lanes = Lanes(model, jax.tree.map(lambda _: None, model), jax.tree.map(lambda key: key[None], streams))
    with exact_products():
        state = as_state(model.init(streams.start)) if state is None else checked_state(model, state)
        job, states = job_for(state), jax.tree.map(lambda leaf: leaf[None], state)

        def advance(carry: PyTree, clock: Clock, count: Any) -> PyTree:
            states, notes = job.advance(lanes, carry[0], carry[1], clock, count)
            return states, job.settle(lanes, notes)

        chunk = int(job.chunk())
        states, notes = scan_chunks(advance, (states, job.start(lanes, states)), 0, burn_in, chunk)
        states, notes = scan_chunks(advance, (states, job.restart(lanes, states, notes)), burn_in, steps, chunk)
        return job.finish(lanes, states, notes, Clock.of(burn_in + steps, steps))
