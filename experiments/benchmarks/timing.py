"""Times several ways to do one job, in turns, and holds them to the same answer."""

import dataclasses
import statistics
import time
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

ROUNDS = 3
WITHIN_A_HALF = round(1 / 1.5, 2)


@dataclasses.dataclass
class Way:
    """`run` takes `work` steps of single replicas in all, and returns a row of results for each replica."""

    name: str
    run: Callable[[], ArrayLike]
    work: int
    floor: float | None = None
    """The least ratio of its time to ours that we aim for."""


def compare(title: str, ours: Way, *others: Way, same_answer: bool = True) -> None:
    """Print each way's median time for a step, and the median over the rounds of its ratio to ours."""
    ways = [ours, *others]
    first, answers = zip(*map(_timed, ways), strict=True)
    seconds = np.array([[_timed(way)[0] for way in ways] for _ in range(ROUNDS)])
    costs = seconds / [way.work for way in ways]
    print(f"\n{title}\n  {'':34}{'ns a step':>10}{'compile, s':>12}{'ratio':>8}{'target':>15}  answer")
    for column, (way, answer) in enumerate(zip(ways, answers, strict=True)):
        if same_answer:
            _require_agreement(way.name, answer, answers[0])
        ratio = statistics.median(costs[:, column] / costs[:, 0])
        compilation = max(first[column] - statistics.median(seconds[:, column]), 0)
        print(
            f"  {way.name:34}{1e9 * statistics.median(costs[:, column]):10.1f}{compilation:12.1f}{ratio:8.2f}"
            f"{verdict(ratio, way.floor):>15}  {', '.join(f'{mean:.5g}' for mean in answer.mean(0))}",
            flush=True,
        )


def verdict(ratio: float, floor: float | None) -> str:
    return "" if floor is None else f"{floor:g} {'met' if ratio >= floor else 'MISSED'}"


def _timed(way: Way) -> tuple[float, np.ndarray]:
    start = time.perf_counter()
    answer = np.asarray(way.run(), float)
    return time.perf_counter() - start, answer.reshape(len(answer), -1)


def _require_agreement(name: str, theirs: np.ndarray, ours: np.ndarray) -> None:
    error = np.hypot(*(rows.std(0, ddof=1) / np.sqrt(len(rows)) for rows in (theirs, ours)))
    if not np.all(np.abs(theirs.mean(0) - ours.mean(0)) <= 5 * error):
        raise SystemExit(f"{name} gives {theirs.mean(0)}, and jaxsim {ours.mean(0)}, with a joint error of {error}")
