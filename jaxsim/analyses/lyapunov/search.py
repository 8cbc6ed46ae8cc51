"""The search for how many exponents to compute and how often to orthonormalise, by trying and checking."""

import dataclasses
import math
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxsim.analyses.averages.observation import Observation
from jaxsim.analyses.lyapunov import degenerate
from jaxsim.analyses.lyapunov.benettin import OFTEN, SELDOM, Benettin
from jaxsim.analyses.lyapunov.resolution import Measurement, in_order, within_tolerance_together
from jaxsim.analyses.lyapunov.restrictions import Restriction
from jaxsim.analyses.tangent import dimension_of
from jaxsim.core.model import CHUNK
from jaxsim.diagnostics.replay import Witnesses
from jaxsim.ensemble.groups import Group
from jaxsim.ensemble.plan import Plan
from jaxsim.execute.marks import Halves, marks_of, unit_of
from jaxsim.memory import require_room
from jaxsim.results.format import ABSORBED, OK
from jaxsim.run.checkpoints.folder import is_older
from jaxsim.run.runner import Arrival, Runner

SMALL = 16
"""The largest dimension for which "auto" means all exponents, and the audits come often."""

PILOT_LANES, PILOT_STEPS, PILOT_MARGIN = 80, 256, 1.25
"""A pilot is the same on any device, and so are the interval and the vectors that it chooses."""

FEW_LANES = 16
"""A pilot has at least so many lanes, or else more steps."""

MARKS = 5
"""The sums at so many steps show the end term of the exponents."""


class Trial(NamedTuple):
    """What the program found for some lanes, and with which interval."""

    status: Int[np.ndarray, " lanes"]
    measured: Measurement
    interval: Int[np.ndarray, " lanes"]
    closed: Bool[np.ndarray, " lanes"]
    parts: Halves
    observed: Arrival | None
    """What any observables have found."""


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
    observed: Arrival | None

    def needed(self) -> Int[np.ndarray, " lanes"]:
        """Return how many exponents the dimension needs; one more than there are if their sum never turns negative."""
        return np.sum(np.cumsum(self.exponents, 1) >= 0, 1) + 1


