"""The tests of whether a flow's time step is short enough, on the orbits that the witnesses really take."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxsim.diagnostics.replay import BURST, Points, Replay, Rows, Trail
from jaxsim.results.doubt import TIME_STEP, Doubt

ORBIT = 3e-3
"""The allowed error of a step, relative to its length, in any coordinate."""

NOISE = 0.1
"""The allowed error of a noisy step, relative to its length. A mean's error is about a third of its square."""

VOLUME = 2e-3
"""The allowed error of the exponents' sum, relative to the sum of their sizes."""

SECTION = 1e-3
"""The allowed error of an interpolated crossing, relative to the reach of a coordinate."""

NOISY_SECTION = 0.02
"""The allowed error of a crossing on a path that is rough at any `dt`.

A jump across the whole reach gives 3/128 or more.
"""

OPENING = 4
"""The number of steps at the start of an orbit that are also tested alone."""

LARGEST = 64
"""The largest dimension in which the volumes are compared."""

VOLUME_WORK = 2**24
"""A volume takes about the cube of the dimension in operations. Fewer orbits are tested once all would take more."""


class Stretches(NamedTuple):
    """Steps along the witnesses' orbits. Of each orbit's, the first half are its roughest, and the others a sample."""

    before: Float[np.ndarray, "steps orbits dimension"]
    after: Float[np.ndarray, "steps orbits dimension"]
    weights: Float[np.ndarray, "steps orbits"]
    """The share of its orbit that each step stands for. The shares add up to 1 along each orbit."""
    owners: Rows

    def of_some_orbits(self, replay: Replay, count: int) -> "Stretches":
        """Return the stretches of at most so many orbits at each point."""
        points = replay.points[self.owners]
        kept = np.arange(len(points)) - np.searchsorted(points, points) < count
        return Stretches(self.before[:, kept], self.after[:, kept], self.weights[:, kept], self.owners[kept])

    def rows(self) -> tuple[Points, Points, Float[np.ndarray, " rows"], Rows]:
        flat = (states.reshape(self.weights.size, -1) for states in (self.before, self.after))
        return *flat, self.weights.ravel(), np.tile(self.owners, len(self.weights))  # type: ignore[return-value]


def trail_from(replay: Replay, points: Points, owners: Rows) -> Trail:
    return np.concatenate([points[None], replay.trail(points, owners, replay.affordable(len(owners), 256, 4096))])


def decided_early(replay: Replay, trail: Trail, owners: Rows, grouped: Sequence[int]) -> Rows:
    """Return the owners whose first steps count: they chose among several ends, or were measured and then settled."""
    settled = (abs(np.diff(trail, 2, 0)) < 1e-6 * replay.scales(owners)).all((0, 2))  # At rest or in uniform motion.
    points, ends, several = replay.points[owners], replay.ends[owners], list(grouped)
    for point in np.unique(points[settled]).tolist():
        at_point = settled & (points == point)
        if np.ptp(ends[at_point], axis=0).max() > 1e-2 * replay.scales(owners[at_point]).max():
            several.append(point)
    return owners[np.isin(points, several) | (settled & (replay.plan.burn_in == 0))]


def coarse_at_the_start(replay: Replay, owners: Rows) -> Iterator[tuple[int, Doubt]]:
    """Yield a doubt for each point whose steps from the start are too long.

    The first steps are also tested alone, since the good ones of a long approach would hide them.
    """
    start = replay.at_start()
    trail = np.concatenate([start.ends[None, owners], start.trail(start.ends[owners], owners, OPENING)])
    opening = Stretches(trail[:-1], trail[1:], np.all(np.isfinite(np.diff(trail, axis=0)), 2) / OPENING, owners)
    yield from _coarse_orbits(start, opening, 1e-2)  # A coordinate that has hardly begun to move does not count.
    yield from coarse_steps(replay, stretches_of(replay, trail_from(replay, replay.starts[owners], owners), owners))


