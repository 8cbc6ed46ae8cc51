"""The tangent dynamics of a model: its Jacobian, and three ways to push a frame of vectors along an orbit."""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import TypeAlias

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, Key, PyTree

from jaxsim.analyses.saturation import with_exact_slopes
from jaxsim.core.contract import START, checked_state, checked_step, require_model
from jaxsim.core.coordinates import coordinate_count, coordinates, with_coordinates
from jaxsim.core.model import Model, Now, State
from jaxsim.core.program import Program, Replica, Steps
from jaxsim.numerics.keys import checked_key
from jaxsim.numerics.precision import exact_products, with_array_parameters
from jaxsim.numerics.wide import Clock

Point: TypeAlias = Float[Array, " dimension"]
Frame: TypeAlias = Float[Array, "vectors dimension"]

FLOW_STEPS = 20_000, 500_000


def time_unit(model: Model) -> float:
    """Return what an exponent per step is divided by: a flow's time step, or 1 for a map."""
    dt = model.time_step()
    return 1.0 if dt is None else dt


def time_attributes(model: Model) -> dict[str, str]:
    return {} if model.time_step() is None else {"exponents_per": "unit of time"}


def aligning_steps(model: Model) -> int:
    """Return the least burn-in that aligns a frame by default.

    That is 1000 steps, or for a flow 50 units of time if that is more, up to 20,000 steps.
    """
    return max(1000, min(math.ceil(50 / time_unit(model)), 20_000))


def measuring_steps(model: Model) -> int:
    """Return the default length of a run: 5000 steps, or for a flow 500 units of time, within bounds."""
    dt = model.time_step()
    return 5000 if dt is None else min(max(round(500 / dt), FLOW_STEPS[0]), FLOW_STEPS[1])


def dimension_of(state: State) -> int:
    """Return the number of real coordinates of one replica's state. A complex number has two, an integer none."""
    if not (dimension := coordinate_count(state)):
        raise ValueError(
            "the state holds no floats that move, so it has no tangent space. A discrete model has cycles and averages "
            "instead; a continuous one must start from floats, such as 1.0"
        )
    return dimension


def jacobian(
    model: Model, state: State, key: Key[Array, ""] | None = None, t: Now = START
) -> Float[Array, "dimension dimension"]:
    """Return the matrix J[i, j] = ∂(next coordinate i)/∂(coordinate j) of one step, by `jax.jacfwd`.

    The coordinates are the state's floats, in pytree order. `key` fixes the noise of a stochastic step, and `t` the
    time of a forced one.

    >>> import jaxsim as js
    >>> js.jacobian(js.models.Henon(a=1.5, b=0.25), jnp.array([1.0, 0.0])).tolist()
    [[-3.0, 1.0], [0.25, 0.0]]
    """
    require_model(model)
    model, state = with_array_parameters(model), checked_state(model, state)
    dimension_of(state)
    noise = jax.random.key(0) if key is None else checked_key(key)

    def step(vector: Float[Array, " dimension"]) -> Float[Array, " dimension"]:
        return coordinates(checked_step(model, with_coordinates(state, vector), noise, t)[0])

    with exact_products(), _forward_mode():
        return jax.jacfwd(with_exact_slopes(step, point := coordinates(state)))(point)


@contextlib.contextmanager
def _forward_mode() -> Iterator[None]:
    """Replace JAX's refusal to differentiate a `custom_vjp` forwards by an error that says what works."""
    try:
        yield
    except (TypeError, NotImplementedError) as error:
        if "custom_vjp" not in str(error):
            raise
        raise TypeError(
            "the step holds a custom_vjp, as an ODE solver's default adjoint does, and that cannot be differentiated "
            'forwards. Give it a custom_jvp instead, or use lyapunov_spectrum with method="two-orbit"'
        ) from None


def _flow(replica: Replica, state: State, clock: Clock, steps: Steps) -> Callable[[Point], tuple[Point, State]]:
    """Return several steps as a function of the coordinates. It also gives the whole state after them."""

    def flow(point: Point) -> tuple[Point, State]:
        moved = replica.after(with_coordinates(state, point), clock, steps)
        return coordinates(moved), moved

    return with_exact_slopes(flow, coordinates(state))


def jacobian_at(replica: Replica, state: State, clock: Clock) -> Float[Array, "dimension dimension"]:
    """Return the Jacobian of the step that begins at this time."""
    with _forward_mode():
        return jax.jacfwd(_flow(replica, state, clock, 1), has_aux=True)(coordinates(state))[0]


def derivative_probe(replica: Replica, state: State) -> Frame:
    """Return what a step makes of one tangent vector. That changes with any rule for a derivative in the model."""
    vector = jnp.cos(jnp.arange(coordinate_count(state), dtype=float))
    return push_forward(replica, state, vector[None], Clock.of(0, 0), 1)[1]


class TangentProgram(Program):
    """A program that differentiates the step, and keeps its tangent vectors in the note `frames`."""

    def probe(self, replica: Replica, state: State) -> PyTree:
        return derivative_probe(replica, state)

    def tangent_notes(self) -> tuple[str, ...]:
        return ("frames",)


def push_forward(replica: Replica, state: State, frame: Frame, clock: Clock, steps: Steps) -> tuple[State, Frame]:
    """Push each vector in forward mode. No Jacobian is formed, and the orbit is computed once."""
    flow, point = _flow(replica, state, clock, steps), coordinates(state)
    push = jax.vmap(lambda vector: jax.jvp(flow, (point,), (vector,), has_aux=True), out_axes=(None, 0, None))
    with _forward_mode():
        _, frame, state = push(frame)
    return state, frame


def push_by_jacobians(replica: Replica, state: State, frame: Frame, clock: Clock, steps: Steps) -> tuple[State, Frame]:
    """Multiply the frame by the whole Jacobian of each step. That is the reference for the other ways."""

    def step(taken: Int[Array, ""], carry: tuple[State, Frame]) -> tuple[State, Frame]:
        (state, frame), now = carry, clock.plus(taken)
        return replica.step(state, now)[0], frame @ jacobian_at(replica, state, now).T

    return lax.fori_loop(0, steps, step, (state, frame))


def push_by_differences(
    replica: Replica, state: State, frame: Frame, clock: Clock, steps: Steps, separation: Float[Array, ""]
) -> tuple[State, Frame]:
    """Follow two more orbits for each vector, with the same noise, at a distance relative to the state's size."""
    point, next_point = coordinates(state)[None], coordinates(replica.step(state, clock)[0])
    size = jnp.sqrt(jnp.maximum(jnp.sum(point**2), jnp.sum(next_point**2)))
    distance = separation * jnp.where(size > 0, size, 1)
    starts = jnp.concatenate([point, point + distance * frame, point - distance * frame])
    ends, moved = jax.vmap(_flow(replica, state, clock, steps))(starts)
    ahead, behind = ends[1 : len(frame) + 1] - ends[:1], ends[:1] - ends[len(frame) + 1 :]
    # A neighbour on the far side of a cut, such as that of `mod 1`, lands far off. The other one then stands alone.
    far_ahead, far_behind = (
        jnp.nan_to_num(jnp.sum(side**2, 1, keepdims=True), nan=jnp.inf) for side in (ahead, behind)
    )
    gap = jnp.where(
        far_ahead > 16 * far_behind, behind, jnp.where(far_behind > 16 * far_ahead, ahead, (ahead + behind) / 2)
    )
    return jax.tree.map(lambda leaf: leaf[0], moved), gap / distance
