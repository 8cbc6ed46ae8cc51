"""What followed a pattern of bits the last time that it appeared."""

import numpy as np
from jaxtyping import ArrayLike, Bool, Float, Real, Shaped, UInt8

from jaxsim import checks
from jaxsim.series.coding import time_last, to_bits

WORD = 64

PIECE = 2**21
"""The patterns that are sorted at once."""


def continuations(bits: Bool[np.ndarray, " time"], memory: int) -> tuple[int, int]:
    """How many patterns are continued as at their last appearance, and how many have appeared before.

    Sorting the patterns brings each next to its last appearance, so the cost does not grow as 2^memory. A long series
    is sorted in pieces, of which only the distinct patterns are kept, and those are then merged range by range.
    """
    counts, pieces = np.zeros(2, int), []
    for first in range(0, len(bits) - memory, PIECE):
        own = bits[first : first + PIECE + memory]
        found, *kept = _merged(_patterns(own, memory), own[memory:] * np.uint8(3))
        counts += found
        pieces.append(kept)
    if len(pieces) > 1:
        limits = np.sort(np.concatenate([patterns[:: PIECE // 64 + 1] for patterns, _ in pieces]))[64::64]
        cuts = [[0, *np.searchsorted(patterns, limits), len(patterns)] for patterns, _ in pieces]
        for at in range(len(limits) + 1):
            parts = [[own[cut[at] : cut[at + 1]] for own in piece] for piece, cut in zip(pieces, cuts, strict=True)]
            counts += _merged(*map(np.concatenate, zip(*parts, strict=True)))[0]
    return int(counts[0]), int(counts[1])


def _patterns(bits: Bool[np.ndarray, " time"], memory: int) -> Shaped[np.ndarray, " time-memory"]:
    """The one before each later bit: a number, or the bytes of several."""
    count, width = len(bits) - memory, min(memory, WORD)
    words = np.zeros(len(bits) - width, np.min_scalar_type(2**width - 1))
    for offset in range(width):
        words = words << 1 | bits[offset : offset + len(words)]
    parts = [words[offset : offset + count] for offset in [*range(0, memory - width, WORD), memory - width]]
    return parts[0] if len(parts) == 1 else np.stack(parts, 1).view(f"S{8 * len(parts)}")[:, 0]


def _merged(patterns: np.ndarray, ends: UInt8[np.ndarray, " patterns"]) -> tuple[list[int], np.ndarray, np.ndarray]:
    """The two counts, and the distinct patterns with their `ends`: what followed first (bit 0) and last (bit 1)."""
    order = np.argsort(patterns, kind="stable")
    patterns, ends = patterns[order], ends[order]
    seen = patterns[1:] == patterns[:-1]
    same = seen & (ends[:-1] >> 1 == ends[1:] & 1)
    firsts, lasts = np.append(True, ~seen)[: len(ends)], np.append(~seen, True)[: len(ends)]
    return [int(same.sum()), int(seen.sum())], patterns[firsts], ends[firsts] & 1 | ends[lasts] & 2


def antipersistence(series: Real[ArrayLike, "*batch time"], memory: int) -> Float[np.ndarray, "*batch"]:
    """How often a pattern of `memory` bits is continued otherwise than at its last appearance.

    It is 1/2 for random bits, and NaN if no pattern appears twice. The series must be binary, with time last.

    >>> float(antipersistence([0, 0, 1, 1] * 5, 1)), float(antipersistence([0, 0, 1, 1] * 5, 2))
    (1.0, 0.0)
    """
    values = np.atleast_1d(np.asarray(time_last(series)))
    memory = checks.integer("memory", memory, 0, max(values.shape[-1] - 1, 0))

    def of_one(row: Real[np.ndarray, " time"]) -> float:
        same, seen = continuations(to_bits(row, "binary").values, memory)
        return 1 - same / seen if seen else np.nan

    return np.apply_along_axis(of_one, -1, values)[()]
