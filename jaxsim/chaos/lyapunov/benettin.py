"""Benettin's method, audited by a second frame in coarser arithmetic."""

import functools
import math
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree

from jaxsim.chaos import tangent
from jaxsim.chaos.lyapunov import degenerate, noise
from jaxsim.chaos.lyapunov.orthonormal import Stretch, gram_schmidt, orthonormalise, row_sizes
from jaxsim.chaos.lyapunov.resolution import COARSENESS, Measurement
from jaxsim.chaos.tangent import Frame
from jaxsim.coordinates import coordinate_count
from jaxsim.engine.job import Job, measured_steps
from jaxsim.engine.lanes import Lanes, Replica, Steps
from jaxsim.model import State
from jaxsim.numerics.wide import MAX_STEPS, Clock, Wide

METHODS = ("forward", "jacobian", "two-orbit")

SELDOM, OFTEN = (256, 4096), (64, 509)
"""Unless it is asked to audit every step, the shadow runs for the first steps of each period: so many of so many."""


class Notes(NamedTuple):
    """One replica's notes. In a tile, each has a last axis of lanes, but for the three that all replicas share."""

    frames: Float[Array, "2 vectors dimension"]
    """The frame, and its shadow."""
    total: Wide
    """The sum of the logarithms of each vector's stretch."""
    drift: Wide
    """How far the shadow's sum has moved from it."""
    losses: Wide
    annihilated: Bool[Array, " vectors"]
    doubtful_zero: Bool[Array, " vectors"]
    """The vector's annihilation may have been an underflow, or was not seen by the shadow."""
    audited: Wide
    """The steps that the shadow took."""
    position: Int[Array, ""]
    """Intervals since the last audit began; negative during the burn-in."""
    running: Float[Array, "samples vectors"]
    """The exponents of each window of `sample_every` steps."""
    sample: Int[Array, " 2"]
    """The next row of `running`, and the steps since the last one."""
    mark: Wide | None
    """`total` at the last row."""


_AXES = Notes(*[-1] * len(Notes._fields))._replace(audited=None, position=None, sample=None)  # type: ignore[arg-type]


