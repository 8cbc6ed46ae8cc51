"""Witnesses: a few replicas whose steps are taken again in float64 on the host, by one small compiled program."""

import concurrent.futures
import copy
import dataclasses
import functools
import math
import operator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxsim.core import tracing
from jaxsim.core.contract import checked_step
from jaxsim.core.coordinates import coordinate_count, coordinates, with_coordinates
from jaxsim.core.digests import Fingerprint
from jaxsim.core.model import Model, State, moving_leaves
from jaxsim.core.tracing import Form
from jaxsim.diagnostics.widening import in_float64
from jaxsim.dynamics.delay import lag_of
from jaxsim.dynamics.retaking import Retake, retaker_of
from jaxsim.ensemble.groups import Group
from jaxsim.ensemble.plan import DECIDING, Plan
from jaxsim.execute.compiling import QUICKLY, Compiled, host_device
from jaxsim.execute.cpu import cores
from jaxsim.memory import tree_bytes
from jaxsim.numerics.keys import GENERATOR, is_key
from jaxsim.numerics.precision import precision, with_array_parameters, with_host_parameters
from jaxsim.numerics.wide import Count

BURST = 16
"""The most steps that one call of the compiled program takes."""

MOST_THREADS = 4
"""More would only wait for Python's lock."""

MOST_BYTES = 2**19
"""The most bytes that the states of all witnesses may take, although there is always one witness."""

MOST_COORDINATES = 2**11
"""The most coordinates that one point's witnesses may have together, although this always allows two witnesses."""

Points = Float[np.ndarray, "rows dimension"]
Trail = Float[np.ndarray, "steps rows dimension"]
Rows = Int[np.ndarray, " rows"]


class Pace(NamedTuple):
    """How steps are taken. All of it is data, so that one program serves."""

    dt: Any = 1.0
    """The factor of a flow's time step."""
    rounded: Any = False
    """Whether each step begins from the last one's result in the run's precision."""
    periods: Any = 0.0
    """The number of periods by which the time begins later."""
    parts: Any = 1
    """The number of parts in which the first step is taken, in a model that has a retaker."""
    loudness: Any = 1.0
    """The factor of the noise, in a model that has a retaker."""


class Witnesses(NamedTuple):
    lanes: Int[np.ndarray, " witnesses"]
    starts: State
    ends: State

    def sizes(self) -> Float[np.ndarray, " witnesses"]:
        """Return the size of each one's largest coordinate, at the start or at the end."""
        return np.fmax(*(abs(_coordinates(states)).max(1) for states in (self.starts, self.ends)))


