"""Observers of several memories watch a table that flips with probability p."""

import numpy as np
import xarray as xr

import jaxsim as js
from experiments.study import Study, average, measured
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

    for offset, thesis in {-1: 1 / 3, -2: 3 / 7}.items():
        study.value("thirds", f"success at p = 1, M_obs = M − {-offset}", thesis, average(at(offset, 1)))
    closed = theory.observer_success(memory, memory - 3)
    study.value(
        "closed-form", "the same at M − 3, beside a closed form that the thesis lacks", closed, average(at(-3, 1))
    )
    study.exactly("longer", "success at p = 1, M_obs = M + 1", 1, at(1, 1).mean())
    for probability, value in zip(some, formula, strict=True):
        study.value("s-p", f"success at M_obs = M + 1, p = {probability}", value, average(at(1, probability)))
    for offset in (1, 3):
        below, above = at(offset, 0.8), at(offset, 0.9)
        middle = at(offset, 0.85)
        crossing = [np.interp(0.5, own, [0.8, 0.85, 0.9]) for own in np.transpose([below, middle, above])]
        study.value("dip", f"p at which M_obs = M + {offset} regains 1/2", "0.85", average(crossing))
    slope = average((at(1, 0.55) - at(1, 0.45)) / 0.1)
    study.value("slope", "ds/dp at p = 1/2 for M_obs = M + 1", 0.5, slope)
    smaller = observed(memory - 4, [0.75, float(1 - at(1, 0.75).mean())], 64)["1"]
    study.value(
        "collapse",
        f"s at p = 0.75, M_obs = M + 1, M = {memory - 4}, beside M = {memory}",
        at(1, 0.75).mean(),
        average(smaller[0]),
    )
    gap = average(at(2, 0.75)), average(smaller[1])
    difference = abs(gap[0][0] - gap[1][0]), np.hypot(gap[0][1], gap[1][1])
    study.between(
        "recursion", "error of the recursion for M + 2 at p = 0.75, said not to be 0", 0.001, np.inf, difference
    )
