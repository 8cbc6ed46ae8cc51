"""Observers of several memories watch a table that flips with probability p.

The curves cross at p = 1/2, where the series is random. The circles are the thesis's formula, with the visits counted
in a simulated series.
"""

import numpy as np
import xarray as xr

import jaxsim as js
from experiments.claims import Measured, agree, exactly, positive, value
from experiments.study import Study, average, less, measured
from jaxsim import theory

OFFSETS = range(-3, 4)
TABLE = js.models.DecisionTable


def observed(memory: int, probabilities: list[float], replicas: int) -> xr.Dataset:
    observers = {str(offset): js.models.ObserverSuccess(memory + offset) for offset in OFFSETS}
    length = {"burn_in": 2 ** (memory + 6), "steps": 2 ** (memory + 4)}
    return js.simulate(
        TABLE(memory), replicas=replicas, sweep={"flip_probability": probabilities}, observe=observers, **length
    )


def from_visits(memory: int, probability: float, bits: np.ndarray) -> float:
    """The thesis's formula for M_obs = M + 1, with the visits to each pattern's companion counted in the series."""
    words = np.convolve(bits, 2 ** np.arange(memory + 1), "valid")
    rank = np.argsort(np.argsort(words % 2**memory, kind="stable"))
    order = np.argsort(words, kind="stable")
    # Only returns in the second half count, or the long waits would be missing.
    between = np.diff(rank[order])[(np.diff(words[order]) == 0) & (order[1:] > len(words) // 2)] - 1
    return theory.observer_success_from_visits(probability, np.bincount(between))


def run(study: Study) -> None:
    memory, some = study.size(16, 10), [0.1, 0.25, 0.75, 0.9]
    probabilities = [0.02, *some[:2], 0.35, 0.45, 0.5, 0.55, 0.65, 0.75, 0.8, 0.85, 0.9, 0.95, 0.99, 1]
    runs = observed(memory, probabilities, 8)
    summary = js.summarize(runs)
    length = {"burn_in": 2 ** (memory + 6), "steps": 2 ** (memory + 6)}
    traces = js.simulate(TABLE(memory), replicas=1, seed=1, sweep={"flip_probability": some}, observe="trace", **length)
    formula = [from_visits(memory, p, traces["trace"].sel(flip_probability=p).values[0]) for p in some]

    axes = study.axes(f"Observers of a table with M = {memory}")
    for offset in OFFSETS:
        line = ".--" if offset < 0 else ".-"
        axes.errorbar(probabilities, *measured(summary, str(offset)), fmt=line, label=f"$M_{{obs}} - M = {offset}$")
    axes.plot(some, formula, "ko", mfc="none", ms=9, label="theory, $M_{obs} - M = 1$")
    axes.set(xlabel="flip probability $p$", ylabel="success")
    axes.legend(ncols=2, loc="lower left")

    def at(offset: int, probability: float) -> xr.DataArray:
        return runs[str(offset)].sel(flip_probability=probability)

    study.claim(
        "2.4.5",
        "The success at M + 1 follows from the number of visits to a pattern's companion.",
        *(value(f"success at p = {p}", own, average(at(1, p))) for p, own in zip(some, formula, strict=True)),
        approximation="The thesis uses approximate probabilities from a simulation, as we do.",
    )
    study.claim(
        "2.4.4",
        "On a cycle, an observer with a longer memory is always right.",
        exactly("success at M + 1", 1, at(1, 1).mean()),
    )
    study.claim(
        "2.4.4",
        "An observer whose memory is shorter by 1 or 2 is right 1/3 or 3/7 of the time. We mend a slip in the "
        "second memory.",
        value("success at M − 1", 1 / 3, average(at(-1, 1))),
        value("success at M − 2", 3 / 7, average(at(-2, 1))),
    )
    closed = theory.observer_success(memory, memory - 3)
    study.question(
        "Does an observer whose memory is shorter by d succeed at the rate (2^d − 1)/(2^(d+1) − 1)?",
        value(f"success at d = 3, M = {memory}", closed, average(at(-3, 1)), source="our formula"),
    )

    def crossing(offset: int) -> Measured:
        near = [0.8, 0.85, 0.9]
        return average([np.interp(0.5, own, near) for own in np.transpose([at(offset, p) for p in near])])

    study.claim(
        "2.4.5",
        "Even observers with a longer memory do worse than guessing, from p = 1/2 to 0.85.",
        *(value(f"p at which M + {offset} regains 1/2", "0.85", crossing(offset)) for offset in (1, 3)),
        approximation='The thesis says "roughly".',
    )
    slope = average((at(1, 0.55) - at(1, 0.45)) / 0.1)
    study.claim(
        "2.4.5",
        "Near p = 1/2 the success is 1/2 + 2^−d δp, for memories that differ by d. A minus sign is meant, as the "
        "thesis derives just before.",
        value("ds/dp at M + 1", 0.5, slope),
        meant=[value("ds/dp", -0.5, slope)],
    )
    smaller = observed(memory - 4, [0.75, float(1 - at(1, 0.75).mean())], 64)["1"]
    study.claim(
        "2.4.5",
        "For large M the success depends only on p and on the difference of the memories.",
        agree(
            f"success at p = 0.75 and M + 1, for M = {memory - 4}",
            average(smaller[0]),
            average(at(1, 0.75)),
            f"M = {memory}",
        ),
    )
    gap, error = less(average(at(2, 0.75)), average(smaller[1]))
    study.claim(
        "2.4.5",
        "The success at M + 2 does not follow from that at M + 1 by recursion.",
        positive("the recursion's error at p = 0.75", (abs(gap), error)),
    )
