"""`periodic_orbits`: a search from many starts, with each orbit reported once."""

import contextlib
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Complex, Float, PyTree

from jaxsim import calls, checks
from jaxsim.analyses.orbits.floquet import log_multipliers
from jaxsim.analyses.orbits.shooting import Loop, Shooting, Solved
from jaxsim.analyses.tangent import aligning_steps, dimension_of, time_unit
from jaxsim.core import tracing
from jaxsim.core.contract import START, checked_step, require_model
from jaxsim.core.coordinates import coordinates, with_coordinates
from jaxsim.core.model import Model, State, moving_leaves
from jaxsim.core.traced_model import derivatives
from jaxsim.dynamics.delay import lag_of
from jaxsim.ensemble.groups import Group
from jaxsim.ensemble.plan import Keywords, Plan, plan_run
from jaxsim.memory import require_room
from jaxsim.numerics.keys import Streams, replica_key
from jaxsim.numerics.precision import as_state, precision, with_array_parameters

MAX_STEPS = 100_000
SEGMENTS = 16
"""The number of segments in a flow's loop. Each step of a map is a segment."""

SPREAD = 1.5
"""A flow's orbits are sought within this factor of the given period."""

LAPS = 50
BATCH_BYTES = 2**27


class Orbit(NamedTuple):
    """A periodic orbit."""

    period: float
    """The period in steps, or for a flow in time."""
    states: State
    """The state at each step, along axis 0. They can be the `initial_states` of any run."""
    points: Float[np.ndarray, "steps dimension"]
    """The states as coordinates, in the order of `jacobian`."""
    multipliers: Complex[np.ndarray, " dimension"]
    """The Floquet multipliers, by descending modulus. A flow has one of 1, along its orbit."""
    exponents: Float[np.ndarray, " dimension"]
    """The orbit's Lyapunov exponents: ln|multiplier| over the period."""
    stable: bool
    """Whether all multipliers, but for a flow's 1, lie within the unit circle."""
    isolated: bool
    """Whether the orbit has no further multiplier of 1, as it would in a continuous family or at a bifurcation."""


@calls.explains_keywords()
def periodic_orbits(
    model: Model,
    period: float,
    *,
    replicas: int | None = None,
    burn_in: int | None = None,
    seed: int = 0,
    initial_states: State | None = None,
) -> list[Orbit]:
    """Return the periodic orbits, stable or not, that Newton's method finds from many starts, in float64.

    Each comes once: shifts, and repeats of a shorter orbit, are removed. No search can promise to find all.

    Args:
        period: the least period of a map's orbits. For a flow, a time: orbits are sought within a factor 1.5 of it,
            and 0 asks for the equilibria, whose multipliers are those of one step. For a forced flow, a whole
            number of its periods, as a time; each orbit then has a point for each of those.
        replicas: the starts, 256 by default. Each gives several guesses: its own first lap, its closest return
            after the burn-in and, for a map, points drawn from all laps or scattered up to ten times as far out.

    >>> import jaxsim as js
    >>> (orbit,) = js.periodic_orbits(js.models.Logistic(r=3.2), 2)
    >>> orbit.points.round(4).tolist(), orbit.multipliers.round(4).tolist(), orbit.stable
    ([[0.513], [0.7995]], [(0.16+0j)], True)
    """
    require_model(model)
    if not model._follows_dt():
        raise ValueError("a flow's period is found by stretching its steps, so the step must take the argument dt")
    keywords = Keywords(replicas=replicas, burn_in=burn_in, seed=seed, initial_states=initial_states, dtype="float64")
    if model._is_timed():
        return _forced_orbits(model, period, keywords)
    plan = plan_run(model, 1, keywords, aligning_steps)
    shape = _shape(model, period)
    with precision("float64"), _under_code_of(plan.groups[0]):
        arrays = with_array_parameters(model)
        states = _starts(plan, arrays)
        shooting = Shooting(arrays, jax.tree.map(lambda leaf: leaf[0], states), *shape)
        _require_searchable(shooting, plan.groups[0])
        # Where the steps do not divide a flow's period, the stretch makes up for it.
        middle = math.log(period / (shape[0] * shape[1] * time_unit(model))) if shooting.timed else 0
        starts = np.asarray(jax.vmap(coordinates)(states))
        solved = _each(Shooting.solve, shooting, _guesses(shooting, plan, starts, middle))

        size = np.maximum(abs(solved.loop.points).max((1, 2)), 1e-3 * (np.median(abs(starts).max(1)) or 1))
        closed = (solved.residual <= 1e-12 * size) & (abs(solved.loop.stretch - middle) <= math.log(SPREAD))
        solved, size = jax.tree.map(lambda leaf: leaf[closed & np.isfinite(size)], (solved, size))
        kept = (_distinct_loops if shooting.timed else _distinct_cycles)(shooting, solved, size) if size.size else []
        if not kept:
            return []
        solved = jax.tree.map(lambda leaf: leaf[np.array(kept)], solved)
        jacobians, paths = (_each(part, shooting, solved.loop) for part in (Shooting.jacobians, Shooting.path))
        orbits = [
            _orbit(shooting, path, logarithms, float(time_unit(model)) * math.exp(stretch), period == 0)
            for path, logarithms, stretch in zip(paths, log_multipliers(jacobians), solved.loop.stretch, strict=True)
        ]
    return sorted(orbits, key=lambda orbit: (round(orbit.period, 6), *orbit.points[0]))


