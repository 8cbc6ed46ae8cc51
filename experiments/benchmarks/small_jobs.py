"""How long a new process takes to answer, on the command line and in Python."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable

from experiments.benchmarks.timing import ROUNDS

CALLS = {
    "simulate, a user's Hénon map": "js.simulate(henon, steps=1000)",
    "simulate, the CSG": "js.simulate(js.models.ConfusedSequenceGenerator(), steps=1000)",
    "lyapunov_spectrum, that Hénon map": "js.lyapunov_spectrum(henon, replicas=64, steps=1000)",
    "lyapunov_spectrum, Lorenz": "js.lyapunov_spectrum(js.models.Lorenz(), replicas=64, steps=2000)",
    "lyapunov_spectrum, the CSG": "js.lyapunov_spectrum(js.models.ConfusedSequenceGenerator(), replicas=32, steps=500)",
}

FIRST_CALL = """
import time, jax, jax.numpy as jnp, jaxsim as js
step = lambda x, a: jnp.stack([1 - a * x[0] ** 2 + x[1], 0.3 * x[0]])
henon = js.Map(step, lambda key: 0.1 * jax.random.uniform(key, (2,)), {"a": 1.4})
js.simulate, js.lyapunov_spectrum, js.models.Lorenz, jax.devices()
start = time.perf_counter()
%s
print(time.perf_counter() - start)
"""


def first_call(call: str, cache: str) -> float:
    """Return the seconds of a new process's first call, without its imports."""
    variables = os.environ | {"XDG_CACHE_HOME": cache}
    done = subprocess.run([sys.executable, "-c", FIRST_CALL % call], env=variables, check=True, capture_output=True)
    return float(done.stdout)


def seconds(command: str, cache: str) -> float:
    start, variables = time.perf_counter(), os.environ | {"XDG_CACHE_HOME": cache}
    subprocess.run([sys.executable, "-m", "jaxsim", *command.split()], env=variables, check=True, capture_output=True)
    return time.perf_counter() - start


def cold_and_warm(timed: Callable[[str, str], float], job: str) -> list[float]:
    times = []
    for _ in range(ROUNDS):
        with tempfile.TemporaryDirectory() as cache:
            times.append((timed(job, cache), timed(job, cache)))
    return list(map(statistics.median, zip(*times, strict=True)))


def main() -> None:
    print("\nSmall jobs, in seconds: with an empty cache, and again")
    for command, limit in {"--help": 0.5, "run csg": 5, "run standard-mg": None, "lyapunov csg": None}.items():
        cold, warm = cold_and_warm(seconds, command)
        target = "" if limit is None else f"; target {limit:g} {'met' if cold < limit else 'MISSED'}"
        print(f"  jaxsim {command:28}{cold:6.2f}{warm:6.2f}{target}", flush=True)
    for title, call in CALLS.items():
        cold, warm = cold_and_warm(first_call, call)
        print(f"  {title:35}{cold:6.2f}{warm:6.2f}", flush=True)
