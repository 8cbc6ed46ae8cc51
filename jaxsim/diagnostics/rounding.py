"""What rounding has done to the witnesses. Each goes on twice: rounded as in the run, and nudged and in float64."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxsim.diagnostics.closed_orbits import FEW, SHORT
from jaxsim.diagnostics.replay import Replay, Rows, Trail
from jaxsim.numerics.precision import wider_floats
from jaxsim.results.doubt import ROUNDING, WITHHELD, Doubt

GLANCE = 128
"""The steps of a first look. Only suspects are followed further."""

HELD = 0.04
"""If rounding holds more than this share of the witnesses, which is two of 32, the means are withheld."""

NUDGE = 1e-7
LOST, LOST_IN_DRIFT = 0.005, 0.0002
"""The share of its increments that a coordinate may lose: in general, and in a run that drifts, perhaps from this."""


def lost_increments(replay: Replay, owners: Rows, drifting: list[int]) -> Iterator[tuple[int, Doubt]]:
    """Yield a doubt for each point where a clock, or any sum, is so large that adding to it is rounded one way."""
    exact = replay.trail(replay.ends[owners], owners, GLANCE, rounded=True)
    held = replay.in_own_precision(exact)
    increments = exact[1:] - held[:-1]
    lost = (held[-1] - held[0]) / increments.sum(0) - 1
    allowed = np.where(np.isin(replay.points[owners], drifting), LOST_IN_DRIFT, LOST)[:, None]
    suspect = (abs(lost) > allowed) & ((increments >= 0).all(0) | (increments <= 0).all(0))
    if (rows := np.flatnonzero(suspect.any(1))).size:
        # An orbit that comes to rest stalls a few digits short of its goal, which does no harm. A clock would go on.
        free = replay.trail(replay.ends[owners[rows]], owners[rows], replay.affordable(len(rows), 512, 16384))
        speeds = np.diff(free[:: len(free) // 4 - 1], axis=0) / (len(free) // 4 - 1)
        change = np.ptp(speeds, 0) / abs(speeds.mean(0))
        far = abs(speeds.mean(0)) * np.minimum(len(free) / change, replay.plan.steps) > 1e-3 * abs(free[0]) / 2
        suspect[rows] &= (change < 1e-4) | (far & (change < 0.5))
    for point in np.flatnonzero(replay.shares(suspect.any(1), owners) > 0.25).tolist():
        row, place = np.argwhere(suspect & (replay.points[owners] == point)[:, None])[0]
        advice = (
            f"Coordinate {place} of the state has reached {held[0, row, place]:.6g}, where float32 changes its "
            f"increments by {lost[row, place]:+.2%}. Keep a phase within its period, or use {wider_floats()}."
        )
        yield point, Doubt(ROUNDING, advice)


def unstable_ties(replay: Replay, owners: Rows) -> Iterator[tuple[int, Doubt]]:
    """Yield a doubt for each point where rounding holds coordinates equal, to each other or to their past.

    They must have become equal during the run, although the least nudge would part them.
    """
    starts = replay.starts[owners]
    held = _held(replay, replay.ends[owners], owners, 2 * SHORT)
    new = np.any(_ties(held)[:2], 0) & (starts != np.round(starts)).any(1, keepdims=True)
    if new.any():
        new &= ~np.any(_ties(np.concatenate([starts[None], _held(replay, starts, owners, 2 * SHORT)]))[:2], 0)
    rows, unstable = np.flatnonzero(new.any(1)), np.zeros(len(owners), bool)
    for steps in (GLANCE, replay.affordable(max(len(rows), 1), 1024, 8192)):
        if rows.size:
            gaps = np.max(_parting(replay, owners[rows], steps), 2, where=new[rows], initial=0)
            unstable[rows] = (gaps > 1e4 * NUDGE).any(0) & ((gaps > 10 * NUDGE) & (gaps < 1e3 * NUDGE)).any(0)
            lasting = gaps[-steps // 4 :].max(0) > gaps[: steps // 4].max(0) / 2
            rows = rows[~unstable[rows] & lasting & (np.ptp(gaps, 0) > 1e-6 * gaps[0])]  # Or else it is a constant.
    remedy = f"Use {wider_floats()}, or add" if replay.plan.dtype == "float32" else "Add"
    for point in np.flatnonzero(shares := replay.shares(unstable, owners)).tolist():
        advice = (
            f"In {shares[point]:.0%} of the replicas tested, coordinates have become exactly equal, or exactly "
            f"periodic, although the least nudge ends that. Rounding holds them. {remedy} a tiny noise to the step."
        )
        yield point, Doubt(ROUNDING, advice, errors=WITHHELD if shares[point] > HELD else {})


def merged_orbits(replay: Replay, owners: Rows) -> Iterator[tuple[int, Doubt]]:
    """Yield a doubt for each point whose chaotic orbits of a few floats run into each other.

    That happens long before each closes on itself.
    """
    _, distinct = np.unique(np.column_stack([replay.points, replay.starts])[owners], axis=0, return_index=True)
    owners, plan = owners[distinct], replay.plan
    if replay.dimension > FEW or replay.group.model.time_step() is not None or plan.burn_in + plan.steps < 4 * GLANCE:
        return
    apart = abs(_nudged(replay, owners, GLANCE) - _held(replay, replay.ends[owners], owners, GLANCE)).max((0, 2))
    owners = owners[apart > 1e3 * NUDGE * replay.scales(owners)[:, 0]]
    if not owners.size:
        return
    held = _held(replay, replay.ends[owners], owners, min(plan.burn_in + plan.steps, 2048))
    # A short cycle is the matter of `unstable_ties`, and whole numbers are not rounded.
    moving = ~_ties(held[-2 * SHORT :])[0].all(1) & (held != np.round(held)).any((0, 2))
    visits = held @ np.random.default_rng(0).uniform(1, 2, replay.dimension)
    for point in np.unique(replay.points[owners[moving]]):
        visited = visits[:, moving & (replay.points[owners] == point)]
        count = len(np.unique(visited))
        if count < 0.9 * visited.size and plan.replicas * plan.steps > 4 * count:
            cause = f"Chaotic orbits run into each other in float32: {visited.size} steps visit only {count} states"
        elif replay.dimension == 1 and plan.replicas * plan.steps > 10**5:  # A few witnesses need not show it.
            cause = "The state is one chaotic float32, which has too few values for so many steps"
        else:
            continue
        yield (
            point,
            Doubt(ROUNDING, f"{cause}. Means can then be off by many times their errors; use {wider_floats()}."),
        )


def closed_by_rounding(replay: Replay, owners: Rows, closed: Int[np.ndarray, " points"]) -> Int[np.ndarray, " points"]:
    """Return the counts of orbits that repeat, but 0 where a nudge dies away, since such cycles are the model's own."""
    if not (owners := owners[closed[replay.points[owners]] > 0]).size:
        return closed
    gaps = abs(_nudged(replay, owners, 2048) - replay.trail(replay.ends[owners], owners, 2048)).max(2)
    dying = gaps[-256:].max(0) <= np.minimum(gaps[:256].max(0) / 2, NUDGE * replay.scales(owners)[:, 0])
    return np.where(replay.shares(dying, owners) > 0.9, 0, closed)