class Benettin(Job):
    """Pushes `vectors` tangent vectors along each orbit, and orthonormalises them every `interval` steps."""

    vectors: int
    interval: Int[ArrayLike, ""]
    method: str = "forward"
    repeats: int = 2
    """The passes of Gram-Schmidt at each orthonormalisation."""
    audit_all: Bool[ArrayLike, ""] = True
    entrywise: bool = False
    """Whether the shadow's noise follows each entry's own rounding error. That is sound for single steps only."""
    samples: int = 0
    sample_every: Int[ArrayLike, ""] = 1
    audits: tuple[int, int] = eqx.field(default=SELDOM, static=True)
    frames: int | None = eqx.field(default=None, static=True)
    """How many frames to push: 2 with the shadow. By default that is data, so that one compiled body serves both."""

    def chunk(self) -> Steps:
        return self.interval  # type: ignore[return-value]

    def lane_axes(self) -> PyTree:
        return _AXES

    def tangents(self) -> PyTree:
        return Notes(self.method != "two-orbit", *[False] * (len(Notes._fields) - 1))  # type: ignore[arg-type]

    def foreseen(self, measured: int | None, stride: int) -> tuple[dict[str, Any], int]:
        """The shadow runs in each stride that holds an audited interval."""
        interval, strides, shadow = int(self.interval), MAX_STEPS, measured is not None  # type: ignore[arg-type]
        if measured is not None and not self.audit_all:
            window, period = (interval * max(length // interval, 2) for length in self.audits)
            into = measured % period
            shadow = into < window or period - into < stride
            strides = math.ceil((window - into) / stride) if into < window else max((period - into) // stride, 1)
        return {"interval": interval, "frames": 1 + shadow}, strides

    def start(self, lanes: Lanes, states: State) -> Notes:
        def started(replica: Replica, state: State) -> Notes:
            frame, _ = gram_schmidt(
                jax.random.normal(replica.streams.analysis, (self.vectors, coordinate_count(state)))
            )
            return self._blank(frame)._replace(position=jnp.int32(-1))

        return lanes.each(started, states, out_axes=_AXES)

    def restart(self, lanes: Lanes, states: State, notes: Notes) -> Notes:
        return lanes.each(lambda replica, frame: self._blank(frame), notes.frames[0], axes=-1, out_axes=_AXES)

    def advance(self, lanes: Lanes, states: State, notes: Notes, clock: Clock, steps: Steps) -> tuple[State, Notes]:
        one_interval = functools.partial(self._one_interval, clock=clock, steps=steps)
        return lanes.each(one_interval, states, notes, axes=(0, _AXES), out_axes=(0, _AXES))

    def _renewed(
        self, replica: Replica, state: State, frame: Frame, clock: Clock, steps: Steps, shadow: Bool[Array, ""]
    ) -> tuple[State, Frame, tuple[Stretch, Bool[Array, ""]]]:
        """Push a frame through one interval, and orthonormalise it. Also tell whether a row is close to underflow."""
        limits = jnp.finfo(frame.dtype)
        moved, pushed = self._push(
            replica, state, noise.with_scrambled(frame) if self.entrywise else frame, clock, steps, shadow
        )
        frame, scrambled = pushed[: self.vectors], pushed[self.vectors :] if self.entrywise else None
        rows = row_sizes(frame)

        def coarsened() -> Frame:
            return frame + COARSENESS * limits.eps * noise.rounding(frame, rows, scrambled, clock)

        frame, stretch = orthonormalise(
            frame if self.frames == 1 else lax.cond(shadow, coarsened, lambda: frame), rows, self.repeats
        )
        stretch = stretch._replace(logarithms=jnp.where(jnp.isnan(rows).any(), jnp.nan, stretch.logarithms))
        return moved, frame, (stretch, jnp.any((rows > 0) & (rows < limits.tiny**0.5)))

    def _one_interval(
        self, replica: Replica, state: State, notes: Notes, clock: Clock, steps: Steps
    ) -> tuple[State, Notes]:
        window, period = (jnp.maximum(length // self.chunk(), 2) for length in self.audits)
        auditing = (notes.position >= 0) & (self.audit_all | (notes.position < window)) & (self.frames != 1)
        renewed = functools.partial(self._renewed, replica, state, clock=clock, steps=steps)
        moved, frames, (stretch, faint) = _in_turn(
            renewed, state, notes, self.frames or 1 + jnp.asarray(auditing, jnp.int32)
        )
        growth, shadow = stretch.logarithms
        zero = stretch.annihilated[0]
        doubtful = faint[0] | (zero & (jnp.asarray(steps) > 1)) | (auditing & (zero != stretch.annihilated[1]))
        position = jnp.where(self.audit_all, 1, (notes.position + 1) % period)
        notes = notes._replace(
            frames=frames,
            total=notes.total.plus_roughly(growth),
            drift=notes.drift.plus_roughly(jnp.where(auditing & ~zero, shadow - growth, 0)),
            losses=notes.losses.plus_roughly(stretch.lost[0].astype(float)),
            annihilated=notes.annihilated | zero,
            doubtful_zero=notes.doubtful_zero | doubtful,
            audited=notes.audited.plus_roughly(jnp.where(auditing, steps, 0).astype(float)),
            position=jnp.where(notes.position < 0, -1, position).astype(jnp.int32),
        )
        return moved, self._record(notes._replace(total=notes.total.settled()), steps) if self.samples else notes

    def settle(self, lanes: Lanes, notes: Notes) -> Notes:
        return notes._replace(
            **{name: getattr(notes, name).settled() for name in ("total", "drift", "losses", "audited")}
        )

    def finish(self, lanes: Lanes, states: State, notes: Notes, clock: Clock) -> Measurement:
        steps, audited = measured_steps(clock), notes.audited.value()
        bias = notes.drift.value() / audited
        bias += jnp.copysign(jnp.log(jnp.finfo(float).eps) * notes.losses.value() / steps, bias)
        bias = jnp.where(notes.annihilated, jnp.where(notes.doubtful_zero, jnp.inf, 0), bias)
        running, exponents = notes.running[:-1].transpose(2, 0, 1), self._rates(notes, notes.total.value(), steps)
        return Measurement(exponents.T, bias.T, jnp.full((len(running), 1), audited), running)

    def _blank(self, frame: Frame) -> Notes:
        zeros, no = jnp.zeros(len(frame)), jnp.zeros(len(frame), bool)
        total = Wide.zeros_like(zeros)
        return Notes(
            jnp.stack([frame, frame]), total, total, total, no, no, Wide.zeros_like(jnp.zeros(())),
            jnp.int32(0), jnp.zeros((self.samples + 1, *zeros.shape)), jnp.zeros(2, jnp.int32),
            total if self.samples else None,
        )  # fmt: skip

    def _push(
        self, replica: Replica, state: State, frame: Frame, clock: Clock, steps: Steps, shadow: Bool[Array, ""]
    ) -> tuple[State, Frame]:
        if self.method == "two-orbit":
            # A shadow at another distance shows both faults of differences: curvature and cancellation.
            separation = jnp.finfo(frame.dtype).eps ** 0.6 * jnp.where(shadow, 2, 1).astype(frame.dtype)
            return tangent.push_by_differences(replica, state, frame, clock, steps, separation)
        push = tangent.push_forward if self.method == "forward" else tangent.push_by_jacobians
        return push(replica, state, frame, clock, steps)

    def _rates(
        self, notes: Notes, growth: Float[Array, "vectors *lanes"], steps: ArrayLike
    ) -> Float[Array, "vectors *lanes"]:
        return jnp.where(notes.annihilated & ~notes.doubtful_zero, -jnp.inf, growth / steps)

    def _record(self, notes: Notes, steps: Steps) -> Notes:
        row, waited = notes.sample[0], notes.sample[1] + steps
        due = waited == self.sample_every
        estimate = self._rates(notes, jax.tree.map(jnp.subtract, notes.total, notes.mark).value(), waited)
        mark = jax.tree.map(lambda now, then: jnp.where(due, now, then), notes.total, notes.mark)
        running = notes.running.at[jnp.where(due, jnp.minimum(row, self.samples), self.samples)].set(estimate)
        return notes._replace(running=running, sample=jnp.stack([row + due, jnp.where(due, 0, waited)]), mark=mark)


def _in_turn(renewed: Callable[..., PyTree], state: State, notes: Notes, count: Steps) -> PyTree:
    """Renew `count` frames in a loop. The shadow goes first, since an audit starts from the frame as it was."""

    def one_frame(turn: Int[Array, ""], carry: PyTree) -> PyTree:
        (_, frames, findings), index = carry, count - 1 - turn
        start = lax.dynamic_index_in_dim(frames, jnp.where(notes.position == 0, 0, index), keepdims=False)
        moved, *new = renewed(start, shadow=index == 1)
        return moved, *jax.tree.map(
            lambda both, one: lax.dynamic_update_index_in_dim(both, one, index, 0), [frames, findings], new
        )

    zeros, flags = jnp.zeros(notes.frames.shape[:2]), jnp.zeros(notes.frames.shape[:2], bool)
    return lax.fori_loop(0, count, one_frame, (state, notes.frames, (Stretch(zeros, flags, flags), flags[:, 0])))


class Watched(Benettin):
    """It also looks for orbits that collapse and, with `probe`, keeps some Jacobians."""

    probe: bool = False
    marks: ClassVar[int] = 5

    def lane_axes(self) -> PyTree:
        return super().lane_axes(), 0

    def tangents(self) -> PyTree:
        return super().tangents(), False

    def start(self, lanes: Lanes, states: State) -> PyTree:
        return super().start(lanes, states), degenerate.frozen_coordinates(lanes, states, Clock.of(0, 0))

    def advance(self, lanes: Lanes, states: State, notes: PyTree, clock: Clock, steps: Steps) -> PyTree:
        states, inner = super().advance(lanes, states, notes[0], clock, steps)
        return states, (inner, notes[1])

    def settle(self, lanes: Lanes, notes: PyTree) -> PyTree:
        return super().settle(lanes, notes[0]), notes[1]

    def restart(self, lanes: Lanes, states: State, notes: PyTree) -> PyTree:
        return super().restart(lanes, states, notes[0]), notes[1]

    def finish(self, lanes: Lanes, states: State, notes: PyTree, clock: Clock) -> PyTree:
        measured = super().finish(lanes, states, notes[0], clock)
        frozen = degenerate.frozen_coordinates(lanes, states, clock) & ~notes[1]  # Not if it was started there.
        collapsed = degenerate.is_collapsed(frozen, notes[0].frames[0], measured.exponents)
        probe = functools.partial(degenerate.next_jacobians, clock=clock)
        jacobians = lanes.each(probe, states) if self.probe else jnp.zeros(len(collapsed))
        return measured, collapsed, jacobians

    def averages(self, values: PyTree) -> PyTree:
        return values[0].exponents