def _forced_orbits(model: Model, period: float, keywords: Keywords) -> list[Orbit]:
    """Return the periodic orbits of a forced flow, which are those of its stroboscopic map."""
    if (cycle := model._period()) is None or (dt := model.time_step()) is None or lag_of(model) is not None:
        raise ValueError("a model that reads the time has periodic orbits only as a flow with a period, and no delay")
    laps, steps = round(checks.real("period", period, 0) / cycle.length), math.ceil(cycle.length / dt - 1e-9)
    if not laps or not math.isclose(laps * cycle.length, period, rel_tol=1e-3):
        raise ValueError(f"period must be a multiple of the force's, which is {cycle.length:.6g}; not {period:.6g}")
    burn_in = math.ceil((aligning_steps(model) if keywords["burn_in"] is None else keywords["burn_in"]) / steps)
    given: Any = {name: keywords[name] for name in ("replicas", "seed", "initial_states")}  # type: ignore[literal-required]
    orbits = periodic_orbits(
        _Stroboscope(model.replace(dt=cycle.length / steps), steps), laps, burn_in=burn_in, **given
    )
    return [orbit._replace(period=laps * cycle.length, exponents=orbit.exponents / cycle.length) for orbit in orbits]


class _Stroboscope(Model):
    flow: Model
    steps: int

    @property
    def start(self) -> Any:
        return getattr(self.flow, "start", True)

    def init(self, key: jax.Array) -> State:
        return self.flow.init(key)

    def step(self, state: State, key: jax.Array) -> tuple[State, State]:
        state = jax.lax.fori_loop(
            0, self.steps, lambda taken, current: checked_step(self.flow, current, key, START.plus(taken))[0], state
        )
        return state, state


def _shape(model: Model, period: float) -> tuple[int, int, bool]:
    """Return the number of segments, the steps of each, and whether the period is unknown."""
    if (dt := model.time_step()) is None:
        return checks.integer("period", period, 1, MAX_STEPS), 1, False
    if checks.real("period", period, 0, MAX_STEPS * dt) == 0:
        return 1, 1, False
    if lag_of(model) is not None:
        raise ValueError(
            "periodic_orbits stretches a flow's time step, which a delay forbids; period 0 finds equilibria"
        )
    return SEGMENTS, math.ceil(SPREAD * period / dt / SEGMENTS), True