def _held(replay: Replay, points: np.ndarray, owners: Rows, steps: int) -> Trail:
    return replay.in_own_precision(replay.trail(points, owners, steps, rounded=True))


def _nudged(replay: Replay, owners: Rows, steps: int) -> Trail:
    nudge = NUDGE * replay.scales(owners) * np.random.default_rng(0).uniform(size=(len(owners), replay.dimension))
    return replay.trail(replay.ends[owners] + nudge, owners, steps)


def _ties(
    trail: Trail,
) -> tuple[Bool[np.ndarray, "rows dimension"], Bool[np.ndarray, "rows dimension"], Int[np.ndarray, "rows dimension"]]:
    """Return which coordinates have a short period throughout, which keep the size of another, and that one's index."""
    periodic = np.any([(trail[period:] == trail[:-period]).all(0) for period in range(1, SHORT + 1)], 0)
    marks = (abs(trail) * np.random.default_rng(0).uniform(1, 2, (len(trail), 1, 1))).sum(0)
    order = np.argsort(marks, 1)
    partners = np.take_along_axis(np.roll(order, 1, 1), np.argsort(order, 1), 1)
    return periodic, (np.take_along_axis(marks, partners, 1) == marks) & (marks.shape[1] > 1), partners


def _parting(replay: Replay, owners: Rows, steps: int) -> Float[np.ndarray, "steps rows dimension"]:
    """Return how far the nudged orbit is from each tie that the rounded one keeps, relative to the state's size."""
    held, free = _held(replay, replay.ends[owners], owners, steps), _nudged(replay, owners, steps)
    periodic, equal, partners = _ties(held)
    between = abs(abs(free) - np.take_along_axis(abs(free), partners[None], 2))
    return np.nan_to_num(np.where(periodic, abs(free - held), np.where(equal, between, 0)) / replay.scales(owners))
