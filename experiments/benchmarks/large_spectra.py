"""Whole spectra of large models with nothing given, beside the fastest interval that resolves them, with no tests."""

import functools

import xarray as xr

import jaxsim as js
from experiments.benchmarks.timing import timed
from experiments.benchmarks.works import lattice, network

MODELS = {"network of 48, a flow": network(48, flow=True), "network of 64": network(64), "lattice of 64": lattice(64)}
SIZES = [
    {"replicas": 4, "steps": 20_000},
    {"replicas": 4, "steps": 100_000},
    {"replicas": 1000, "steps": 600, "burn_in": 200},
]
INTERVALS = 64, 48, 32, 24, 16, 12, 8, 6, 4, 3, 2, 1


def seconds(call: functools.partial[xr.Dataset]) -> float:
    return timed(lambda: call()["exponents"])[0]


def main() -> None:
    titles = "replicas", "steps", "ours, s", "interval", "best, s", "interval", "ratio"
    print(f"\n{'Whole spectra':24}{''.join(f'{title:>9}' for title in titles)}")
    for title, model in MODELS.items():
        for sizes in SIZES:
            call = functools.partial(js.lyapunov_spectrum, model, exponents="all", **sizes)
            given = (functools.partial(call, interval=interval, check=False) for interval in INTERVALS)
            best = next(it for it in given if it(replicas=min(sizes["replicas"], 16))["resolved"].all())
            interval = int(call()["interval"].median())
            ours, theirs = seconds(call), seconds(best)
            print(
                f"  {title:22}{sizes['replicas']:9}{sizes['steps']:9}{ours:9.2f}{interval:9}"
                f"{theirs:9.2f}{best.keywords['interval']:9}{ours / theirs:9.2f}",
                flush=True,
            )