def _under_code_of(group: Group) -> contextlib.AbstractContextManager:
    """Return a context within which compiled code is found only for the model's present step and derivative."""
    return tracing.under(group.code and (group.code, derivatives(group.traced.step)))


def _starts(plan: Plan, model: Model) -> State:
    if (given := plan.given_states(plan.groups[0])) is not None:
        return as_state(given)
    keys = jax.vmap(lambda index: replica_key(plan.seed, index))(jnp.arange(plan.replicas))
    return _drawn(model, keys)


@eqx.filter_jit
def _drawn(model: Model, keys: jax.Array) -> State:
    return as_state(jax.vmap(lambda key: model.init(Streams.of(key).start))(keys))


def _require_searchable(shooting: Shooting, group: Group) -> None:
    model, state = shooting.model, shooting.template
    dimension = dimension_of(state)
    if not all(jnp.issubdtype(leaf.dtype, jnp.inexact) for leaf in moving_leaves(state)):
        raise ValueError("periodic_orbits needs a state of floats alone; for a discrete model, use find_cycles")
    if group.traced.is_random():
        raise ValueError(f"{model.label()} draws random numbers in its step, so it has no periodic orbits")
    require_room(_loop_bytes(shooting), f"{shooting.segments} Jacobians of {dimension} rows", "the period or the size")


def _loop_bytes(shooting: Shooting) -> int:
    dimension = dimension_of(shooting.template)
    return 8 * shooting.segments * dimension * (3 * dimension + 16 + shooting.steps * (1 + dimension))


