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
    return js.simulate(model, observe=observe, **sizes)[observe].values


def simulation(model: js.Model, observe: str, replicas: int, steps: int, burn_in: int = 0) -> Way:
    run = functools.partial(_observed, model, observe, replicas=replicas, steps=steps, burn_in=burn_in)
    return Way("jaxsim", run, replicas * (burn_in + steps))


def worker(cores: int, fused: bool = False) -> ProcessPoolExecutor:
    """Another process, which is confined and set up before JAX starts its threads."""
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _set_up, (cores, fused))


def _set_up(cores: int, fused: bool) -> None:
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
    if fused:
        js.fuse_loops()


_fused = functools.cache(functools.partial(worker, 1, True))


def compare(title: str, ours: Way, *others: Way, same_answer: bool = True) -> None:
    """Print each way's median time for a step, and the median over the rounds of its ratio to ours.

    Ours also runs in a process that has called `fuse_loops`, so its `run` must pickle. The others never do.
    """
    ways = [ours, dataclasses.replace(ours, name=f"{ours.name}, after fuse_loops"), *others]

    def one_round() -> list[tuple[float, np.ndarray]]:
        return [_fused().submit(timed, way.run).result() if way is ways[1] else timed(way.run) for way in ways]

    first, answers = zip(*one_round(), strict=True)
    seconds = np.array([[own for own, _ in one_round()] for _ in range(ROUNDS)])
    costs = seconds / [way.work for way in ways]
    print(f"\n{title}\n  {'':34}{'ns a step':>10}{'compile, s':>12}{'ratio':>8}{'fused':>8}{'target':>19}  answer")
    for column, (way, answer) in enumerate(zip(ways, answers, strict=True)):
        if same_answer:
            _require_agreement(way.name, answer, answers[0])
        ratio, fused = (statistics.median(costs[:, column] / costs[:, own]) for own in (0, 1))
        compilation = max(first[column] - statistics.median(seconds[:, column]), 0)
        target = verdict(ratio, way.floor, fused)
        print(
            f"  {way.name:34}{1e9 * statistics.median(costs[:, column]):10.1f}{compilation:12.1f}{ratio:8.2f}"
            f"{fused:8.2f}{target:>19}  {', '.join(f'{mean:.5g}' for mean in answer.mean(0))}",
            flush=True,
        )


def verdict(ratio: float, floor: float | None, fused: float = 0) -> str:
    return (
        ""
        if floor is None
        else f"{floor:g} {'met' if ratio >= floor else 'met if fused' if fused >= floor else 'MISSED'}"
    )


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
