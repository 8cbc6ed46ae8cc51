"""Finds how many exponents to compute and how often to orthonormalise, by trying and checking."""

import dataclasses
import itertools
import math
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxsim.chaos.lyapunov import degenerate
from jaxsim.chaos.lyapunov.benettin import OFTEN, SELDOM, Watched
from jaxsim.chaos.lyapunov.resolution import Measurement, in_order, within_tolerance_together
from jaxsim.chaos.tangent import dimension_of
from jaxsim.engine.blocks import Site, advance_lanes
from jaxsim.engine.footprint import Footprint, tree_bytes
from jaxsim.engine.groups import Group
from jaxsim.engine.marks import Halves
from jaxsim.engine.placement.widths import Layout, Room
from jaxsim.engine.plan import Plan
from jaxsim.engine.rehearsal import PROBE, rehearse
from jaxsim.engine.scrutiny.replay import Witnesses
from jaxsim.memory import require_room
from jaxsim.model import CHUNK
from jaxsim.results.format import ABSORBED, OK

SMALL = 16
"""The largest dimension for which "auto" means all exponents, and the audits come often."""

PILOT_LANES, PILOT_STEPS = 80, 256
"""A pilot is the same on any device, and so are the interval and the vectors that it chooses."""


class Trial(NamedTuple):
    """What the kernel found for some lanes, and with which interval."""

    status: Int[np.ndarray, " lanes"]
    measured: Measurement
    interval: Int[np.ndarray, " lanes"]
    closed: Bool[np.ndarray, " lanes"]
    parts: Halves


class Spectra(NamedTuple):
    """The results of some lanes."""

    status: Int[np.ndarray, " lanes"]
    exponents: Float[np.ndarray, "lanes vectors"]
    resolved: Bool[np.ndarray, "lanes vectors"]
    running: Float[np.ndarray, "lanes samples vectors"]
    interval: Int[np.ndarray, " lanes"]
    closed: Bool[np.ndarray, " lanes"]
    """Whether rounding has closed a chaotic orbit."""
    parts: Halves
    """The exponents of parts of the run."""

    def needed(self) -> Int[np.ndarray, " lanes"]:
        """How many exponents the dimension needs; one more than there are if their sum never turns negative."""
        return np.sum(np.cumsum(self.exponents, 1) >= 0, 1) + 1


