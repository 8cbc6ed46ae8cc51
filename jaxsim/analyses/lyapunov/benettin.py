"""Benettin's method, audited by a second frame in coarser arithmetic."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree

from jaxsim.analyses import tangent
from jaxsim.analyses.averages.observation import Observation, Observed
from jaxsim.analyses.lyapunov import degenerate, noise
from jaxsim.analyses.lyapunov.orthonormal import Stretch, gram_schmidt, orthonormalise, row_sizes
from jaxsim.analyses.lyapunov.resolution import COARSENESS, Measurement
from jaxsim.analyses.lyapunov.restrictions import Restriction
from jaxsim.analyses.tangent import Frame, TangentProgram
from jaxsim.core.coordinates import coordinate_count
from jaxsim.core.model import State
from jaxsim.core.program import Replica, Steps, TimeAverage
from jaxsim.diagnostics.closed_orbits import is_closed
from jaxsim.numerics.wide import MAX_STEPS, Clock, Wide

METHODS = ("forward", "jacobian", "two-orbit")

SELDOM, OFTEN = (256, 4096), (64, 509)
"""Unless it is asked to audit every step, the shadow runs for the first steps of each period: so many of so many."""


class Notes(NamedTuple):
    frames: Float[Array, "2 vectors dimension"]
    """The frame, and its shadow."""
    total: Wide
    """The sum of the logarithms of each vector's stretch."""
    drift: Wide
    """How far the shadow's sum of logarithms has moved from `total`."""
    losses: Wide
    """How often the arithmetic left nothing of each vector."""
    annihilated: Bool[Array, " vectors"]
    doubtful_zero: Bool[Array, " vectors"]
    """Whether each vector's annihilation may have been an underflow, or was not seen by the shadow."""
    audited: Wide
    """The steps that the shadow took."""
    position: Int[Array, ""]
    """The intervals since the last audit began. It is negative during the burn-in."""
    running: Float[Array, "samples vectors"]
    """The exponents of each window of `sample_every` steps."""
    sample: Int[Array, " 2"]
    """The next row of `running`, and the steps since the last one."""
    mark: Wide | None
    """The value of `total` at the last row."""
    frozen: Bool[Array, " dimension"]
    """The coordinates that began on a short cycle."""
    observed: PyTree = None
    """The notes of any observables."""


class Spectrum(NamedTuple):
    measured: Measurement
    collapsed: Bool[Array, ""]
    """Whether rounding has put the orbit on an unstable cycle."""
    closed: Bool[Array, ""]
    """Whether rounding has closed the orbit."""
    observed: Observed | None = None


