"""Short runs whose answers are known: one from each family of models, two spectra, and each layout of a kernel."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

import jaxsim as js
from jaxsim import calls, models
from jaxsim.execute.kernel import selftest

ERRORS, LOOSEST = 5, 0.02
"""A value is right within so many joint errors, if those are at most this share of it and so can tell."""


class Verdict(NamedTuple):
    name: str
    value: float
    stderr: float
    expected: float
    expected_stderr: float
    source: str

    @property
    def ok(self) -> bool:
        error = math.hypot(self.stderr, self.expected_stderr)
        return abs(self.value - self.expected) <= ERRORS * error <= ERRORS * LOOSEST * abs(self.expected)


def _first(result: xr.Dataset, name: str) -> tuple[float, float]:
    summary = js.summarize(result)
    return float(summary[name].values.flat[0]), float(summary[f"{name}_stderr"].values.flat[0])


def _mean(model: js.Model, name: str, replicas: int, steps: int, burn_in: int) -> tuple[float, float]:
    return _first(
        js.simulate(model, observe=name, replicas=replicas, steps=steps, burn_in=burn_in, progress=False), name
    )


def _sequences() -> Verdict:
    found = _mean(models.ConfusedBitGenerator(100), "weight_norm", 256, 4096, 2048)
    return Verdict("Confused Bit Generator, M = 100: norm of the weights", *found, 0.566, 0.0005, "the thesis")


def _cycles() -> Verdict:
    found = _first(js.find_cycles(models.DecisionTable(6), replicas=64, progress=False), "period")
    return Verdict("Antipersistent table, M = 6: period", *found, float(js.theory.antipersistent_period(6)), 0, "exact")


def _tables() -> Verdict:
    found = _mean(models.StandardMinorityGame(201, patterns=201), "volatility", 128, 16_384, 40_192)
    return Verdict("Minority Game, N = P = 201: volatility", *found, 0.3567, 0.0007, "a plain compiled loop")


def _stochastic() -> Verdict:
    found = _mean(models.StochasticMinorityGame(101, switch_probability=0.4), "volatility", 256, 2048, 1024)
    exact = float(js.theory.stochastic_chain(101, 0.4).volatility)
    return Verdict("Stochastic players, N = 101: volatility", *found, exact, 0, "their Markov chain")


def _matrix() -> Verdict:
    opponent = models.FixedStrategy(np.array([0.75, 0.25]))
    game = models.MatrixGame(np.array([[3, -1], [-2, 1]]), models.FictitiousPlay(), opponent)
    found = _mean(game, "payoff", 256, 1024, 1024)
    return Verdict("Fictitious play against (3/4, 1/4): payoff", *found, 2, 0, "exact")


def _small_spectrum(engine: str) -> Verdict:
    chaos = js.lyapunov_spectrum(models.Henon(), steps=4096, burn_in=1024, progress=False, engine=engine)
    name = f"Hénon's map, on {chaos.attrs['engine']}: Kaplan-Yorke dimension"
    return Verdict(name, *_first(chaos, "kaplan_yorke"), 1.2583, 0.0001, "J. C. Sprott's tables")


def _large_spectrum() -> Verdict:
    csg = models.ConfusedSequenceGenerator(20, gamma=12)
    chaos = js.lyapunov_spectrum(csg, replicas=32, steps=4096, burn_in=1024, exponents=26, interval=8, progress=False)
    return Verdict("CSG, M = 20: Kaplan-Yorke dimension", *_first(chaos, "kaplan_yorke"), 22.36, 0.02, "lyapax")


CHECKS: list[Callable[[], Verdict]] = [
    _sequences, _cycles, _tables, _stochastic, _matrix,
    functools.partial(_small_spectrum, "scan"), functools.partial(_small_spectrum, "auto"), _large_spectrum,
]  # fmt: skip


def verdicts() -> Iterator[Verdict]:
    """Yield the verdict of each check, and then that of each layout which this device has."""
    yield from (check() for check in CHECKS)
    for layout, launcher_for in selftest.layouts_here().items():
        try:
            agreeing = selftest.agreeing(launcher_for)
        except Exception as error:  # The compiler and the driver are the user's own, and fail in their own ways.
            agreeing = 0
            calls.warn(f"the kernel with {layout} failed ({type(error).__name__}: {error})")
        yield Verdict(f"Kernel with {layout}: replicas right", agreeing, 0, selftest.REPLICAS, 0, "plain vmap")
