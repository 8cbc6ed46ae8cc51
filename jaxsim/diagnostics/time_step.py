"""The tests of whether a flow's time step is short enough, on the orbits that the witnesses really take."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxsim.diagnostics.replay import BURST, Points, Replay, Rows, Trail
from jaxsim.dynamics.wrapper import innermost
from jaxsim.results.doubt import EVERY, TIME_STEP, Doubt

ORBIT = 3e-3
"""The allowed error of a step, relative to its length, in any coordinate."""

SUSPECT, NOISY_SUSPECT, VOLUME_SUSPECT = 0.1, 0.4, 0.5
"""From these shares of the allowed errors on, a run with more substeps shows whether the results depend on them."""

NOISE = 0.1
"""The allowed error of a noisy step, relative to its length. A mean's error is about a third of its square."""

SHIFT = 3e-3
"""If the errors of noisy steps would shift a mean by this share of its spread, the results are suspect."""

VOLUME = 2e-3
"""The allowed error of the exponents' sum, relative to the sum of their sizes."""

SECTION = 1e-3
"""The allowed error of an interpolated crossing, relative to the reach of a coordinate."""

NOISY_SECTION = 0.02
"""The allowed error of a crossing on a path that is rough at any `dt`.

A jump across the whole reach gives 3/128 or more.
"""

LOST_AT_ONCE = 1e3
"""The excess of steps that cannot be compared, since the orbit diverges."""

OPENING = 4
"""The number of steps at the start of an orbit that are also tested alone."""

LARGEST = 64
"""The largest dimension in which the volumes are compared."""

VOLUME_WORK = 2**22
"""A volume takes about the cube of the dimension in operations. Fewer are tested once all would take more."""


class Coarse(NamedTuple):
    """How coarse a point's steps are."""

    excess: float
    """Their error, as a multiple of the allowed one."""
    evidence: str
    variable: str = EVERY
    order: int = 4
    """The power of the step by which that error falls."""
    suspect: float = SUSPECT
    overall: float = 1
    """The error of the whole state, as a share of that of its worst coordinate."""

    def factor(self) -> int:
        """Return the power of two by which to cut the step, so that its error is allowed with a margin."""
        return 2 ** max(math.ceil(math.log2(_factor(self.excess, self.order))), 1)

    def doubt(self) -> Doubt:
        factor = _factor(self.excess, self.order)
        advice = f"{self.evidence} Raise any substeps, or lower dt, by a factor of {factor} or more."
        return Doubt(TIME_STEP, advice, self.variable)


Findings = Iterator[tuple[int, Coarse]]


def coarsest(findings: Iterable[tuple[int, Coarse]]) -> dict[int, Coarse]:
    """Return the worst finding of each point."""
    return dict(
        sorted(findings, key=lambda found: (found[1].excess > 1, found[1].excess / max(found[1].suspect, 1e-9)))
    )


class Stretches(NamedTuple):
    """Steps along the witnesses' orbits. Of each orbit's, the first half are its roughest, and the others a sample."""

    before: Float[np.ndarray, "steps orbits dimension"]
    after: Float[np.ndarray, "steps orbits dimension"]
    weights: Float[np.ndarray, "steps orbits"]
    """The share of its orbit that each step stands for. The shares add up to 1 along each orbit."""
    owners: Rows
    times: Float[np.ndarray, "steps orbits"]
    """How many steps after the replay's time each is taken again."""

    def of_some_orbits(self, replay: Replay, count: int) -> "Stretches":
        """Return the stretches of at most so many orbits at each point."""
        points = replay.points[self.owners]
        kept = np.arange(len(points)) - np.searchsorted(points, points) < count
        return Stretches(
            self.before[:, kept], self.after[:, kept], self.weights[:, kept], self.owners[kept], self.times[:, kept]
        )

    def rows(self) -> tuple[Points, Points, Float[np.ndarray, " rows"], Rows]:
        flat = (states.reshape(self.weights.size, -1) for states in (self.before, self.after))
        return *flat, self.weights.ravel(), np.tile(self.owners, len(self.weights))  # type: ignore[return-value]


def trail_from(replay: Replay, points: Points, owners: Rows, most_steps: int = 4096) -> Trail:
    return np.concatenate([points[None], replay.trail(points, owners, replay.affordable(len(owners), 256, most_steps))])


