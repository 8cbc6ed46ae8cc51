"""Parts of a spectrum. Each restriction is a step with the usual values, whose derivative sees only some directions."""

import abc
import functools
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Key

from jaxsim import checks
from jaxsim.analyses.tangent import Point, dimension_of
from jaxsim.core import captures
from jaxsim.core.contract import checked_step, require_shapes
from jaxsim.core.coordinates import coordinates, with_coordinates
from jaxsim.core.model import Model, Output, State
from jaxsim.core.program import Replica
from jaxsim.dynamics.methods import filtering_fields
from jaxsim.ensemble.groups import Group
from jaxsim.ensemble.plan import Plan
from jaxsim.numerics.precision import as_state, precision, with_array_parameters
from jaxsim.numerics.wide import Count

Part = Callable[[State], Any] | Sequence[int]


class Restriction(eqx.Module):
    dimension: int
    """The number of directions that are left."""

    @abc.abstractmethod
    def step(self, model: Model, state: State, key: Key[Array, ""], now: Count) -> tuple[State, Output]:
        """Take the model's step."""

    def of(self, replica: Replica) -> Replica:
        return replica._replace(take_step=self.step)


class Conditional(Restriction):
    """Only some coordinates are perturbed. The others drive them, within a step of a flow too."""

    places: tuple[int, ...] = eqx.field(static=True)

    def step(self, model: Model, state: State, key: Key[Array, ""], now: Count) -> tuple[State, Output]:
        shapes, filtered = jax.tree.map(jnp.shape, state), []

        def in_part(tree: State) -> State:
            point = coordinates(tree)
            is_perturbed = np.isin(np.arange(len(point)), self.places)
            return with_coordinates(tree, jnp.where(is_perturbed, point, lax.stop_gradient(point)))

        def of_velocity(velocity: State) -> State:
            filtered.append(jax.tree.map(jnp.shape, velocity) == shapes)
            return in_part(as_state(velocity)) if filtered[-1] else velocity

        with filtering_fields(of_velocity):
            state, output = checked_step(model, in_part(state), key, now)
        if model.time_step() is not None and not (filtered and all(filtered)):
            raise ValueError(
                "part= must hold the other coordinates within each step, which it can do only without a dt, or for a "
                "vector field of the whole state; write this model as a Flow"
            )
        return in_part(state), output


class Transverse(Restriction):
    """The orbit is held on an invariant manifold, and tangent vectors keep only what leads away from it."""

    project: Callable[[State], State]

    def step(self, model: Model, state: State, key: Key[Array, ""], now: Count) -> tuple[State, Output]:
        state, output = checked_step(model, state, key, now)
        held = _projected(self.project, state)
        across = coordinates(state) - held
        return with_coordinates(state, lax.stop_gradient(held) + (across - lax.stop_gradient(across))), output


def restriction_of(
    plan: Plan, group: Group, part: Part | None, project: Callable[[State], State] | None
) -> Restriction | None:
    """Return the restriction that was asked for, once it has been tried on the group's first start."""
    if part is None and project is None:
        return None
    with precision(plan.dtype), captures.with_present_arrays((part, project)):
        model, given, key = with_array_parameters(group.model), plan.given_states(group), jax.random.key(0)
        state = as_state(model.init(key) if given is None else jax.tree.map(lambda leaf: leaf[0], given))
        return _transverse(model, state, project) if project else _conditional(state, part)  # type: ignore[arg-type]


def _conditional(state: State, part: Part) -> Conditional:
    dimension = dimension_of(state)
    if not callable(part):
        if isinstance(part, str) or not np.iterable(part):
            raise TypeError(f"part must be a function of the state, or a list of coordinates, not {part!r}")
        places = [checks.integer("each coordinate of part", place, 0, dimension - 1) for place in part]
    else:
        numbers = np.arange(dimension, dtype=float)
        chosen, squares = (
            np.concatenate([np.zeros(0), *_floats_of(part(with_coordinates(state, jnp.asarray(marks))))])
            for marks in (numbers + 1, -np.sqrt(numbers + 2))
        )
        if not np.isin(chosen, numbers + 1).all() or not np.allclose(squares, -np.sqrt(chosen + 1)):
            raise ValueError(
                "part must pick entries of the state, as lambda state: state[1:] does, and compute nothing"
            )
        places = (chosen - 1).astype(int).tolist()
    if not places:
        raise ValueError("part picks none of the state's floats")
    return Conditional(len(set(places)), tuple(sorted(set(places))))


def _floats_of(tree: Any) -> list[Float[np.ndarray, " entries"]]:
    leaves = [np.ravel(leaf) for leaf in jax.tree.leaves(tree)]
    parts = [
        (leaf.real, leaf.imag) if leaf.dtype.kind == "c" else (leaf,) for leaf in leaves if leaf.dtype.kind in "fc"
    ]
    return [part for both in parts for part in both]


def _transverse(model: Model, state: State, project: Callable[[State], State]) -> Transverse:
    @jax.jit
    def tried(state: State) -> tuple[Array, ...]:
        def onto(point: Point) -> Point:
            return _projected(project, with_coordinates(state, point))

        point = onto(coordinates(state))
        moved = coordinates(checked_step(model, with_coordinates(state, point), jax.random.key(0))[0])
        # The trace of a projection is its rank.
        return point, onto(point), moved, onto(moved), jnp.trace(jax.jacfwd(onto)(point))

    point, again, moved, held, rank = map(np.asarray, tried(state))
    is_close = functools.partial(
        np.allclose, rtol=0, atol=1e3 * np.finfo(point.dtype).eps * abs(np.r_[point, moved]).max()
    )
    if not is_close(again, point):
        raise ValueError("transverse_to must be a projection: applied to its own result, it must change nothing")
    if not is_close(held, moved):
        raise ValueError(
            f"the manifold of transverse_to is not invariant: one step from it ends {abs(held - moved).max():.2g} away"
        )
    if (dimension := len(point) - round(float(rank))) < 1:
        raise ValueError("transverse_to leaves every state as it is, so no direction leads away from its manifold")
    return Transverse(dimension, project)


def _projected(project: Callable[[State], State], state: State) -> Point:
    result = project(state)
    result = as_state(jnp.asarray(result) if isinstance(state, jax.Array) else result)
    require_shapes("the result of transverse_to", result, state)
    return coordinates(result)