class Benettin(TangentProgram):
    """A program that pushes `vectors` tangent vectors along the orbit, orthonormalising them every `interval` steps."""

    vectors: int
    interval: Int[ArrayLike, ""]
    method: str = "forward"
    passes: int = 2
    """The number of passes of Gram-Schmidt at each orthonormalisation."""
    audit_all: Bool[ArrayLike, ""] = True
    entrywise: bool = False
    """Whether the shadow's noise follows each entry's own rounding error. That is sound for single steps only."""
    samples: int = 0
    sample_every: Int[ArrayLike, ""] = 1
    audits: tuple[int, int] = SELDOM
    frames: int | None = None
    """How many frames to push: 2 with the shadow. By default that is data, so that one compiled body serves both."""
    checked: bool = False
    """Whether to look for an orbit that rounding has closed."""
    restriction: Restriction | None = None
    observation: Observation | None = None
    """The observables. They take the steps of each interval again, from its start."""

    def chunk(self) -> Steps:
        return self.interval  # type: ignore[return-value]

    def start(self, replica: Replica, state: State) -> Notes:
        frame, _ = gram_schmidt(jax.random.normal(replica.streams.analysis, (self.vectors, coordinate_count(state))))
        frozen = degenerate.frozen_coordinates(replica := self._restricted(replica), state, Clock.of(0, 0))
        observed = self.observation and self.observation.start(replica, state)
        return self._blank(frame, frozen)._replace(position=jnp.int32(-1), observed=observed)

    def restart(self, replica: Replica, state: State, notes: Notes) -> Notes:
        observed = self.observation and self.observation.restart(self._restricted(replica), state, notes.observed)
        return self._blank(notes.frames[0], notes.frozen)._replace(observed=observed)

    def advance(self, replica: Replica, state: State, notes: Notes, clock: Clock, steps: Steps) -> tuple[State, Notes]:
        replica = self._restricted(replica)
        if self.observation:
            notes = notes._replace(observed=self.observation.advance(replica, state, notes.observed, clock, steps)[1])
        window, period = (jnp.maximum(length // self.chunk(), 2) for length in self.audits)
        auditing = (notes.position >= 0) & (self.audit_all | (notes.position < window)) & (self.frames != 1)
        renewed = functools.partial(self._renewed, replica, state, clock=clock, steps=steps)
        count = self.frames or 1 + jnp.asarray(auditing, jnp.int32)
        moved, frames, (stretch, faint) = _in_turn(renewed, state, notes, count)
        (growth, shadow), zero = stretch.logarithms, stretch.annihilated[0]
        doubtful = faint[0] | (zero & (jnp.asarray(steps) > 1)) | (auditing & (zero != stretch.annihilated[1]))
        position = jnp.where(self.audit_all, 1, (notes.position + 1) % period)
        notes = notes._replace(
            frames=frames,
            total=notes.total.plus(growth),
            drift=notes.drift.plus(jnp.where(auditing & ~zero, shadow - growth, 0)),
            losses=notes.losses.plus(stretch.lost[0].astype(float)),
            annihilated=notes.annihilated | zero,
            doubtful_zero=notes.doubtful_zero | doubtful,
            audited=notes.audited.plus(jnp.where(auditing, steps, 0).astype(float)),
            position=jnp.where(notes.position < 0, -1, position).astype(jnp.int32),
        )
        return moved, self._record(notes, steps) if self.samples else notes

    def finish(self, replica: Replica, state: State, notes: Notes, clock: Clock) -> Spectrum:
        replica, steps, audited = self._restricted(replica), clock.measured(), notes.audited.value()
        exponents, bias = self._rates(notes, notes.total.value(), steps), notes.drift.value() / audited
        bias += jnp.copysign(jnp.log(jnp.finfo(float).eps) * notes.losses.value() / steps, bias)
        bias = jnp.where(notes.annihilated, jnp.where(notes.doubtful_zero, jnp.inf, 0), bias)
        frozen = degenerate.frozen_coordinates(replica, state, clock) & ~notes.frozen
        return Spectrum(
            Measurement(TimeAverage(exponents), bias, audited[None], notes.running[:-1]),  # type: ignore[arg-type]
            degenerate.is_collapsed(frozen, notes.frames[0], exponents),
            is_closed(replica, state, clock) if self.checked else jnp.array(False),
            self.observation.finish(replica, state, notes.observed, clock) if self.observation else None,
        )

    def probe(self, replica: Replica, state: State) -> PyTree:
        replica = self._restricted(replica)
        derivative = None if self.method == "two-orbit" else super().probe(replica, state)
        return (derivative, self.observation.probe(replica, state)) if self.observation else derivative

    def tangent_notes(self) -> tuple[str, ...]:
        return () if self.method == "two-orbit" else ("frames",)

    def foreseen(self, measured: int | None, stride: int) -> tuple[dict[str, Any], int]:
        """Fix the interval and the number of frames. The shadow runs in each stride that holds an audited interval."""
        interval, strides, shadow = int(self.interval), MAX_STEPS, measured is not None  # type: ignore[arg-type]
        if measured is not None and not self.audit_all:
            window, period = (interval * max(length // interval, 2) for length in self.audits)
            into = measured % period
            shadow = into < window or period - into < stride
            strides = math.ceil((window - into) / stride) if into < window else max((period - into) // stride, 1)
        return {"interval": interval, "frames": 2 if shadow else 1}, strides

    def _restricted(self, replica: Replica) -> Replica:
        return replica if self.restriction is None else self.restriction.of(replica)

    def _renewed(
        self, replica: Replica, state: State, frame: Frame, clock: Clock, steps: Steps, shadow: Bool[Array, ""]
    ) -> tuple[State, Frame, tuple[Stretch, Bool[Array, ""]]]:
        """Push a frame through one interval, and orthonormalise it. Also tell whether a row is close to underflow."""
        limits, frame = jnp.finfo(frame.dtype), noise.with_scrambled(frame) if self.entrywise else frame
        moved, pushed = self._push(replica, state, frame, clock, steps, shadow)
        frame, scrambled = pushed[: self.vectors], pushed[self.vectors :] if self.entrywise else None
        rows = row_sizes(frame)

        def coarsened() -> Frame:
            return frame + COARSENESS * limits.eps * noise.rounding(frame, rows, scrambled, clock)

        noisy = frame if self.frames == 1 else lax.cond(shadow, coarsened, lambda: frame)
        units, stretch = orthonormalise(noisy, rows, self.passes)
        stretch = stretch._replace(logarithms=jnp.where(jnp.isnan(rows).any(), jnp.nan, stretch.logarithms))
        # Some devices flush the least numbers to zero, so their multiples must count as zero on all.
        return moved, units, (stretch, jnp.any((rows > limits.tiny / limits.eps) & (rows < limits.tiny**0.5)))

    def _push(
        self, replica: Replica, state: State, frame: Frame, clock: Clock, steps: Steps, shadow: Bool[Array, ""]
    ) -> tuple[State, Frame]:
        if self.method == "two-orbit":
            # A shadow at another distance shows both faults of differences: curvature and cancellation.
            separation = jnp.finfo(frame.dtype).eps ** 0.6 * jnp.where(shadow, 2, 1).astype(frame.dtype)
            return tangent.push_by_differences(replica, state, frame, clock, steps, separation)
        push = tangent.push_forward if self.method == "forward" else tangent.push_by_jacobians
        return push(replica, state, frame, clock, steps)

    def _blank(self, frame: Frame, frozen: Bool[Array, " dimension"]) -> Notes:
        total, never = Wide.zeros_like(jnp.zeros(self.vectors)), jnp.zeros(self.vectors, bool)
        return Notes(
            frames=jnp.stack([frame, frame]),
            total=total,
            drift=total,
            losses=total,
            annihilated=never,
            doubtful_zero=never,
            audited=Wide.zeros_like(jnp.zeros(())),
            position=jnp.int32(0),
            running=jnp.zeros((self.samples + 1, self.vectors)),
            sample=jnp.zeros(2, jnp.int32),
            mark=total if self.samples else None,
            frozen=frozen,
        )

    def _rates(self, notes: Notes, growth: Float[Array, " vectors"], steps: ArrayLike) -> Float[Array, " vectors"]:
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
