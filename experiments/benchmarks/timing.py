"""Times several ways to do one job, in turns, and holds them to the same answer."""

import dataclasses
import functools
import multiprocessing
import os
import statistics
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import jaxsim as js

ROUNDS = 3
LEVEL = 1


@dataclasses.dataclass
class Way:
    """`run` takes `work` steps of single replicas in all, and returns a row of results for each replica."""

    name: str
    run: Callable[[], ArrayLike]
    work: int
    floor: float | None = None
    """The least ratio of its time to ours that we aim for."""


def _observed(model: js.Model, observe: str, **sizes: int) -> np.ndarray:
    return js.simulate(model, observe=observe, dtype="float32", **sizes)[observe].values


def simulation(model: js.Model, observe: str, replicas: int, steps: int, burn_in: int = 0) -> Way:
    run = functools.partial(_observed, model, observe, replicas=replicas, steps=steps, burn_in=burn_in)
    return Way("jaxsim", run, replicas * (burn_in + steps))


def worker(cores: int) -> ProcessPoolExecutor:
    """Start another process, which is confined to so many cores before JAX starts its threads."""
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _confine, (cores,))


def _confine(cores: int) -> None:
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])


def compare(title: str, ours: Way, *others: Way, same_answer: bool = True) -> None:
    """Print each way's median time for a step, and the median over the rounds of its ratio to ours."""
    ways = [ours, *others]

    def one_round() -> list[tuple[float, np.ndarray]]:
        return [timed(way.run) for way in ways]

    first, answers = zip(*one_round(), strict=True)
    seconds = np.array([[own for own, _ in one_round()] for _ in range(ROUNDS)])
    costs = seconds / [way.work for way in ways]
    print(f"\n{title}\n  {'':34}{'ns a step':>10}{'compile, s':>12}{'ratio':>8}{'target':>19}  answer")
    for column, (way, answer) in enumerate(zip(ways, answers, strict=True)):
        if same_answer:
            _require_agreement(way.name, answer, answers[0])
        ratio = statistics.median(costs[:, column] / costs[:, 0])
        compilation = max(first[column] - statistics.median(seconds[:, column]), 0)
        target = verdict(ratio, way.floor)
        print(
            f"  {way.name:34}{1e9 * statistics.median(costs[:, column]):10.1f}{compilation:12.1f}{ratio:8.2f}"
            f"{target:>19}  {', '.join(f'{mean:.5g}' for mean in answer.mean(0))}",
            flush=True,
        )


def verdict(ratio: float, floor: float | None) -> str:
    return "" if floor is None else f"{floor:g} {'met' if ratio >= floor else 'MISSED'}"


def timed(run: Callable[[], Any]) -> tuple[float, np.ndarray]:
    warnings.simplefilter("ignore", js.DoubtWarning)
    start = time.perf_counter()
    answer = np.asarray(run(), float)
    return time.perf_counter() - start, answer.reshape(len(answer), -1)


def _require_agreement(name: str, theirs: np.ndarray, ours: np.ndarray) -> None:
    """The variance is pooled, as in Student's test: a slow way runs too few replicas to show its own."""
    variance = sum(len(rows) * rows.var(0) for rows in (theirs, ours)) / (len(theirs) + len(ours) - 2)
    error = np.sqrt(variance * (1 / len(theirs) + 1 / len(ours)))
    if not np.all(np.abs(theirs.mean(0) - ours.mean(0)) <= 5 * error):
        raise SystemExit(f"{name} gives {theirs.mean(0)}, and jaxsim {ours.mean(0)}, with a joint error of {error}")
