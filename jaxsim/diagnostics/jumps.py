"""The tests for jumps, whose slope autodiff takes to be zero, and for poles. They close in on each, past any kink."""

import functools
from collections.abc import Callable, Iterator

import numpy as np
from jaxtyping import Bool, Float

from jaxsim.diagnostics.replay import Points, Replay, Rows, Trail
from jaxsim.results.doubt import DIVERGING, JUMPS, WITHHELD, Doubt

PIECES, LEVELS = 8, 5

HALVINGS, GROWTH = 13, 1000
"""A pole makes the field grow by more than the second, as the distance from it is halved so many times."""


def jumps_of_field(replay: Replay, trail: Trail, owners: Rows) -> Iterator[tuple[int, Doubt]]:
    """Yield a doubt for each point whose vector field jumps, looking where each part of a trail is roughest.

    A jump in time alone, as of a square wave, changes no exponent.
    """
    steps, parts = np.diff(trail, axis=0), int(np.clip(4 * replay.rows // len(owners) // PIECES, 4, 32))
    usual = np.nan_to_num(abs(steps), posinf=0).mean(0) + 1e-5 * replay.scales(owners)
    roughness = np.nan_to_num(abs(np.diff(trail, 4, 0)) / usual, posinf=0).max(2)
    length = len(roughness) // parts
    places = roughness[: parts * length].reshape(parts, length, -1).argmax(1) + length * np.arange(parts)[:, None]
    if replay.retakes:  # Noise hides the rough places, and a past repeats them. So each line spans its whole part.
        places = np.broadcast_to(length * np.arange(parts)[:, None], places.shape)
    ends = (0, length if replay.retakes else 4)
    before, after = (np.take_along_axis(trail, places[..., None] + shift, 0) for shift in ends)
    after = np.where(np.ptp(steps, 0) <= 1e-6 * abs(steps[0]), before, after)
    before, after, usual = (
        np.broadcast_to(array, after.shape).reshape(places.size, -1) for array in (before, after, usual)
    )
    owners = np.tile(owners, parts)
    found = (_jumps(functools.partial(_per_step, replay), before, after, owners, usual) > 0.01 * usual).any(1)
    advice = (
        "The vector field jumps on these orbits, and autodiff takes the slope of a jump to be 0, so the exponents are "
        "wrong at any dt. Smooth the jump, as with tanh(x / width) for sign(x)."
    )
    for point in np.flatnonzero(replay.totals(found, owners)).tolist():
        yield point, Doubt(JUMPS, advice, "exponents", errors=WITHHELD)


def _per_step(replay: Replay, points: Points, owners: Rows, share: float = 1e-6) -> Points:
    """Return the field without its noise, times `dt`, from a step of this share of that."""
    share = 1 if replay.has_past else share
    return (replay.trail(points, owners, 1, dt=share, loudness=0)[0] - points) / share


def past_a_pole(replay: Replay, owners: Rows) -> Bool[np.ndarray, " rows"]:
    """Tell which witnesses have ended on the other side of a pole of the field, as only a step's error can.

    On the line from the start to the end, this closes in on the steepest change of sign. At a zero the field then
    vanishes, at a jump it stays, and at a pole it grows.
    """
    rows, cuts = np.arange(len(owners)), np.linspace(0, 1, 2 * PIECES + 1)[:, None, None]
    line = replay.starts[owners] + cuts * (replay.ends - replay.starts)[owners]
    field = _per_step(replay, np.vstack(line), np.tile(owners, len(line)), 1e-12).reshape(line.shape)
    sizes = np.nan_to_num(np.where(field[:-1] * field[1:] < 0, np.minimum(abs(field[:-1]), abs(field[1:])), 0))
    piece, entry = np.divmod(sizes.transpose(1, 0, 2).reshape(len(rows), -1).argmax(1), replay.dimension)
    first, left, right = sizes[piece, rows, entry], line[piece, rows], line[piece + 1, rows]
    at_left, at_right = field[piece, rows, entry], field[piece + 1, rows, entry]
    for _ in range(HALVINGS if first.any() else 0):
        middle = (left + right) / 2
        here = _per_step(replay, middle, owners, 1e-12)[rows, entry]
        is_left = here * at_left > 0
        left, right = np.where(is_left[:, None], middle, left), np.where(is_left[:, None], right, middle)
        at_left, at_right = np.where(is_left, here, at_left), np.where(is_left, at_right, here)
    usual = np.nanmedian(abs(field[:, rows, entry]), 0)
    return (first > 0) & (np.minimum(abs(at_left), abs(at_right)) > GROWTH * np.fmax(first, usual))


def poles(shares: Float[np.ndarray, " points"]) -> Iterator[tuple[int, Doubt]]:
    """Yield a doubt for each point at which a share of the witnesses is past a pole."""
    for point in np.flatnonzero(shares).tolist():
        advice = (
            f"Noisy steps have taken about {shares[point]:.0%} of the replicas across a pole of the field, which no "
            "true path crosses. Write the equation in a variable without the pole, such as r² or log(r) for 1/r."
        )
        yield point, Doubt(DIVERGING, advice, errors=WITHHELD)


def jumps_of_map(replay: Replay, owners: Rows, blind: Bool[np.ndarray, " points"]) -> Iterator[tuple[int, Doubt]]:
    """Yield a doubt for each point whose map jumps between two states of an orbit.

    Unless the derivative is `blind`, a wrap round the whole range does not count.
    """
    trail = replay.trail(replay.ends[owners], owners, 64)
    ranges = np.ptp(trail, 0)
    pairs = min(max(2 * replay.rows // len(owners) // PIECES, 4), 32)
    before, after = (part.reshape(-1, replay.dimension) for part in (trail[:pairs], trail[::-1][1 : pairs + 1]))
    ranges, owners = np.tile(ranges, (pairs, 1)), np.tile(owners, pairs)
    # A choice that is kept in an integer reaches the floats a step later.
    sizes = _jumps(lambda points, owners: replay.trail(points, owners, 2)[1], before, after, owners, ranges + 1e-300)
    wraps = (sizes > ranges) & ~blind[replay.points[owners], None]
    found = ((sizes > 0.003 * ranges + 1e-6 * replay.scales(owners)) & ~wraps).any(1)
    advice = (
        "The step depends on the state through a sampled or discrete choice, whose slope autodiff takes to be 0. So "
        "the exponents leave that feedback out, and do not show that the orbits are stable. Use a step with the "
        "choice's expected value."
    )
    for point in np.flatnonzero(replay.totals(found, owners)).tolist():
        yield point, Doubt(JUMPS, advice, "exponents")


def _jumps(
    function: Callable[[Points, Rows], Points], left: Points, right: Points, owners: Rows, scales: Points
) -> Float[np.ndarray, "rows dimension"]:
    """Return by how much the function jumps on each line from `left` to `right`.

    The line is cut into pieces, and the piece that changes most unlike the others is cut again.
    """
    rows, cuts = np.arange(len(left)), np.linspace(0, 1, PIECES + 1)[:, None]
    odd = np.zeros_like(left)
    for _ in range(LEVELS):
        points = left[:, None] + cuts * (right - left)[:, None]
        changes = np.diff(
            function(points.reshape(-1, left.shape[1]), owners.repeat(PIECES + 1)).reshape(points.shape), axis=1
        )
        deviations = np.nan_to_num(abs(changes - np.median(changes, 1, keepdims=True)), posinf=0)
        piece = (deviations / scales[:, None]).max(2).argmax(1)
        left, right, odd, earlier = points[rows, piece], points[rows, piece + 1], deviations[rows, piece], odd
    return np.where(odd > earlier / 2, odd, 0)  # A steep slope or a cusp shrinks with its piece.
