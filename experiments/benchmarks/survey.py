"""Times the works on the device at hand, in nanoseconds for one step of one replica.

The ways are the engines "auto" and "scan" through the public call, plain vmap(scan), and on a GPU a kernel written by
hand. Beside such a spectrum, "matched" is the public call with that kernel's interval. The ways of a work take turns.
A time is the median difference between a long and a short run, so it leaves out what a call costs once.
"""

import argparse
import dataclasses
import functools
import json
import multiprocessing
import os
import statistics
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import jax

import jaxsim as js
from experiments.benchmarks import plain
from experiments.benchmarks.works import WORKS, Work

WAYS, DTYPES = ("auto", "scan", "plain", "by hand", "matched"), ("float32", "float64")

ROUNDS, PATIENCE = 3, 60
"""No further round begins after so many seconds."""

LEAST_GAP = 0.4
"""A long run takes at least so many seconds more than a short one."""

CPU_SHRINK = 64
"""A CPU takes so many times fewer replicas than a GPU."""


@dataclasses.dataclass
class Way:
    run: Callable[[int], Any]
    short: int
    """The steps of the short run."""
    long: int = 0

    def seconds(self, steps: int) -> float:
        began = time.perf_counter()
        self.run(steps)
        return time.perf_counter() - began

    def lengthen(self) -> None:
        """Find the steps of the long run. Its extra time must grow with them, as a one-off cost would not."""
        fixed, self.long = self.seconds(self.short), 2 * self.short
        wanted = max(LEAST_GAP, fixed / 4)
        while (gap := self.seconds(self.long) - fixed) < wanted or self.seconds(2 * self.long) - fixed < 1.6 * gap:
            self.long *= 2 if 4 * gap > wanted else 4

    def step(self) -> float:
        return (self.seconds(self.long) - self.seconds(self.short)) / (self.long - self.short)


def ways_of(name: str, work: Work) -> dict[str, Way]:
    ways = {engine: Way(functools.partial(work.run, engine=engine), 256) for engine in ("auto", "scan")}
    ways["plain"] = Way(plain.runner(work), plain.STEPS)
    if jax.default_backend() == "gpu":
        from experiments.benchmarks.by_hand import BY_HAND, ROUND

        if kernel := BY_HAND.get(name):
            ways["by hand"] = Way(kernel.runner(work.dtype, work.replicas), ROUND)
        if kernel and kernel.interval:
            ways["matched"] = Way(functools.partial(work.run, interval=kernel.interval), ROUND)
    return ways


def measured(
    name: str, dtype: str, chosen: Sequence[str], shrink: int | None, ready: Any, alone: Any
) -> dict[str, Any]:
    """Compile a work's ways, wait until the other processes have done so too, and then time them while those rest."""
    warnings.simplefilter("ignore", js.DoubtWarning)
    try:
        shrink = shrink or (CPU_SHRINK if jax.default_backend() == "cpu" else 1)
        work = dataclasses.replace(WORKS[name], dtype=dtype, replicas=max(WORKS[name].replicas // shrink, 1))
        jax.config.update("jax_enable_x64", dtype == "float64")
        ways = {title: way for title, way in ways_of(name, work).items() if title in chosen}
        first = {title: way.seconds(way.short) for title, way in ways.items()}
        for way in ways.values():
            way.run(2 * way.short)
        engine = work.run(256).attrs["engine"] if "auto" in ways else None
    finally:
        ready.wait()
    with alone:
        for way in ways.values():
            way.lengthen()
        rounds, began = [], time.perf_counter()
        while len(rounds) < ROUNDS and time.perf_counter() < began + PATIENCE:
            rounds.append({title: way.step() for title, way in ways.items()})
    times = {title: 1e9 * statistics.median(each[title] for each in rounds) / work.replicas for title in ways}
    setting = {"device": jax.devices()[0].device_kind, "replicas": work.replicas, "engine": engine}
    return {"work": name, "dtype": dtype, **setting, "ns": times, "first_call_s": first}


def survey(cases: Sequence[tuple[str, str]], ways: Sequence[str], shrink: int | None, jobs: int) -> Iterator[dict]:
    """Yield a row for each work and precision. Each has a process of its own, and `jobs` of them compile at once."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    context = multiprocessing.get_context("spawn")
    with context.Manager() as manager:
        for start in range(0, len(cases), jobs):
            batch = cases[start : start + jobs]
            turns = manager.Barrier(len(batch)), manager.Lock()
            with ProcessPoolExecutor(len(batch), context) as pool:
                futures = [pool.submit(measured, *case, ways, shrink, *turns) for case in batch]
            for (name, dtype), future in zip(batch, futures, strict=True):
                error = future.exception()
                yield {"work": name, "dtype": dtype, "error": repr(error)} if error else future.result()


def line(row: dict[str, Any]) -> str:
    start = f"{row['work']:21}{row['dtype']:9}"
    if "error" in row:
        return start + row["error"]
    times = row["ns"]
    ratios = [("plain", "auto"), ("matched" if "matched" in times else "auto", "by hand")]
    cells = [f"{times[way]:.4g}" if way in times else "" for way in WAYS]
    cells += [f"{times[top] / times[bottom]:.2f}" if {top, bottom} <= times.keys() else "" for top, bottom in ratios]
    return f"{start}{row['engine'] or '':7}{''.join(f'{cell:>11}' for cell in cells)}".rstrip()


def main() -> int:
    parser = argparse.ArgumentParser("python -m experiments.benchmarks.survey", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="WORK", help=f"any of {', '.join(WORKS)}; by default all")
    parser.add_argument("--way", action="append", choices=WAYS, help="time only this way; it can be repeated")
    parser.add_argument("--dtype", choices=DTYPES, help="time only this precision")
    parser.add_argument("--shrink", type=int, help=f"divide the replicas by this; on a CPU {CPU_SHRINK} by default")
    parser.add_argument("--jobs", type=int, default=min(os.cpu_count() or 1, 8), help="the works that compile at once")
    parser.add_argument("--out", type=Path, help="append each row to this file, as JSON")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(WORKS):
        parser.error(f"unknown work {min(unknown)!r}; choose from {', '.join(WORKS)}")
    if arguments.jobs < 1 or (arguments.shrink is not None and arguments.shrink < 1):
        parser.error("--jobs and --shrink must be at least 1")
    cases = [(name, dtype) for dtype in DTYPES if arguments.dtype in (None, dtype) for name in arguments.names or WORKS]
    print(f"{'':30}{'engine':7}{''.join(f'{title:>11}' for title in (*WAYS, 'plain/auto', 'ours/hand'))}", flush=True)
    rows = []
    for row in survey(cases, arguments.way or WAYS, arguments.shrink, arguments.jobs):
        rows.append(row)
        print(line(row), flush=True)
        if arguments.out:
            with arguments.out.open("a") as file:
                print(json.dumps(row), file=file)
    print("The device is", *{row["device"] for row in rows if "device" in row})
    return int(any("error" in row for row in rows))


if __name__ == "__main__":
    sys.exit(main())
