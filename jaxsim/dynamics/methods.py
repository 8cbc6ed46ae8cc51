"""Single steps of the methods that integrate a flow. All are of the fourth order."""

import contextlib
import contextvars
import itertools
import math
from collections.abc import Callable, Iterator

import jax
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from jaxsim import checks
from jaxsim.core.model import State, is_quenched

Duration = Float[ArrayLike, ""]
Field = Callable[[State, float], State]
"""A vector field that gets the state, and the part of the step that has passed."""

Substeps = int | Int[Array, ""] | None
"""Into how many equal parts a step is cut. None leaves that to the drivers, and means 1 to anything else."""

_XI, _LAMBDA, _CHI = 0.1786178958448091, -0.2123418310626054, -0.06626458266981849
DRIFTS = _XI, _CHI, 1 - 2 * (_CHI + _XI), _CHI, _XI
KICKS = 0.5 - _LAMBDA, _LAMBDA, _LAMBDA, 0.5 - _LAMBDA

ITERATIONS, NODE = 12, math.sqrt(3) / 6

_FILTER = contextvars.ContextVar[Callable[[State], State] | None]("filter", default=None)


def moved(state: State, time: Duration, velocity: State) -> State:
    """Return `state + time * velocity`. Quenched parts stay as they are."""
    return jax.tree.map(lambda x, v: x if is_quenched(x) else x + time * v, state, velocity, is_leaf=is_quenched)


def checked_substeps(substeps: int | None) -> int | None:
    return None if substeps is None else checks.integer("substeps", substeps, 1, 2**20)


@contextlib.contextmanager
def filtering_fields(change: Callable[[State], State]) -> Iterator[None]:
    """Within this context, each velocity that a method gets from its field passes through this function first."""
    token = _FILTER.set(change)
    try:
        yield
    finally:
        _FILTER.reset(token)


def _filtered(field: Field) -> Field:
    if (change := _FILTER.get()) is None:
        return field
    return lambda state, part: change(field(state, part))


def in_substeps(
    method: Callable[[Field, State, Duration], State], field: Field, state: State, dt: Duration, substeps: Substeps
) -> State:
    """Advance by `dt`, in so many equal steps of the method."""
    field = _filtered(field)
    if substeps is None or (isinstance(substeps, int) and substeps == 1):
        return method(field, state, dt)
    return lax.fori_loop(
        0, substeps, lambda done, x: method(within_part(field, done, substeps), x, dt / substeps), state
    )


def runge_kutta(field: Callable[[State], State], state: State, dt: Duration, substeps: Substeps = None) -> State:
    """Advance by `dt` with the classical Runge-Kutta method."""
    return runge_kutta_in_time(lambda state, part: field(state), state, dt, substeps)


def runge_kutta_in_time(field: Field, state: State, dt: Duration, substeps: Substeps = None) -> State:
    """Advance by `dt` with the classical Runge-Kutta method, in a field that depends on the time."""
    return in_substeps(_runge_kutta_step, field, state, dt, substeps)


def _runge_kutta_step(field: Field, state: State, dt: Duration) -> State:
    total = slope = field(state, 0)
    for part, weight in (0.5, 2), (0.5, 2), (1, 1):
        slope = field(moved(state, part * dt, slope), part)
        total = moved(total, weight, slope)
    return moved(state, dt / 6, total)


def within_part(field: Field, done: Int[Array, ""], parts: int | Int[Array, ""]) -> Field:
    """Return the field during one of a step's equal parts."""
    return lambda state, part: field(state, (1.0 * done + part) / parts)  # type: ignore[arg-type]


def drifts_and_kicks(field: Field, state: State, dt: Duration) -> State:
    """Step (q, p), with q' = f(p) and p' = g(q), by the symplectic splitting of Omelyan, Mryglod and Folk (2002)."""
    q, p = state
    for drift, kick, part in zip(DRIFTS, (*KICKS, 0), itertools.accumulate(DRIFTS), strict=True):
        q = moved(q, drift * dt, field((q, p), part)[0])
        p = moved(p, kick * dt, field((q, p), part)[1]) if kick else p
    return q, p


def gauss_legendre(field: Field, state: State, dt: Duration) -> State:
    """Take one step of the implicit Gauss-Legendre method, which is symplectic for any Hamiltonian.

    Each iteration of its two stages gains a factor of about 0.3 ω dt.
    """

    def improved(_: object, stages: tuple[State, State]) -> tuple[State, State]:
        first, second = stages
        return (
            field(moved(moved(state, dt / 4, first), (1 / 4 - NODE) * dt, second), 1 / 2 - NODE),
            field(moved(moved(state, dt / 4, second), (1 / 4 + NODE) * dt, first), 1 / 2 + NODE),
        )

    first, second = lax.fori_loop(0, ITERATIONS, improved, (field(state, 0),) * 2)
    return moved(state, dt / 2, jax.tree.map(lambda a, b: a + b, first, second))
