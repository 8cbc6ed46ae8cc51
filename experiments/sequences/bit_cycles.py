"""Claims about the cycles of the Bit Generator and the CBG."""

import numpy as np

import jaxsim as js
from experiments.claims import between, exactly, note, value
from experiments.study import Study, average, less, log_slope, measured


def uncorrelated_words(lags: int) -> int:
    """How many periodic series of 32 bits have C_1 = … = C_lags = 0. We count the rotations that start with 01."""
    found, block = 0, np.arange(2**18, dtype=np.uint32)
    for start in range(2**30, 2**31, len(block)):
        words = block + np.uint32(start)
        for lag in range(1, lags + 1):
            words = words[np.bitwise_count(words ^ (words << lag | words >> 32 - lag)) == 16]
        found += len(words)
    return found


def run(study: Study) -> None:
    memories = study.size([8, 16, 32, 64], [8, 32])
    fixed = js.find_cycles(js.models.BitGenerator(), replicas=study.size(4096, 512), sweep={"memory": memories})
    short = (fixed["period"] < 2 * fixed["memory"]).values.ravel()
    span = f"M = {memories[0]} to {memories[-1]}"
    study.claim(
        "2.2.1",
        "The Bit Generator's cycles are typically shorter than 2M.",
        between(f"share of such cycles, {span}", 0.5, 1, average(short)),
    )
    means = np.array([np.log(memories), *measured(js.summarize(fixed), "period")])
    power, early, late = (log_slope(*own) for own in (means, means[:, :2], means[:, -2:]))
    study.claim(
        "2.2.1",
        "The Bit Generator's mean period grows polynomially with M.",
        between(f"the power of M, {span}", 0, 3, power),
        between("the rise of that power from the first doubling of M to the last", -np.inf, 1, less(late, early)),
    )

    memories = study.size([2, 3, 4, 8, 12, 14, 15, 17], [3, 12, 14])
    cycles = [
        js.find_cycles(
            js.models.ConfusedBitGenerator(memory), replicas=study.size(16384 if memory < 17 else 2048, 1024)
        )
        for memory in memories
    ]
    periods = {memory: own["period"].values for memory, own in zip(memories, cycles, strict=True)}
    odd = sum(np.sum(own % 4 != 0) for own in periods.values())
    study.claim(
        "2.2.6",
        "The CBG's periods are divisible by 4.",
        exactly(f"other periods, M = {memories[0]} to {memories[-1]}", 0, odd),
    )
    too_short = {memory: np.sum(own <= 2 * memory) for memory, own in periods.items()}
    study.claim(
        "2.2.6",
        "The CBG's periods are longer than 2M, except at M = 2. M = 3 is an exception too, as the argument before "
        "it allows.",
        between("the shortest period at M = 3", 7, np.inf, (periods[3].min(), 0), "thesis"),
        meant=[
            exactly("periods of at most 2M, for M > 3", 0, sum(too_short[memory] for memory in memories if memory > 3))
        ],
    )
    study.claim(
        "2.2.6",
        "The CBG's shortest period is the least multiple of 4 above 2M.",
        *(
            exactly(
                f"the shortest period at M = {memory}", js.theory.cbg_shortest_period(memory), periods[memory].min()
            )
            for memory in memories
            if 3 < memory < 17
        ),
        beside=[]
        if study.quick
        else [note("series of period 32 with C₁ to C₁₄ all zero, by a complete search", (uncorrelated_words(14), 0))],
        discussion="The thesis reports this as what it observed, and does not say at which M. It holds at the "
        "smaller M that we tried, but M = 14 and 15 are a narrow exception. The weights return after a "
        "period only if the first M periodic autocorrelations vanish, and no series of 32 bits has even "
        "the first 14 at zero. So the period 32 cannot occur there. Each period below is the shortest of "
        "16,384 runs.",
    )
    large = [memory for memory in memories if memory >= 12]
    slope, error = log_slope(large, *np.transpose([average(periods[memory]) for memory in large]))
    study.claim(
        "2.2.6",
        "The CBG's mean period grows as 2.2^M.",
        value(f"the base, M = {large[0]} to {large[-1]}", "2.2", (np.exp(slope), np.exp(slope) * error)),
    )