@dataclasses.dataclass
class Search:
    """The spectra of one group. `exponents` and `interval` are None where they are ours to choose."""

    plan: Plan
    group: Group
    exponents: int | None
    interval: int | None
    method: str
    running_every: int | None
    restriction: Restriction | None = None
    observation: Observation | None = None

    def __post_init__(self) -> None:
        self.dimension = self.restriction.dimension if self.restriction else dimension_of(self.group.state)
        self.vectors = self.exponents or self.dimension
        if self.exponents is None and self.dimension > SMALL:
            self.vectors = min(self.group.model.leading_exponents() or SMALL, self.dimension)
        self.witnesses: Witnesses | None = None

    def first_program(self) -> Benettin:
        return self._program(self.interval or self._longest_interval(), audit_all=False)

    def __call__(self, runner: Runner) -> Spectra:
        self.runner, plan, lanes = runner, self.plan, self.plan.lanes(self.group)
        interval = self.interval or self._longest_interval()
        if self.dimension > SMALL and None in (self.exponents, self.interval):
            if earlier := runner.checkpoint and runner.checkpoint.first_choice(plan, self.group):
                self.vectors, interval = earlier
            elif (sample := self._sample(lanes)).size:
                interval = self._piloted(sample, interval)
        spectra = self._settle(plan, lanes, interval)
        testable = self.dimension <= degenerate.LARGEST and self.method != "two-orbit" and not self.restriction
        return self._mark_singular(spectra) if testable else spectra

    def _sample(self, lanes: Int[np.ndarray, " lanes"]) -> Int[np.ndarray, " sample"]:
        """Return the lanes of a pilot, or none if it would not be short beside the run."""
        affordable = len(lanes) * (self.plan.burn_in + self.plan.steps) / PILOT_STEPS
        count = min(PILOT_LANES, len(lanes))
        if not is_older(self.plan.checkpoint):
            count = min(count, max(int(affordable / 128), FEW_LANES))
        count = count if affordable > 16 * count else 0
        return np.linspace(0, len(lanes) - 1, count).astype(int)

    def _piloted(self, sample: Int[np.ndarray, " sample"], longest: int) -> int:
        """Return the interval that a short run of these lanes finds, and leave the number of vectors that it needs."""
        # A few lanes need more steps to show that no burst of rounding is hidden.
        times = 1 if is_older(self.plan.checkpoint) else max(min(FEW_LANES // len(sample), self.plan.steps // 8192), 1)
        short = dataclasses.replace(self.plan, steps=times * PILOT_STEPS, burn_in=min(self.plan.burn_in, PILOT_STEPS))
        self.runner.progress.expect(work := len(sample) * (short.burn_in + short.steps))
        interval = int(self._settle(short, sample, longest, pilot=True).interval.min())
        # After a clear failure the interval is quartered, which may have been too much. The run checks it again.
        if self.interval is None and 1 < interval <= longest // 4 and not is_older(self.plan.checkpoint):
            self.runner.progress.expect(work)
            trial = self._run(short, sample, longer := self._fitting(2 * interval), audit_all=True)
            return interval if self._unresolved(self._judged(trial, sample, 1)).mean() > 0.1 else longer
        return interval

    def _judged(self, trial: Trial, lanes: Int[np.ndarray, " lanes"], margin: float) -> Spectra:
        """Return the exponents in their order, and which are resolved by this margin."""
        sound = within_tolerance_together(trial.measured, lanes // self.plan.replicas, trial.status == OK, margin)
        estimate, running = in_order(trial.measured, sound)
        _, parts = in_order(trial.measured._replace(running=trial.parts.averages), sound)  # type: ignore[arg-type]
        ordered = Halves(trial.parts.times, parts)  # type: ignore[arg-type]
        return Spectra(trial.status, *estimate, running, trial.interval, trial.closed, ordered, trial.observed)  # type: ignore[arg-type]

    def _settle(self, plan: Plan, lanes: np.ndarray, interval: int, pilot: bool = False) -> Spectra:
        """Run the lanes, then again those that need a closer audit, a shorter interval or more vectors.

        A pilot leaves a margin, lest the whole run be repeated, and lets a few lanes go wanting.
        """
        length, audit_all = plan.burn_in + plan.steps, pilot
        tolerated = 0.1 if pilot else 0
        trial = self._run(plan, lanes, interval, audit_all)
        while True:
            spectra = self._judged(trial, lanes, PILOT_MARGIN if pilot else 1)
            wanting = self._unresolved(spectra)
            shorten = self.interval is None and interval > 1
            if wanting.mean() > tolerated and (shorten or (not audit_all and wanting.mean() < 0.5)):
                if pilot and wanting.mean() < 0.5 and not self._too_few(spectra).any():
                    # It has nearly passed, with a margin. The run itself will check the new interval.
                    nearly = self._fitting(max(4 * interval // 5, 1)) if shorten else interval
                    return spectra._replace(interval=np.full(len(lanes), nearly))
                if shorten:
                    # Single steps take a dearer method, so pairs are tried first.
                    least = 2 if interval > 2 and not is_older(plan.checkpoint) else 1
                    interval = self._fitting(max(interval // 4 if wanting.all() else 2 * interval // 3, least))
                audit_all = audit_all or wanting.mean() < 0.5
                self.runner.progress.expect(int(wanting.sum()) * length)
                again = self._run(plan, lanes[wanting], interval, audit_all)
                for old, new in zip(jax.tree.leaves(trial), jax.tree.leaves(again), strict=True):
                    old[wanting] = new
            elif self._too_few(spectra).any():
                self.vectors = min(math.ceil(1.5 * self.vectors), self.dimension)
                self.runner.progress.expect(len(lanes) * length)
                trial = self._run(plan, lanes, interval, audit_all)
            else:
                return spectra

    def _unresolved(self, spectra: Spectra) -> Bool[np.ndarray, " lanes"]:
        """Tell which lanes lack an exponent that was asked for, or that the dimension needs."""
        count = spectra.resolved.sum(1)
        leading_only = self.exponents is None and self.dimension > SMALL
        wanted = np.minimum(spectra.needed(), self.vectors) if leading_only else self.vectors
        return (spectra.status == OK) & (count < wanted)

    def _too_few(self, spectra: Spectra) -> Bool[np.ndarray, " lanes"]:
        """Tell in which lanes the dimension needs the last vector or more, so that there is no margin."""
        growable = self.exponents is None and self.vectors < self.dimension
        return growable & (spectra.status == OK) & (spectra.needed() >= self.vectors) & spectra.resolved[:, -2:].any(1)

    def _longest_interval(self) -> int:
        """Return the longest interval that is worth trying.

        Orthonormalising costs as much as a few steps for each vector, so longer intervals would gain little.
        """
        if self.dimension <= SMALL or self.method == "jacobian":
            return self._fitting(1 if self.method != "forward" else 2)
        if self.exponents == self.dimension and self.method == "forward" and not is_older(self.plan.checkpoint):
            return self._fitting(min(self.dimension, CHUNK))
        longest = CHUNK if self.vectors == 1 else CHUNK // 2
        return self._fitting(min(max(self.dimension // 2, 4), longest if self.method == "forward" else 8))

    def _fitting(self, interval: int) -> int:
        """Return the longest interval up to this one that ends at each running estimate."""
        return next(steps for steps in range(interval, 0, -1) if (self.running_every or steps) % steps == 0)

    def _program(self, interval: int, audit_all: bool) -> Benettin:
        """Return the program with the present number of vectors, or refuse one that is too large."""
        samples = self.plan.steps // self.running_every if self.running_every else 0
        size, rows = np.dtype(self.plan.dtype).itemsize, self.vectors + 1
        rows += self.dimension if self.method == "jacobian" else 0
        frames = f"{self.vectors} tangent vectors of {self.dimension} numbers"
        require_room(2 * size * rows * self.dimension, frames, "exponents or the model's size")
        require_room(size * samples * self.vectors, "the running estimates", "steps, or raise running_every")
        is_small = self.dimension <= SMALL
        entrywise = interval == 1 and not is_small and self.method != "two-orbit"
        return Benettin(
            self.vectors,
            np.asarray(interval, np.int32),
            self.method,
            passes=4 if entrywise else 2 if is_small or self.vectors == self.dimension else 1,
            audit_all=np.asarray(audit_all),
            entrywise=entrywise,
            samples=samples,
            sample_every=np.asarray(self.running_every or 1, np.int32),
            audits=OFTEN if is_small else SELDOM,
            checked=self.plan.check,
            restriction=self.restriction,
            observation=self.observation,
        )

    def _run(self, plan: Plan, lanes: np.ndarray, interval: int, audit_all: bool) -> Trial:
        program, is_pilot = self._program(interval, audit_all), plan is not self.plan
        # A small model's run goes on from a checkpoint whichever share of its steps was audited there.
        name = f"{'pilot' if is_pilot else ''} {self.vectors} {interval} {bool(audit_all or self.dimension <= SMALL)}"
        marks = marks_of(unit_of(program), plan.steps, 0 if is_pilot else MARKS)
        found = self.runner.advance(program, name, plan=plan, lanes=lanes, marks=marks, witnesses=not is_pilot)
        self.witnesses = self.witnesses or found.witnesses
        measured, collapsed, closed, values = found.results
        status = np.where((found.status == OK) & collapsed, ABSORBED, found.status)
        if found.halves is None:
            parts = Halves(np.full((len(lanes), 1), np.nan), np.full((len(lanes), 2, self.vectors), np.nan))
        else:
            parts = Halves(found.halves.times, found.halves.averages.measured.exponents)
        halves = found.halves and Halves(found.halves.times.copy(), found.halves.averages.observed)
        observed = values and Arrival(status.copy(), values, halves, None)
        closed &= measured.exponents[:, 0] > 1e-3
        return Trial(status, measured, np.full(len(lanes), interval), closed, parts, observed)

    def _mark_singular(self, spectra: Spectra) -> Spectra:
        """Replace rounding noise by -inf at the points where the map is exactly singular."""
        replicas = self.plan.replicas
        doubtful = self._unresolved(spectra).reshape(-1, replicas)
        for point in np.flatnonzero(doubtful.any(1)):
            lanes = point * replicas + np.flatnonzero(doubtful[point])
            probe = self.runner.aside(
                degenerate.Jacobians(), np.resize(lanes, 4), min(self.plan.burn_in, PILOT_STEPS), 1
            )
            if nullity := degenerate.exact_nullity(probe.results):
                rank = self.dimension - nullity
                spectra.exponents[lanes, rank:] = spectra.running[lanes, :, rank:] = -np.inf
                spectra.parts.averages[lanes, :, rank:] = -np.inf
                spectra.resolved[lanes, rank:] = spectra.resolved[lanes, :rank].all(1, keepdims=True)
        return spectra
