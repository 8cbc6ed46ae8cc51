"""How the engine scales: with cores, with new parameter values, and with the length of a run."""

import os
import resource
import statistics
import sys
import tempfile
import time
from collections.abc import Callable

import jax.monitoring

import jaxsim as js
from experiments.benchmarks import growth, lyapunov
from experiments.benchmarks.timing import ROUNDS, verdict, worker

MODEL = js.models.ConfusedSequenceGenerator(20)


def seconds(run: Callable[[], object]) -> float:
    start = time.perf_counter()
    run()
    return time.perf_counter() - start


def one_population() -> None:
    size = {"population": 2**16, "replicas": 1, "steps": 10_000, "burn_in": 100}
    js.large_deviations(js.models.Henon(), "exponent", tilt=1.0, noise=1e-4, check=False, **size)


def two_cores() -> None:
    """Two processes take turns, in runs of several seconds: each call also spends about 70 ms on one core."""
    if len(os.sched_getaffinity(0)) < 2 or jax.default_backend() != "cpu":
        print("  two cores: not measured, since JAX does not run on two")
        return
    runs = {name: growth.scaled(name, replicas=8, steps=6).run for name in growth.FAMILIES}
    with worker(1) as one, worker(2) as two:
        for name, run in (runs | {"spectra": lyapunov.ours, "one population": one_population}).items():
            times = [[own.submit(seconds, run).result() for own in (one, two)] for _ in range(1 + ROUNDS)]
            ratio = statistics.median(slow / fast for slow, fast in times[1:])
            print(f"  {name}: two cores are {ratio:.2f} times one; target {verdict(ratio, 1.8)}")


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
            driver(MODEL, steps=length)
            peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
        print(f"  {driver.__name__}: peak memory {peaks[0]:.0f} MiB, and {peaks[1]:.0f} MiB at ten times the steps")


def size() -> None:
    js.simulate(js.models.ConfusedSequenceGenerator(50), replicas=10**6, steps=1000, burn_in=0)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"  a million CSGs at M = 50: peak memory {peak:.0f} MiB")


def checkpoints() -> None:
    def run(folder: str | None) -> float:
        return seconds(
            lambda: js.simulate(MODEL, replicas=4096, steps=1_000_000, observe="mean_square", checkpoint=folder)
        )

    js.simulate(MODEL, replicas=4096, observe="mean_square")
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