def decided_early(replay: Replay, trail: Trail, owners: Rows, grouped: Sequence[int]) -> Rows:
    """Return the owners whose first steps count: they chose among several ends, or were measured and then settled."""
    settled = (abs(np.diff(trail, 2, 0)) < 1e-6 * replay.scales(owners)).all((0, 2))  # At rest or in uniform motion.
    points, ends, several = replay.points[owners], replay.ends[owners], list(grouped)
    for point in np.unique(points[settled]).tolist():
        at_point = settled & (points == point)
        if np.ptp(ends[at_point], axis=0).max() > 1e-2 * replay.scales(owners[at_point]).max():
            several.append(point)
    return owners[np.isin(points, several) | (settled & (replay.plan.burn_in == 0))]


def coarse_at_the_start(replay: Replay, owners: Rows, most_steps: int = 4096) -> Findings:
    """Test the steps from the start.

    The first steps are also tested alone, since the good ones of a long approach would hide them.
    """
    start = replay.at_start()
    trail = np.concatenate([start.ends[None, owners], start.trail(start.ends[owners], owners, OPENING)])
    weights = np.all(np.isfinite(np.diff(trail, axis=0)), 2) / OPENING
    opening = Stretches(trail[:-1], trail[1:], weights, owners, np.indices(weights.shape)[0])
    yield from _coarse_orbits(start, opening, 1e-2)  # A coordinate that has hardly begun to move does not count.
    trail = trail_from(start, replay.starts[owners], owners, most_steps)
    yield from coarse_steps(start, stretches_of(start, trail, owners, most_steps // 32))
    # An orbit that leaves the floats at once has no step to compare, but shorter steps may keep it.
    lost = owners[~np.isfinite(trail[OPENING]).all(1) & np.isfinite(trail[0]).all(1)]
    for point in np.unique(replay.points[lost]).tolist():
        yield point, Coarse(LOST_AT_ONCE, f"Some orbits diverge within {OPENING} steps of their start.")


def coarse_on_the_way(replay: Replay, owners: Rows) -> Findings:
    """Test the steps in a field that changes for good.

    The field is tested at several times of the measurement, and at none after it.
    """
    plan = replay.plan
    steps = min(replay.affordable(len(owners), 256, 4096) // 4, max(plan.steps // 4, 32))
    for share in (0, 1 / 3, 2 / 3, 1):
        now, points = (
            replay.now - round((1 - share) * plan.steps),
            replay.ends if share or plan.burn_in else replay.starts,
        )
        then = replay.at(now - round(share * steps))
        trail = then.trail(points[owners], owners, steps)
        yield from coarse_steps(then, stretches_of(then, trail, owners))


def coarse_sections(
    name: str, misses: Float[np.ndarray, "points replicas"], noisy: bool
) -> Iterator[tuple[int, Doubt]]:
    """Yield a doubt for each point whose crossings are interpolated too coarsely.

    A solver's steps are right at any `dt`, but the cubic between them is not.
    """
    worst, allowed = misses.max(1), NOISY_SECTION if noisy else SECTION
    for point in np.flatnonzero(worst > allowed).tolist():
        advice = (
            f"The crossings are interpolated between steps, and some are off by about {worst[point]:.1%} of the "
            f"orbit's size. Lower dt by a factor of {_factor(worst[point] / allowed)} or more, and raise steps to "
            "match. No dt helps at a jump: in place of an angle that is wrapped round, use its sine and cosine."
        )
        yield point, Doubt(TIME_STEP, advice, name)


def stretches_of(replay: Replay, trail: Trail, owners: Rows, most: int = 1024) -> Stretches:
    substeps = replay.group.model.parameters().get("substeps", 1)
    half = int(np.clip(8 * replay.rows // len(owners) // substeps, 8, min((len(trail) - 1) // 4, most)))
    bends = abs(np.diff(trail, 2, 0)) / (abs(np.diff(trail, axis=0)).mean(0) + 1e-300)
    roughness = np.pad(np.nan_to_num(bends.max(2), nan=-1), [(1, 1), (0, 0)], "edge")
    order = np.argsort(-np.minimum(roughness[1:], roughness[:-1]), 0)
    # Orbits that a force has locked are all the same, so each samples other steps.
    offsets, luck = np.random.default_rng(0).uniform(size=(2, 2 * half, len(owners)))
    sampled = half + (np.arange(half)[:, None] + offsets[:half]) * (len(order) - half) / half
    places = np.take_along_axis(order, np.concatenate([np.indices(sampled.shape)[0], sampled.astype(int)]), 0)
    weights = np.repeat([1, len(order) / half - 1], half)[:, None] / len(order)
    before, after = (np.take_along_axis(trail, places[..., None] + shift, 0) for shift in (0, 1))
    # A pulse may lie between the stages of every step, or in a part of the period that the trail does not reach.
    periods = replay.group.periods()[replay.points[owners]]
    times = np.where(periods > len(order), luck * periods, places + luck - 0.5 * (places > 0))
    return Stretches(before, after, weights * np.isfinite(before + after).all(2), owners, times)


def coarse_steps(replay: Replay, stretches: Stretches, least: float = 1e-6) -> Findings:
    if replay.retakes and not replay.has_past:
        # Such steps are dear, and without their noise a few orbits show the error.
        yield from _coarse_orbits(replay, stretches.of_some_orbits(replay, 8), least)
        yield from _coarse_noise(replay, stretches)
    else:
        yield from _coarse_orbits(replay, stretches, least)


def _coarse_orbits(replay: Replay, stretches: Stretches, least: float) -> Findings:
    """Test how much the steps change when they are taken again in shorter ones, without noise."""
    errors, lengths = _errors_and_lengths(replay, stretches, *_misses_and_moves(replay, stretches, loudness=0), least)
    worst = np.where(lengths > 0, errors / lengths, 0).max(1)
    overall = np.where(lengths > 0, errors, 0).sum(1) / lengths.sum(1)
    for point in np.flatnonzero(worst > 0).tolist():
        evidence = f"On these orbits a step is wrong by {min(overall[point], 1e3):.2%} of its length"
        evidence += ", and by more in some coordinates" if worst[point] > 2 * overall[point] else ""
        evidence += f", as {BURST} shorter ones show."
        yield point, Coarse(min(worst[point] / ORBIT, 1e6), evidence, overall=overall[point] / worst[point])


def _coarse_noise(replay: Replay, stretches: Stretches) -> Findings:
    """Test how much the steps change when they are taken again in shorter ones, with their noise.

    Coordinates count by their spread, since one that the noise reaches later moves less. Errors that all go one way,
    as beside the zero of a root, bias a mean however small they are.
    """
    misses, moves = _misses_and_moves(replay, stretches, loudness=1)
    errors, lengths = _errors_and_lengths(replay, stretches, misses, moves, 1e-6)
    spreads = replay.totals(np.nan_to_num(stretches.before.std(0), posinf=0), stretches.owners)
    is_moving = (lengths > 0) & (spreads > 0)
    strong = np.divide(*(np.where(is_moving, total / spreads, 0).max(1) for total in (errors, lengths)))

    _, _, weights, owners = stretches.rows()
    terms = np.nan_to_num(weights[:, None] * misses, posinf=0, neginf=0)
    drift, scatter = abs(replay.totals(terms, owners)), np.sqrt(replay.totals(terms**2, owners))
    # A drift shifts a mean by what it adds up to while the state wanders through its spread.
    shifts = np.where(
        is_moving & (drift > (2.5 + np.log(replay.dimension) / 3) * scatter), drift * spreads / lengths**2, 0
    )
    for point in np.flatnonzero(strong > 0).tolist():
        evidence = f"With its noise, a step is wrong by {min(strong[point], 1e3):.0%} of its length"
        evidence += f", as {BURST} shorter ones show."
        suspect = 0 if shifts[point].max() > SHIFT else NOISY_SUSPECT
        yield point, Coarse(min(strong[point] / NOISE, 1e6), evidence, order=1, suspect=suspect)


def _misses_and_moves(replay: Replay, stretches: Stretches, loudness: float) -> tuple[Points, Points]:
    """Return how far each step ends from the same in shorter ones, and how far that has moved."""
    (before, after, _, owners), later = stretches.rows(), stretches.times.ravel()
    if replay.group.model._is_timed() or replay.retakes:  # Both must have one time and one noise.
        after = replay.step_in_parts(before, owners, 1, loudness, later=later)
    fine = replay.step_in_parts(before, owners, BURST, loudness, later=later)
    return fine - after, fine - before


def _errors_and_lengths(
    replay: Replay, stretches: Stretches, misses: Points, moves: Points, least: float
) -> tuple[Float[np.ndarray, "points dimension"], Float[np.ndarray, "points dimension"]]:
    """Return the errors and the lengths of the steps, each as a weighted sum over a point's stretches.

    A length is 0 if it is under the `least` part of the state.
    """
    _, _, weights, owners = stretches.rows()
    errors, lengths, sizes = (
        replay.totals(np.nan_to_num(weights[:, None] * abs(values), posinf=1e300), owners)
        for values in (misses, moves, replay.scales(owners))
    )
    return errors, np.where(lengths > least * sizes, lengths, 0)


def coarse_near_rest(replay: Replay, owners: Rows, nudge: float) -> Findings:
    """Test the steps on orbits that are nudged away from rest.

    At rest any step is exact, but the exponents are those of the orbits nearby.
    """
    # A past is nudged as a whole, and the kink that this makes is given time to wear off.
    delayed = replay.has_past
    draws = np.random.default_rng(0).normal(size=(len(owners), 1 if delayed else replay.dimension))
    wait = min(3 * replay.dimension, replay.affordable(len(owners), 256, 4096)) if delayed else 0
    trail = replay.trail(replay.ends[owners] + nudge * replay.scales(owners) * draws, owners, wait + 64)[wait:]
    return coarse_steps(replay, stretches_of(replay, trail, owners), nudge * 1e-4)


def has_solver(replay: Replay) -> bool:
    return getattr(innermost(replay.group.model), "_solver", None) is not None


def coarse_volumes(
    replay: Replay,
    trail: Trail,
    owners: Rows,
    exponents: Float[np.ndarray, "points vectors"],
) -> Findings:
    """Test the sum of the exponents.

    They add up to the growth of volumes, which must be the mean divergence that shorter steps give.
    """
    if not exponents.shape[1] == replay.dimension <= LARGEST or replay.has_past:
        return
    stretches = stretches_of(replay, trail, owners, max(VOLUME_WORK // replay.dimension**3 // 4, 8))
    orbit_work = len(stretches.weights) * replay.dimension**3 * len(replay.group.points)
    before, _, weights, owners = stretches.of_some_orbits(replay, max(VOLUME_WORK // orbit_work, 1)).rows()
    shifts = 1e-6 * replay.scales(owners)[:, None]
    corners = (before[:, None] + shifts * np.eye(replay.dimension + 1, replay.dimension, -1)).reshape(
        -1, replay.dimension
    )

    def growth(steps: int) -> Float[np.ndarray, " rows"]:
        moved = replay.step_in_parts(corners, owners.repeat(replay.dimension + 1), steps, 1, replay.dimension + 1)
        moved = moved.reshape(len(before), -1, replay.dimension)
        return np.linalg.slogdet((moved[:, 1:] - moved[:, :1]) / shifts)[1]

    excess = np.nan_to_num(weights * (growth(1) - growth(BURST)), posinf=0, neginf=0)
    total, scatter, orbits = (replay.totals(values, owners) for values in (excess, excess**2, weights))
    dt = replay.group.time_steps()
    error, allowed = total / orbits / dt, VOLUME * abs(exponents).sum(1) + 1 / (replay.plan.steps * dt)
    for point in np.flatnonzero((abs(error) > VOLUME_SUSPECT * allowed) & (total**2 > 9 * scatter)).tolist():
        found = exponents[point].sum()
        evidence = f"They add up to {found:.4g}, but the field's mean divergence is {found - error[point]:.4g}."
        yield point, Coarse(abs(error[point]) / allowed[point], evidence, "exponents", suspect=VOLUME_SUSPECT)


def _factor(excess: float, order: int = 4) -> int:
    """Return the factor by which to lower `dt`, with a margin, if an error of this order is `excess` times too big."""
    return int(np.ceil(1.5 * min(excess ** (1 / order), 10)))