def _guesses(shooting: Shooting, plan: Plan, starts: Float[np.ndarray, "starts dimension"], middle: float) -> Loop:
    random = np.random.default_rng(plan.seed)
    widest = math.log(SPREAD) if shooting.timed else 0.0
    spread = widest * random.uniform(-1, 1, len(starts))

    def laps(stretches: np.ndarray, burn_in: int, count: int) -> Loop:
        return _each(Shooting.guess, shooting, starts, stretches, *(np.full(len(starts), n) for n in (burn_in, count)))

    first, closest = laps(np.full(len(starts), middle), 0, 1), laps(middle + spread, plan.burn_in, LAPS)
    if shooting.timed:
        others = [laps(middle - spread, plan.burn_in, LAPS // 10)]
    else:
        pool = np.concatenate([first.points, closest.points]).reshape(-1, starts.shape[1])
        drawn = random.choice(pool, first.points.shape[:2])
        scattered = drawn * random.standard_normal(drawn.shape) * 10 ** random.uniform(0, 1, (len(drawn), 1, 1))
        others = [Loop(jnp.asarray(points), first.stretch) for points in (drawn, scattered)]
    return jax.tree.map(lambda *parts: np.concatenate(parts), first, closest, *others)


@eqx.filter_jit
def _mapped(function: Callable[..., Any], shooting: Shooting, arguments: PyTree) -> PyTree:
    return jax.vmap(lambda row: function(shooting, *row))(arguments)


def _each(function: Callable[..., Any], shooting: Shooting, *arguments: PyTree) -> PyTree:
    """Return `function(shooting, *arguments)` for each row. Rows go in groups that fit memory and have few sizes."""
    count = len(jax.tree.leaves(arguments)[0])
    width = min(max(BATCH_BYTES // _loop_bytes(shooting), 1), 16 if count <= 64 else 256)
    parts = []
    for first in range(0, count, width):
        rows = np.minimum(first + np.arange(width), count - 1)
        parts.append(_mapped(function, shooting, jax.tree.map(lambda leaf: leaf[rows], arguments)))  # noqa: B023
    return jax.tree.map(lambda *leaves: np.concatenate(leaves)[:count], *parts)


def _first_of_each(left: Bool[np.ndarray, " loops"], solved: Solved, same: Callable[[int], np.ndarray]) -> list[int]:
    kept = []
    for index in np.argsort(solved.residual, kind="stable"):
        if left[index]:
            kept.append(int(index))
            left = left & ~same(index)
    return kept


def _distinct_cycles(shooting: Shooting, solved: Any, size: Float[np.ndarray, " loops"]) -> list[int]:
    """Return the index of one loop for each orbit of a map that repeats no shorter one.

    Orbits are the same if they share a point, to within what the arithmetic can locate. On a cut such as that of
    `mod 1`, a point has two names. So each is known by the image of a close neighbour.
    """
    direction = np.random.default_rng(0).uniform(0.5, 1, (1, solved.loop.points.shape[2]))
    points = _each(Shooting.images, shooting, solved.loop, 1e-10 * size[:, None] * direction)
    points = np.where(np.isfinite(points), points, np.roll(solved.loop.points, -1, 1))
    size = np.maximum(size, abs(points).max((1, 2)))
    # Near a bifurcation a shorter orbit solves the equations, within rounding, over a wide range.
    slack = np.maximum(solved.residual / size, 1e-15) / np.maximum(solved.margin, 1e-300)
    tolerance = size * np.clip(100 * slack, 1e-8, 1e-3)
    prime = (abs(points[:, 1:] - points[:, :1]).max(2) > tolerance[:, None]).all(1)

    def same(index: int) -> np.ndarray:
        return abs(points[:, :1] - points[index][None]).max(2).min(1) <= np.maximum(tolerance, tolerance[index])

    return _first_of_each(prime, solved, same)


def _distinct_loops(shooting: Shooting, solved: Any, size: Float[np.ndarray, " loops"]) -> list[int]:
    """Return the index of one loop for each orbit of a flow that is no point and repeats no shorter one.

    Orbits are the same if they agree in period, and the points of one lie on the other.
    """
    paths = _each(Shooting.path, shooting, solved.loop)
    centred = paths - paths.mean(1, keepdims=True)
    extent = abs(centred).max((1, 2))
    # An orbit that is run k times has only every k-th harmonic.
    power = (abs(np.fft.rfft(centred, axis=1)) ** 2).sum(2)
    harmonics = np.arange(power.shape[1])
    repeated = [power[:, harmonics % k != 0].sum(1) < 1e-8 * power.sum(1) for k in range(2, power.shape[1])]
    prime = (extent > 1e-4 * size) & ~np.any(repeated, 0)

    def same(index: int) -> np.ndarray:
        alike, path = abs(solved.loop.stretch - solved.loop.stretch[index]) <= 1e-4, paths[index]
        chords = np.roll(path, -1, 0) - path
        bulge = np.linalg.norm(chords - np.roll(chords, 1, 0), axis=1).max() / 4 + 1e-4 * extent[index]
        for other in np.flatnonzero(alike):
            offsets = solved.loop.points[other][:, None] - path
            along = np.clip((offsets * chords).sum(2) / (chords**2).sum(1), 0, 1)
            alike[other] = np.linalg.norm(offsets - along[..., None] * chords, axis=2).min(1).max() <= bulge
        return alike

    return _first_of_each(prime, solved, same)


def _orbit(shooting: Shooting, path: np.ndarray, logarithms: np.ndarray, dt: float, at_rest: bool) -> Orbit:
    path = np.roll(path, -np.lexsort(path.T[::-1])[0], 0)
    duration, multipliers = len(path) * dt, np.exp(logarithms)
    multipliers.imag[abs(logarithms.imag) == np.pi] = 0
    others = np.delete(multipliers, np.argmin(abs(multipliers - 1))) if shooting.timed else multipliers
    states = jax.tree.map(np.asarray, jax.vmap(lambda point: with_coordinates(shooting.template, point))(path))
    period = 0 if at_rest else len(path) if shooting.model.time_step() is None else duration
    stable, isolated = (abs(others) < 1 - 1e-9).all(), (abs(others - 1) > 1e-7).all()
    return Orbit(period, states, path, multipliers, logarithms.real / duration, bool(stable), bool(isolated))
