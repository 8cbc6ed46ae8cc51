"""What followed a pattern of bits the last time that it appeared."""

import numpy as np
from jaxtyping import ArrayLike, Bool, Float, Real

from jaxsim import checks
from jaxsim.series.coding import time_last, to_bits

WORD = 64


def repeats_last_time(bits: Bool[np.ndarray, " time"], memory: int) -> Float[np.ndarray, " time-memory"]:
    """For each bit after the first `memory`: 1 if it followed its pattern last time too, 0 if not, NaN if it is new.

    Sorting the patterns brings each next to its last appearance, so the cost does not grow as 2^memory.
    """
    count, width = len(bits) - memory, min(memory, WORD)
    words = np.zeros(len(bits) - width, np.min_scalar_type(2**width - 1))
    for offset in range(width):
        words = words << 1 | bits[offset : offset + len(words)]
    patterns = np.array(
        [words[offset : offset + count] for offset in [*range(0, memory - width, WORD), memory - width]]
    )
    order = np.lexsort(patterns)
    patterns, following = patterns[:, order], bits[memory:][order]
    seen = (patterns[:, 1:] == patterns[:, :-1]).all(0)
    result = np.full(count, np.nan)
    result[order[1:][seen]] = (following[1:] == following[:-1])[seen]
    return result


def antipersistence(series: Real[ArrayLike, "*batch time"], memory: int) -> Float[np.ndarray, "*batch"]:
    """How often a pattern of `memory` bits is continued otherwise than at its last appearance.

    It is 1/2 for random bits, and NaN if no pattern appears twice. The series must be binary, with time last.

    >>> float(antipersistence([0, 0, 1, 1] * 5, 1)), float(antipersistence([0, 0, 1, 1] * 5, 2))
    (1.0, 0.0)
    """
    values = np.atleast_1d(np.asarray(time_last(series)))
    memory = checks.integer("memory", memory, 0, max(values.shape[-1] - 1, 0))

    def of_one(row: Real[np.ndarray, " time"]) -> float:
        same = repeats_last_time(to_bits(row, "binary").values, memory)
        return np.nan if np.isnan(same).all() else 1 - float(np.nanmean(same))

    return np.apply_along_axis(of_one, -1, values)[()]
