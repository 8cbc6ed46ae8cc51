"""The Lyapunov kernel: Benettin's method, audited by a second frame in coarser arithmetic."""

import math
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree

from jaxsim.chaos import tangent
from jaxsim.chaos.lyapunov import degenerate, noise
from jaxsim.chaos.lyapunov.orthonormal import Stretch, orthonormalise, random_frame, row_sizes
from jaxsim.chaos.lyapunov.resolution import COARSENESS, Measurement
from jaxsim.chaos.tangent import Frame
from jaxsim.engine.job import Job, measured_steps
from jaxsim.engine.lanes import Lanes, Steps
from jaxsim.model import State
from jaxsim.numerics.steering import for_kernel
from jaxsim.numerics.wide import MAX_STEPS, Clock, Wide

METHODS = ("forward", "jacobian", "two-orbit")

AUDIT_STEPS, AUDIT_PERIOD = 256, 4096
"""Unless it is asked to audit every step, the shadow runs for the first 256 of every 4096 steps."""


class Notes(NamedTuple):
    frames: Float[Array, "2 vectors dimension lanes"]
    """The frame, and its shadow."""
    total: Wide
    """The sum of the logarithms of each vector's stretch."""
    drift: Wide
    """How far the shadow's sum has moved from it."""
    losses: Wide
    annihilated: Bool[Array, "vectors lanes"]
    doubtful_zero: Bool[Array, "vectors lanes"]
    """The vector's annihilation may have been an underflow, or was not seen by the shadow."""
    audited: Wide
    """The steps that the shadow took."""
    position: Int[Array, ""]
    """Intervals since the last audit began; negative during the burn-in."""
    running: Float[Array, "samples vectors lanes"]
    """The exponents of each window of `sample_every` steps."""
    sample: Int[Array, " 2"]
    """The next row of `running`, and the steps since the last one."""
    mark: Wide | None
    """`total` at the last row."""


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
    frames: int | None = eqx.field(default=None, static=True)
    """How many frames to push: 2 with the shadow. By default that is data, so that one compiled body serves both."""

    def chunk(self) -> Steps:
        return self.interval  # type: ignore[return-value]

    def lane_axes(self) -> PyTree:
        return Notes(*[-1] * len(Notes._fields))._replace(audited=None, position=None, sample=None)  # type: ignore[arg-type]

    def foreseen(self, measured: int | None, stride: int) -> tuple[dict[str, Any], int]:
        """The shadow runs in each stride that holds an audited interval."""
        interval, strides, shadow = int(self.interval), MAX_STEPS, measured is not None  # type: ignore[arg-type]
        if measured is not None and not self.audit_all:
            window, period = (interval * max(length // interval, 2) for length in (AUDIT_STEPS, AUDIT_PERIOD))
            into = measured % period
            shadow = into < window or period - into < stride
            strides = math.ceil((window - into) / stride) if into < window else max((period - into) // stride, 1)
        return {"interval": interval, "frames": 1 + shadow}, strides

    def start(self, lanes: Lanes, states: State) -> Notes:
        shape = self.vectors, len(tangent.points_of(states))
        frame = random_frame(jax.vmap(lambda key: jax.random.normal(key, shape), out_axes=2)(lanes.streams.analysis))
        return self._blank(frame)._replace(position=jnp.int32(-1))

    def restart(self, lanes: Lanes, states: State, notes: Notes) -> Notes:
        return self._blank(notes.frames[0])

    def advance(self, lanes: Lanes, states: State, notes: Notes, clock: Clock, steps: Steps) -> tuple[State, Notes]:
        window, period = (jnp.maximum(length // self.chunk(), 2) for length in (AUDIT_STEPS, AUDIT_PERIOD))
        auditing = (notes.position >= 0) & (self.audit_all | (notes.position < window)) & (self.frames != 1)

        def renewed(frame: Frame, shadow: Bool[Array, ""]) -> PyTree:
            limits = jnp.finfo(frame.dtype)
            frame = noise.with_scrambled(frame) if self.entrywise else frame
            moved, pushed = self._push(lanes, states, frame, clock, steps, shadow)
            frame, scrambled = pushed[: self.vectors], pushed[self.vectors :] if self.entrywise else None
            sizes = row_sizes(frame)
            if self.frames != 1:
                frame += jnp.where(shadow, COARSENESS * limits.eps, 0) * noise.rounding(frame, scrambled, clock)
            frame, stretch = orthonormalise(frame, self.repeats)
            stretch = stretch._replace(logarithms=jnp.where(jnp.isnan(sizes).any(0)[None], jnp.nan, stretch.logarithms))
            return moved, frame, (stretch, jnp.any((sizes > 0) & (sizes < limits.tiny**0.5), 0))

        # A kernel could not keep a frame in registers if it chose it by an index.
        if (count := 2 if for_kernel() and notes.frames.size <= 64 else self.frames) is None:
            moved, frames, (stretch, faint) = _in_turn(renewed, states, notes, 1 + jnp.asarray(auditing, jnp.int32))
        else:
            moved, frames, (stretch, faint) = _at_once(renewed, notes, count)
        growth, shadow = stretch.logarithms[0], stretch.logarithms[-1]
        zero = stretch.annihilated[0]
        doubtful = faint[:1] | (zero & (jnp.asarray(steps) > 1)) | (auditing & (zero != stretch.annihilated[-1]))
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
        zeros, no = jnp.zeros_like(frame[:, 0]), jnp.zeros_like(frame[:, 0], bool)
        total = Wide.zeros_like(zeros)
        return Notes(
            jnp.stack([frame, frame]), total, total, total, no, no, Wide.zeros_like(jnp.zeros(())),
            jnp.int32(0), jnp.zeros((self.samples + 1, *zeros.shape)), jnp.zeros(2, jnp.int32),
            total if self.samples else None,
        )  # fmt: skip

    def _push(
        self, lanes: Lanes, states: State, frame: Frame, clock: Clock, steps: Steps, shadow: Bool[Array, ""]
    ) -> tuple[State, Frame]:
        if self.method == "two-orbit":
            # A shadow at another distance shows both faults of differences: curvature and cancellation.
            separation = jnp.finfo(frame.dtype).eps ** 0.6 * jnp.where(shadow, 2, 1).astype(frame.dtype)
            return tangent.push_by_differences(lanes, states, frame, clock, steps, separation)
        push = tangent.push_forward if self.method == "forward" else tangent.push_by_jacobians
        return push(lanes, states, frame, clock, steps)

    def _rates(
        self, notes: Notes, growth: Float[Array, "vectors lanes"], steps: ArrayLike
    ) -> Float[Array, "vectors lanes"]:
        return jnp.where(notes.annihilated & ~notes.doubtful_zero, -jnp.inf, growth / steps)

    def _record(self, notes: Notes, steps: Steps) -> Notes:
        row, waited = notes.sample[0], notes.sample[1] + steps
        due = waited == self.sample_every
        estimate = self._rates(notes, jax.tree.map(jnp.subtract, notes.total, notes.mark).value(), waited)
        mark = jax.tree.map(lambda now, then: jnp.where(due, now, then), notes.total, notes.mark)
        running = notes.running.at[jnp.where(due, jnp.minimum(row, self.samples), self.samples)].set(estimate)
        return notes._replace(running=running, sample=jnp.stack([row + due, jnp.where(due, 0, waited)]), mark=mark)


def _in_turn(renewed: Callable[..., PyTree], states: State, notes: Notes, count: Int[Array, ""]) -> PyTree:
    """Renew `count` frames in a loop. The shadow goes first, since an audit starts from the frame as it was."""

    def one_frame(turn: Int[Array, ""], carry: PyTree) -> PyTree:
        (_, frames, findings), index = carry, count - 1 - turn
        moved, frame, found = renewed(frames[jnp.where(notes.position == 0, 0, index)], index == 1)
        return moved, frames.at[index].set(frame), jax.tree.map(lambda a, b: a.at[index].set(b), findings, found)

    both, flags = jnp.zeros_like(notes.frames[:, :, 0]), jnp.zeros_like(notes.frames[:, :, 0], bool)
    return lax.fori_loop(0, count, one_frame, (states, notes.frames, (Stretch(both, flags, flags), flags[:, 0])))


def _at_once(renewed: Callable[..., PyTree], notes: Notes, count: int) -> PyTree:
    """Renew the frame alone, or together with its shadow along one computation of the orbit."""
    frame, shadow = notes.frames
    starts = jnp.stack([frame, jnp.where(notes.position == 0, frame, shadow)][:count])
    moved, frames, findings = jax.vmap(renewed)(starts, np.arange(count) == 1)
    frames = lax.dynamic_update_slice_in_dim(notes.frames, frames, 0, 0, allow_negative_indices=False)
    return jax.tree.map(lambda leaf: leaf[0], moved), frames, findings


class Watched(Benettin):
    """It also looks for orbits that collapse and, with `probe`, keeps some Jacobians."""

    probe: bool = False
    marks: ClassVar[int] = 5

    def lane_axes(self) -> PyTree:
        return super().lane_axes(), 0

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
        jacobians = degenerate.next_jacobians(lanes, states, clock) if self.probe else jnp.zeros(len(collapsed))
        return measured, collapsed, jacobians

    def averages(self, values: PyTree) -> PyTree:
        return values[0].exponents