def witness_lanes(plan: Plan, group: Group) -> Int[np.ndarray, " witnesses"]:
    """Return the lanes of the witnesses.

    A point has up to 32, and fewer in a long sweep. Past 1024 points, only some have one.
    """
    if not plan.check or not (count := coordinate_count(group.state)):
        return np.zeros(0, int)
    most = max(min(MOST_BYTES // tree_bytes(group.state), 1024), 1)
    points = np.linspace(0, len(group.points) - 1, min(len(group.points), most)).astype(int)
    among = min(plan.replicas, DECIDING * plan.repeats)
    per_point = max(min(min(most, 256) // len(points), 32, among, max(MOST_COORDINATES // count, 2)), 1)
    return (points[:, None] * plan.replicas + np.linspace(0, among - 1, per_point).astype(int)).ravel()


class Replay:
    """A stepper for rows of coordinates. Each row has a witness as its `owner`, whose model and integers it uses."""

    def __init__(self, plan: Plan, group: Group, witnesses: Witnesses) -> None:
        self.plan, self.group, self.points = plan, group, witnesses.lanes // plan.replicas
        self.dimension = coordinate_count(group.state)
        self.now = plan.elapsed + plan.burn_in + plan.steps
        """The count of steps at which each trail begins."""
        self.retakes, self.has_past = retaker_of(group.model) is not None, lag_of(group.model) is not None
        self.rows = 2 ** int(np.clip(math.log2(2**12 / self.dimension), 1, 8))
        """So many rows cost little more than one, unless their steps are as dear as those with noise."""
        self.width = min(self.rows, 32) if self.retakes and not self.has_past else self.rows
        self.starts, self.ends = map(_coordinates, witnesses[1:])
        self._leaves = [
            leaf.astype(np.result_type(leaf, float)) if leaf.dtype.kind in "fc" else leaf
            for leaf in jax.tree.leaves(witnesses.ends)
        ]
        leaves, structure = jax.tree.flatten(group.state)
        self._common = tracing.data_of(group.unswept)
        with precision(plan.dtype):
            self._swept = with_host_parameters(group.swept)
            state = _StateForm(structure, tuple(map(_generator, leaves)))
            self._burst = _compiled(Form.of(group.unswept), state, group.code, plan.dtype)

    def at(self, now: int) -> "Replay":
        twin = copy.copy(self)
        twin.now = max(now, 0)
        return twin

    def at_start(self) -> "Replay":
        """Return a copy that goes on from the starts, as if the run had taken no step."""
        twin = self.at(self.plan.elapsed)
        twin.ends = self.starts
        return twin

    def trail(
        self, points: Points, owners: Rows, steps: int, noises: Rows | None = None, later: Any = 0.0, **pace: Any
    ) -> Trail:
        """Return the coordinates after each of so many steps, at a `Pace`.

        By default, each owner has one noise. Each row's time begins `later` than the replay's, by so many steps.
        """
        later = np.broadcast_to(np.asarray(later, float), len(points))
        trail = np.empty((BURST * math.ceil(steps / BURST), *points.shape))
        given = Pace(**pace)
        given = given._replace(rounded=given.rounded and self.plan.dtype == "float32")
        settings = Pace(*(np.asarray(value, type(usual)) for value, usual in zip(given, Pace(), strict=True)))
        end, device = Count.of(self.now), host_device()

        def fill(first: int) -> None:
            rows = np.minimum(np.arange(first, first + self.width), len(points) - 1)
            swept = jax.tree.map(operator.itemgetter(self.points[owners[rows]]), self._swept)
            seeds = (owners if noises is None else noises)[rows].astype(np.uint32) << 16
            carry = points[rows], [leaf[owners[rows]] for leaf in self._leaves], seeds, later[rows]
            with precision("float64"), jax.default_device(device):
                for taken in range(0, steps, BURST):
                    span = np.array([taken, min(steps - taken, BURST)])
                    carry, burst = self._burst(device, carry, self._common, swept, end, span, settings)
                    place = trail[taken : taken + BURST, first : first + self.width]
                    place[:] = np.asarray(burst)[:, : place.shape[1]]

        with concurrent.futures.ThreadPoolExecutor(min(cores(), MOST_THREADS)) as pool:
            list(pool.map(fill, range(0, len(points), self.width)))
        return trail[:steps]

    def step_in_parts(
        self, points: Points, owners: Rows, parts: int, loudness: float, alike: int = 1, later: Any = 0.0
    ) -> Points:
        """Return the coordinates after one step of a flow, taken in so many parts.

        Each run of `alike` rows has one noise, whatever the parts.
        """
        if self.retakes:
            return self.trail(
                points, owners, 1, np.arange(len(points)) // alike, later, parts=parts, loudness=loudness
            )[0]
        return self.trail(points, owners, parts, later=later, dt=1 / parts)[-1]

    def affordable(self, rows: int, least: int, most: int) -> int:
        """Return a number of steps for which a trail of so many rows is short beside the run, and small in memory."""
        plan, filled = self.plan, self.rows * math.ceil(rows / self.rows)
        work = len(self.group.points) * min(plan.replicas, DECIDING) * (plan.burn_in + plan.steps)
        return max(min(work // filled // 512, 2**22 // (rows * self.dimension), most), least)

    def in_own_precision(self, values: np.ndarray) -> np.ndarray:
        return values.astype(self.plan.dtype).astype(float)

    def scales(self, owners: Rows) -> Float[np.ndarray, "rows 1"]:
        """Return the size of each owner's coordinates: at the end, or at the start if they have since vanished."""
        start, end = (abs(points[owners]).max(1, keepdims=True) for points in (self.starts, self.ends))
        return np.where(end > 1e-4 * start, end, np.where(start > 0, start, 1))

    def shares(self, flags: Bool[np.ndarray, " rows"], owners: Rows) -> Float[np.ndarray, " points"]:
        """Return, for each point, the share of its rows for which the flag holds."""
        return self.totals(flags, owners) / np.maximum(self.totals(np.ones(len(owners)), owners), 1)

    def totals(self, values: Float[np.ndarray, "rows ..."], owners: Rows) -> Float[np.ndarray, "points ..."]:
        sums = np.zeros((len(self.group.points), *values.shape[1:]))
        np.add.at(sums, self.points[owners], values)
        return sums


@dataclasses.dataclass(frozen=True)
class _StateForm:
    """The form of a state whose leaves travel as plain arrays."""

    structure: Any
    generators: tuple[str | None, ...]
    """The generator of each leaf that is a random key."""

    def state(self, leaves: list[Array]) -> State:
        pairs = zip(leaves, self.generators, strict=True)
        keyed = [leaf if impl is None else jax.random.wrap_key_data(leaf, impl=impl) for leaf, impl in pairs]
        return jax.tree.unflatten(self.structure, keyed)


def _burst(
    unswept: Form,
    form: _StateForm,
    carry: PyTree,
    common: list[Array],
    swept: Model,
    end: Count,
    span: Int[Array, " 2"],
    pace: Pace,
) -> PyTree:
    shared, (taken, count) = unswept.filled(common), span

    def in_lane(swept: Model, carry: PyTree) -> PyTree:
        model = with_array_parameters(eqx.combine(swept, shared))
        time = model._time_at(end) + (0 if (period := model._period()) is None else pace.periods * period.length)
        time += 0 if model.time_step() is None else carry[-1] * model.time_step()
        if period is not None and model.time_step() is not None:  # The whole periods that were asked for stay.
            time = (time - pace.periods * period.length) % period.length + pace.periods * period.length
        if (dt := model.time_step()) is not None and lag_of(model) is None:
            model = model.replace(dt=dt * pace.dt)

        def step(turn: Array, carry: PyTree) -> PyTree:
            (point, leaves, seed, later), trail = carry
            key = jax.random.wrap_key_data(jnp.stack([seed, seed]), impl=GENERATOR)
            state = with_coordinates(form.state(leaves), point)
            now = time + (taken + turn) * (1 if dt is None else dt * pace.dt)
            if (retaken := retaker_of(model)) is None:
                state, _ = checked_step(model, state, key, now)
            else:
                state = retaken(state, key, now, Retake(jnp.where(turn == 0, pace.parts, 1), pace.loudness))
            point = coordinates(state)
            leaves = [jax.random.key_data(leaf) if is_key(leaf) else leaf for leaf in jax.tree.leaves(state)]
            rounded = jnp.where(pace.rounded, lax.reduce_precision(point, 8, 23), point)
            return (rounded, leaves, seed + 1, later), lax.dynamic_update_index_in_dim(trail, point, turn, 0)

        return lax.fori_loop(0, count, step, (carry, jnp.zeros((BURST, len(carry[0])))))

    return jax.vmap(in_lane, out_axes=(0, 1))(swept, carry)


@tracing.cached_as_by_jax
def _compiled(form: Form, state: _StateForm, code: Fingerprint | None, dtype: str) -> Compiled:
    """Return `_burst` in float64, for models of this form and code."""

    def burst(*arguments: PyTree) -> PyTree:
        with tracing.under(code):
            return in_float64(functools.partial(_burst, form, state), dtype, *arguments)

    return Compiled(burst, "float64", QUICKLY)


def _generator(like: jax.ShapeDtypeStruct) -> str | None:
    found: list[Any] = []
    if is_key(like):
        jax.eval_shape(lambda key: found.append(jax.random.key_impl(key)), like)
    return next(iter(found), None)


def _coordinates(states: State) -> Points:
    leaves = [leaf.reshape(len(leaf), -1) for leaf in moving_leaves(states) if leaf.dtype.kind in "fc"]
    parts = [part for leaf in leaves for part in ((leaf.real, leaf.imag) if leaf.dtype.kind == "c" else (leaf,))]
    return np.hstack(parts, dtype=float)
