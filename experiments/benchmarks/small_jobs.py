"""How long the command line takes to answer, from a new process."""

import os
import statistics
import subprocess
import sys
import tempfile
import time

from experiments.benchmarks.timing import ROUNDS


def seconds(command: str, cache: str) -> float:
    start, variables = time.perf_counter(), os.environ | {"XDG_CACHE_HOME": cache}
    subprocess.run([sys.executable, "-m", "jaxsim", *command.split()], env=variables, check=True, capture_output=True)
    return time.perf_counter() - start


def main() -> None:
    print("\nSmall jobs, in seconds: with an empty cache, and again")
    for command, limit in {"--help": 0.5, "run csg": 5, "run standard-mg": None, "lyapunov csg": None}.items():
        times = []
        for _ in range(ROUNDS):
            with tempfile.TemporaryDirectory() as cache:
                times.append((seconds(command, cache), seconds(command, cache)))
        cold, warm = map(statistics.median, zip(*times, strict=True))
        target = "" if limit is None else f"; target {limit:g} {'met' if cold < limit else 'MISSED'}"
        print(f"  jaxsim {command:18}{cold:6.2f}{warm:6.2f}{target}", flush=True)
