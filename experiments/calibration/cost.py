"""The time of a call with its tests, over that without: of a first, short call, and of a long one."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax

import jaxsim as js
from jaxsim.models import CATALOGUE, ConfusedSequenceGenerator, Henon, Lorenz

WELLS = js.Flow(lambda x: x - x**3, jax.random.normal, dt=0.01, noise=lambda x: 0.7)

CALLS = {
    "Hénon": partial(js.simulate, Henon(), replicas=4096, steps=2_000_000),
    "CSG": partial(js.simulate, ConfusedSequenceGenerator(50), replicas=1024, steps=1_000_000),
    "CSG, 50,000 replicas": partial(js.simulate, ConfusedSequenceGenerator(50), replicas=50_000, steps=20_000),
    "Standard Minority Game": partial(js.simulate, CATALOGUE["standard-mg"](), steps=100_000),
    "Lorenz spectrum": partial(js.lyapunov_spectrum, Lorenz(), steps=1_000_000),
    "Two wells with noise": partial(js.simulate, WELLS, steps=1_000_000),
    "CSG spectrum": partial(js.lyapunov_spectrum, ConfusedSequenceGenerator(20), replicas=160, steps=100_000),
}


def seconds(call: Callable[..., Any], fresh: bool, **keywords: Any) -> float:
    if fresh:
        jax.clear_caches()
    began = time.perf_counter()
    call(progress=False, **keywords)
    return time.perf_counter() - began


def rows() -> Iterator[dict[str, Any]]:
    """Each time is the least of three, with and without the tests in turn."""
    for name, call in CALLS.items():
        row: dict[str, Any] = {"run": name}
        for title, fresh, sizes in (("compiling", True, {"steps": 256}), ("long run", False, {})):
            times = [[seconds(call, fresh, check=check, **sizes) for check in (False, True)] for _ in range(3)]
            without, with_tests = map(min, zip(*times, strict=True))
            row |= {f"{title}, s": without, f"{title}, ratio": with_tests / without}
        yield row