def coarse_on_the_way(replay: Replay, owners: Rows) -> Iterator[tuple[int, Doubt]]:
    """Yield a doubt for each point whose steps are too long in a field that changes for good.

    The field is tested at several times of the measurement, and at none after it.
    """
    plan = replay.plan
    steps = min(replay.affordable(len(owners), 256, 4096) // 4, max(plan.steps // 4, 32))
    for share in (0, 1 / 3, 2 / 3, 1):
        now, points = (
            replay.now - round((1 - share) * plan.steps),
            replay.ends if share or plan.burn_in else replay.starts,
        )
        trail = replay.at(now - round(share * steps)).trail(points[owners], owners, steps)
        yield from coarse_steps(replay.at(now - 1 if share == 1 else now), stretches_of(replay, trail, owners))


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


def stretches_of(replay: Replay, trail: Trail, owners: Rows) -> Stretches:
    half = int(np.clip(8 * replay.width // len(owners), 8, (len(trail) - 1) // 4))
    bends = abs(np.diff(trail, 2, 0)) / (abs(np.diff(trail, axis=0)).mean(0) + 1e-300)
    roughness = np.pad(np.nan_to_num(bends.max(2), nan=-1), [(1, 1), (0, 0)], "edge")
    order = np.argsort(-np.minimum(roughness[1:], roughness[:-1]), 0)
    ranks = np.concatenate([np.arange(half), half + (np.arange(half) + 0.5) * (len(order) - half) / half]).astype(int)
    weights = np.repeat([1, len(order) / half - 1], half)[:, None] / len(order)
    before, after = (np.take_along_axis(trail, order[ranks, :, None] + shift, 0) for shift in (0, 1))
    return Stretches(before, after, weights * np.isfinite(before + after).all(2), owners)


def coarse_steps(replay: Replay, stretches: Stretches, least: float = 1e-6) -> Iterator[tuple[int, Doubt]]:
    noisy = replay.retakes and not replay.has_past
    found = dict(_coarse_orbits(replay, stretches, least))
    yield from (found | dict(_coarse_noise(replay, stretches) if noisy else ())).items()


def _coarse_orbits(replay: Replay, stretches: Stretches, least: float) -> Iterator[tuple[int, Doubt]]:
    """Yield a doubt for each point whose steps change too much when taken again in shorter ones, without noise."""
    errors, lengths = _errors_and_lengths(replay, stretches, least)
    errors = np.where(lengths > 0, errors / lengths, 0).max(1)
    for point in np.flatnonzero(errors > ORBIT).tolist():
        advice = (
            f"On these orbits a step is wrong by {min(errors[point], 1e3):.1%} of its length, as {BURST} shorter ones "
            f"show. Lower dt by a factor of {_factor(errors[point] / ORBIT)} or more, and raise steps to match."
        )
        if not has_solver(replay) and not replay.retakes:
            advice += " Or give a Flow an adaptive solver."
        yield point, Doubt(TIME_STEP, advice)


def _coarse_noise(replay: Replay, stretches: Stretches) -> Iterator[tuple[int, Doubt]]:
    """Yield a doubt for each point whose steps change too much when taken again in shorter ones, with their noise.

    Coordinates count by their spread, since one that the noise reaches later moves less.
    """
    errors, lengths = _errors_and_lengths(replay, stretches, 1e-6, loudness=1)
    spreads = replay.totals(np.nan_to_num(stretches.before.std(0), posinf=0), stretches.owners)
    errors, lengths = (
        np.where((lengths > 0) & (spreads > 0), total / spreads, 0).max(1) for total in (errors, lengths)
    )
    for point in np.flatnonzero((errors := errors / lengths) > NOISE).tolist():
        advice = (
            f"With its noise, a step is wrong by {min(errors[point], 1e3):.0%} of its length, as {BURST} shorter ones "
            f"show. Lower dt by a factor of {_factor(errors[point] / NOISE, 1)} or more, and raise steps to match."
        )
        yield point, Doubt(TIME_STEP, advice)


def _errors_and_lengths(
    replay: Replay, stretches: Stretches, least: float, loudness: float = 0
) -> tuple[Float[np.ndarray, "points dimension"], Float[np.ndarray, "points dimension"]]:
    """Return the errors and the lengths of the steps, each as a weighted sum over a point's stretches.

    A length is 0 if it is under the `least` part of the state.
    """
    before, after, weights, owners = stretches.rows()
    if replay.group.model._is_timed() or replay.retakes:  # Both must have one time and one noise.
        after = replay.step_in_parts(before, owners, 1, loudness)
    fine = replay.step_in_parts(before, owners, BURST, loudness)
    errors, lengths, sizes = (
        replay.totals(np.nan_to_num(weights[:, None] * values, posinf=1e300), owners)
        for values in (abs(fine - after), abs(fine - before), replay.scales(owners))
    )
    return errors, np.where(lengths > least * sizes, lengths, 0)


def coarse_near_rest(replay: Replay, owners: Rows, nudge: float) -> Iterator[tuple[int, Doubt]]:
    """Yield a doubt for each point whose steps are too long on orbits that are nudged away from rest.

    At rest any step is exact, but the exponents are those of the orbits nearby.
    """
    # A past is nudged as a whole, and the kink that this makes is given time to wear off.
    delayed = replay.has_past
    draws = np.random.default_rng(0).normal(size=(len(owners), 1 if delayed else replay.dimension))
    wait = min(3 * replay.dimension, replay.affordable(len(owners), 256, 4096)) if delayed else 0
    trail = replay.trail(replay.ends[owners] + nudge * replay.scales(owners) * draws, owners, wait + 64)[wait:]
    return coarse_steps(replay, stretches_of(replay, trail, owners), nudge * 1e-4)


def has_solver(replay: Replay) -> bool:
    return getattr(getattr(replay.group.model, "model", replay.group.model), "_solver", None) is not None


def coarse_volumes(
    replay: Replay,
    stretches: Stretches,
    exponents: Float[np.ndarray, "points vectors"],
) -> Iterator[tuple[int, Doubt]]:
    """Yield a doubt for each point whose exponents have the wrong sum.

    They add up to the growth of volumes, which must be the mean divergence that shorter steps give.
    """
    if not exponents.shape[1] == replay.dimension <= LARGEST or replay.has_past:
        return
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
    for point in np.flatnonzero((abs(error) > allowed) & (total**2 > 9 * scatter)).tolist():
        found = exponents[point].sum()
        advice = (
            f"They add up to {found:.4g}, but the field's mean divergence is {found - error[point]:.4g}. Lower dt by "
            f"a factor of {_factor(abs(error[point]) / allowed[point])} or more, and raise steps to match."
        )
        if not has_solver(replay) and not replay.retakes:
            advice += " If the field is stiff, give a Flow an implicit solver."
        yield point, Doubt(TIME_STEP, advice, "exponents")


def _factor(excess: float, order: int = 4) -> int:
    """Return the factor by which to lower `dt`, with a margin, if an error of this order is `excess` times too big."""
    return int(np.ceil(1.5 * min(excess ** (1 / order), 10)))
