"""Jump processes beside a Numba loop of Gillespie's direct method. A step here is one unit of time."""

import numba
import numpy as np

import jaxsim as js
from experiments.benchmarks.timing import Way, compare

REPLICAS, DURATION, PEOPLE = 1024, 4000, 200


@numba.njit(inline="always")
def queue(n: int) -> tuple[float, float]:
    return 3.0, 1.0 * n


@numba.njit(inline="always")
def epidemic(n: int) -> tuple[float, float]:
    return 0.1 + 2.0 * n * (PEOPLE - n) / PEOPLE, 1.0 * n


def loop_of(rates: numba.core.dispatcher.Dispatcher) -> numba.core.dispatcher.Dispatcher:
    @numba.njit(fastmath=True)
    def loop(replicas: int, duration: float, start: int) -> np.ndarray:
        means = np.zeros(replicas)
        for replica in range(replicas):
            n, time, area = start, 0.0, 0.0
            while time < duration:
                up, down = rates(n)
                wait = -np.log(1 - np.random.random()) / (up + down)
                area, time = area + n * min(wait, duration - time), time + wait
                n += 1 if np.random.random() * (up + down) < up else -1
            means[replica] = area / duration
        return means

    return loop


def beside_numba(title: str, rates: numba.core.dispatcher.Dispatcher, start: int, duration: int, dt: float) -> None:
    model, loop = js.JumpProcess(rates.py_func, [1, -1], lambda key: start, dt=dt), loop_of(rates)
    sizes = {"replicas": REPLICAS, "steps": round(duration / dt), "burn_in": 0}
    compare(
        f"{title}, observed every {dt}",
        Way("jaxsim", lambda: js.simulate(model, observe="mean", **sizes)["mean"].values, REPLICAS * duration),
        Way("Numba loop", lambda: loop(REPLICAS, duration, start), REPLICAS * duration, 2),
    )


def main() -> None:
    for dt in (0.1, 0.3, 1.0):
        beside_numba("Immigration and death, 6 events in a unit of time", queue, 3, 3 * DURATION, dt)
    beside_numba("An epidemic, 200 events in a unit of time", epidemic, PEOPLE // 2, DURATION // 8, 0.1)
