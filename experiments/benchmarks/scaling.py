"""How the engine scales: with cores, with new parameter values, and with the length of a run."""

import functools
import multiprocessing
import os
import resource
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

import jax.monitoring

import jaxsim as js
from experiments.benchmarks import csg, lyapunov
from experiments.benchmarks.timing import ROUNDS, verdict


def seconds(run: Callable[[], object]) -> float:
    start = time.perf_counter()
    run()
    return time.perf_counter() - start


def two_cores() -> None:
    """Two processes take turns. Each is confined before JAX starts its threads."""
    cores, spawn = sorted(os.sched_getaffinity(0)), multiprocessing.get_context("spawn")
    if len(cores) < 2 or jax.default_backend() != "cpu":
        print("  two cores: not measured, since JAX does not run on two")
        return
    with (
        ProcessPoolExecutor(1, spawn, os.sched_setaffinity, (0, cores[:1])) as one,
        ProcessPoolExecutor(1, spawn, os.sched_setaffinity, (0, cores[:2])) as two,
    ):
        for name, run in {"simulate": csg.ours, "lyapunov_spectrum": lyapunov.ours}.items():
            ratios = [
                one.submit(seconds, run).result() / two.submit(seconds, run).result() for _ in range(1 + 3 * ROUNDS)
            ]
            ratio = statistics.median(ratios[1:])
            print(f"  {name}: two cores are {ratio:.2f} times one; target {verdict(ratio, 1.7)}")


def compilations() -> None:
    events: list[str] = []
    jax.monitoring.register_event_duration_secs_listener(lambda event, duration, **_: events.append(event))
    for driver in (js.simulate, js.lyapunov_spectrum):
        counts = []
        for gamma, eta in [(12.0, 1.0), (9.0, 0.5)]:
            events.clear()
            driver(js.models.ConfusedSequenceGenerator(24, gamma, eta), steps=1000)
            counts.append(sum(event.endswith("backend_compile_duration") for event in events))
        print(f"  {driver.__name__}: {counts[0]} compilations, then {counts[1]} with other gamma and eta")


def memory() -> None:
    for driver, steps in [(js.simulate, 100_000), (js.lyapunov_spectrum, 5_000)]:
        peaks = []
        for length in (steps, 10 * steps):
            driver(lyapunov.MODEL, steps=length)
            peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
        print(f"  {driver.__name__}: peak memory {peaks[0]:.0f} MiB, and {peaks[1]:.0f} MiB at ten times the steps")


def size() -> None:
    model, times = js.models.ConfusedSequenceGenerator(50), []
    for replicas, steps in [(10**5, 1), (10**5, 1000), (10**5, 10_000), (10**6, 1000)]:
        times.append(seconds(functools.partial(js.simulate, model, replicas=replicas, steps=steps, burn_in=0)))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(
        f"  ten times the steps take {times[2] / times[1]:.1f} times as long; the replicas, {times[3] / times[1]:.1f}"
    )
    print(f"  a million CSGs at M = 50: peak memory {peak:.0f} MiB")


def checkpoints() -> None:
    def run(folder: str | None) -> float:
        return seconds(lambda: js.simulate(lyapunov.MODEL, replicas=4096, steps=1_000_000, checkpoint=folder))

    js.simulate(lyapunov.MODEL, replicas=4096)
    ratios = []
    for _ in range(ROUNDS):
        with tempfile.TemporaryDirectory() as folder:
            ratios.append(run(folder) / (plain := run(None)))
    print(f"  a run of {plain:.0f} s takes {statistics.median(ratios):.3f} times as long with a checkpoint")


def main() -> None:
    print("\nScaling")
    for measure in (memory, size, checkpoints, compilations, two_cores):
        measure()
        sys.stdout.flush()