@dataclasses.dataclass
class Search:
    """The spectra of one group. `exponents` and `interval` are None where they are ours to choose."""

    plan: Plan
    group: Group
    room: Room
    exponents: int | None
    interval: int | None
    method: str
    running_every: int | None

    def __post_init__(self) -> None:
        self.dimension = dimension_of(self.group.state)
        self.vectors = self.exponents or self.dimension
        if self.exponents is None and self.dimension > SMALL:
            self.vectors = min(self.group.model.leading_exponents() or SMALL, self.dimension)
        self.footprints: dict[int, Footprint] = {}
        self.names: list[str] = []
        self.witnesses: Witnesses | None = None
        self._footprint()

    def __call__(self, site: Site) -> Spectra:
        self.site, plan, lanes = site, self.plan, self.plan.lanes(self.group)
        interval = self.interval or self._longest_interval()
        sample = np.linspace(0, len(lanes) - 1, min(PILOT_LANES, len(lanes))).astype(int)
        worthwhile = len(lanes) * (plan.burn_in + plan.steps) > 16 * len(sample) * PILOT_STEPS
        if self.dimension > SMALL and None in (self.exponents, self.interval):
            if (earlier := self._choice_in_format_1(lanes)) is not None:
                self.vectors, interval = earlier
            elif worthwhile:
                short = dataclasses.replace(plan, steps=PILOT_STEPS, burn_in=min(plan.burn_in, PILOT_STEPS))
                site.progress.expect(len(sample) * (short.burn_in + short.steps))
                interval = int(self._settle(short, sample, interval, pilot=True).interval.min())
        spectra = self._settle(plan, lanes, interval)
        testable = self.dimension <= degenerate.LARGEST and self.method != "two-orbit"
        return self._mark_singular(spectra) if testable else spectra

    def _choice_in_format_1(self, lanes: np.ndarray) -> tuple[int, int] | None:
        """The vectors and the interval with which such a checkpoint's run began. Today's pilot might choose others."""
        if self.site.checkpoint is None or not (tiles := self.site.checkpoint.tiles):
            return None
        point = int(self.group.points[0])
        choices = itertools.product(tiles.vector_counts(point), range(CHUNK, 0, -1))
        return next((own for own in choices if tiles.holds(_name(False, *own, False), point, lanes)), None)

    def _settle(self, plan: Plan, lanes: np.ndarray, interval: int, pilot: bool = False) -> Spectra:
        """Run the lanes, then again those that need a closer audit, a shorter interval or more vectors.

        A pilot leaves a margin, lest the whole run be repeated, and lets a few lanes go wanting.
        """
        length, audit_all = plan.burn_in + plan.steps, pilot
        trial = self._run(plan, lanes, interval, audit_all)
        while True:
            points, counted = lanes // plan.replicas, trial.status == OK
            sound = within_tolerance_together(trial.measured, points, counted, margin=1.25 if pilot else 1)
            estimate, running = in_order(trial.measured, sound)
            _, parts = in_order(trial.measured._replace(running=trial.parts.averages), sound)  # type: ignore[arg-type]
            ordered = Halves(trial.parts.times, parts)  # type: ignore[arg-type]
            spectra = Spectra(trial.status, *estimate, running, trial.interval, trial.closed, ordered)  # type: ignore[arg-type]
            wanting = self._unresolved(spectra)
            shorten = self.interval is None and interval > 1
            if wanting.mean() > 0.1 * pilot and (shorten or (not audit_all and wanting.mean() < 0.5)):
                if pilot and wanting.mean() < 0.5 and not self._too_few(spectra).any():
                    # It has nearly passed, with a margin. The run itself will check the new interval.
                    nearly = self._fitting(max(4 * interval // 5, 1)) if shorten else interval
                    return spectra._replace(interval=np.full(len(lanes), nearly))
                if shorten:
                    interval = self._fitting(max(interval // 4 if wanting.all() else 2 * interval // 3, 1))
                audit_all = audit_all or wanting.mean() < 0.5
                self.site.progress.expect(int(wanting.sum()) * length)
                again = self._run(plan, lanes[wanting], interval, audit_all)
                for old, new in zip(jax.tree.leaves(trial), jax.tree.leaves(again), strict=True):
                    old[wanting] = new
            elif self._too_few(spectra).any():
                self.vectors = min(math.ceil(1.5 * self.vectors), self.dimension)
                self.site.progress.expect(len(lanes) * length)
                trial = self._run(plan, lanes, interval, audit_all)
            else:
                return spectra

    def _unresolved(self, spectra: Spectra) -> Bool[np.ndarray, " lanes"]:
        """The lanes that lack an exponent that was asked for, or that the dimension needs."""
        count = spectra.resolved.sum(1)
        leading_only = self.exponents is None and self.dimension > SMALL
        wanted = np.minimum(spectra.needed(), self.vectors) if leading_only else self.vectors
        return (spectra.status == OK) & (count < wanted)

    def _too_few(self, spectra: Spectra) -> Bool[np.ndarray, " lanes"]:
        """The lanes whose dimension needs the last vector or more, so that there is no margin."""
        growable = self.exponents is None and self.vectors < self.dimension
        return growable & (spectra.status == OK) & (spectra.needed() >= self.vectors) & spectra.resolved[:, -2:].any(1)

    def _longest_interval(self) -> int:
        """Orthonormalising costs as much as a few steps for each vector, so longer intervals would gain little."""
        if self.dimension <= SMALL or self.method == "jacobian":
            return self._fitting(1 if self.method != "forward" else 2)
        longest = CHUNK if self.vectors == 1 else CHUNK // 2
        return self._fitting(min(max(self.dimension // 2, 4), longest if self.method == "forward" else 8))

    def _fitting(self, interval: int) -> int:
        """The longest interval up to this one that ends at each running estimate."""
        return next(steps for steps in range(interval, 0, -1) if (self.running_every or steps) % steps == 0)

    def _job(self, interval: int, audit_all: bool = True) -> Watched:
        samples = self.plan.steps // self.running_every if self.running_every else 0
        steps, every = np.asarray(interval, np.int32), np.asarray(self.running_every or 1, np.int32)
        entrywise = interval == 1 and self.dimension > SMALL and self.method != "two-orbit"
        repeats = 4 if entrywise else 2 if self.dimension <= SMALL or self.vectors == self.dimension else 1
        audits = OFTEN if self.dimension <= SMALL else SELDOM
        return Watched(
            self.vectors, steps, self.method, repeats, np.asarray(audit_all), entrywise, samples, every, audits
        )

    def _footprint(self) -> Footprint:
        """With the present number of vectors."""
        if self.vectors not in self.footprints:
            job, size = self._job(1), np.dtype(self.plan.dtype).itemsize
            busy = size * ((self.vectors + 1) * self.dimension + (self.method == "jacobian") * self.dimension**2)
            require_room(
                2 * busy, f"{self.vectors} tangent vectors of {self.dimension} numbers", "exponents or the model's size"
            )
            require_room(size * job.samples * self.vectors, "the running estimates", "steps, or raise running_every")
            footprint, _, outcome = rehearse(self.plan, self.group, job)
            self.room.require_fit(self.plan.size, footprint.carry, 2 * tree_bytes(outcome) // PROBE)
            self.footprints[self.vectors] = footprint._replace(busy=busy)
        return self.footprints[self.vectors]

    def _run(self, plan: Plan, lanes: np.ndarray, interval: int, audit_all: bool) -> Trial:
        job = self._job(interval, audit_all)
        # A small model's run goes on from a checkpoint whichever share of its steps was audited there.
        real = plan is self.plan
        name = _name(not real, self.vectors, interval, audit_all or self.dimension <= SMALL)
        self.names.append(name)
        site = self.site.suited(plan, self.group, job)
        layout = site.layout(len(self.group.points) * plan.replicas, self._footprint())
        attempt = self.names.count(name) - 1
        status, (measured, collapsed, _), closed, parts, witnesses = advance_lanes(
            site, plan, self.group, job, layout, lanes, name=name, attempt=attempt, halves=real, witnesses=real
        )
        self.witnesses = self.witnesses or witnesses
        closed &= measured.exponents[:, 0] > 1e-3
        ending = np.where((status == OK) & collapsed, ABSORBED, status)
        if parts is None:
            parts = Halves(np.full((len(lanes), 1), np.nan), np.full((len(lanes), 2, self.vectors), np.nan))
        return Trial(ending, measured, np.full(len(lanes), interval), closed, parts)

    def _mark_singular(self, spectra: Spectra) -> Spectra:
        """Replace rounding noise by -inf at the points where the map is exactly singular."""
        replicas = self.plan.replicas
        doubtful = self._unresolved(spectra).reshape(-1, replicas)
        short = dataclasses.replace(self.plan, steps=1, burn_in=min(self.plan.burn_in, PILOT_STEPS))
        job = dataclasses.replace(self._job(1), probe=True)
        for point in np.flatnonzero(doubtful.any(1)):
            lanes = point * replicas + np.flatnonzero(doubtful[point])
            probe = advance_lanes(
                self.site, short, self.group, job, Layout(4, 4, 1), lanes[:4], name="jacobians", counted=False
            )
            if nullity := degenerate.exact_nullity(probe.values[-1]):
                rank = self.dimension - nullity
                spectra.exponents[lanes, rank:] = spectra.running[lanes, :, rank:] = -np.inf
                spectra.resolved[lanes, rank:] = spectra.resolved[lanes, :rank].all(1, keepdims=True)
        return spectra


def _name(pilot: bool, vectors: int, interval: int, audit_all: bool) -> str:
    """By which a checkpoint knows a job."""
    return f"{'pilot' * pilot} {vectors} {interval} {bool(audit_all)}"
