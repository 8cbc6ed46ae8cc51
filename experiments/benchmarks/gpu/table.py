"""The counts to which the engine is held, on a T4."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

import jaxsim as js
from experiments.benchmarks.gpu import engine, plain
from experiments.benchmarks.gpu.hlo import Counts
from jaxsim import models

HEADING = f"{'operations':>12}{'syncs':>8}{'MB':>9}"
SYNCS, REJECTING = 0.05, 1.05

OTHERS = {
    "cbg": (4, 2),
    "bg": (3, 2),
    "table": (5, 0.45),
    "perceptron-mg": (6, 93),
    "evolutionary-mg": (5, 10),
    "random-game": (7, 70),
    "lorenz": (1, 0.1),
}
"""The most operations and MB for 4096 replicas of the catalogue's other kinds of step, with their defaults."""


class Row(NamedTuple):
    driver: Callable
    model: js.Model
    replicas: int
    bound: Counts
    plain: Callable | None = None
    observe: dict | None = None


def _noisy(x: jax.Array, key: jax.Array, noise: float) -> jax.Array:
    x = jax.lax.cond(noise > 0, lambda: x + noise * jax.random.normal(key, x.shape), lambda: x)
    return 1 - 1.8 * x.at[0].set(x.mean()) ** 2


def rows() -> dict[str, Row]:
    csg, small = models.ConfusedSequenceGenerator(50), models.ConfusedSequenceGenerator(20)
    game = models.StandardMinorityGame(301)
    henon, own = models.Henon(), js.Map(_noisy, lambda key: jnp.zeros(3), {"noise": 0.01})
    run, spectrum = js.simulate, js.lyapunov_spectrum
    return {
        "CSG, M = 50": Row(run, csg, 16_384, Counts(3, SYNCS, 14), plain.averages(csg, lambda s: s)),
        "CSG spectrum, M = 20": Row(spectrum, small, 1024, Counts(12, SYNCS, 22), plain.spectrum(small, 27, 16)),
        "Standard game, N = 301": Row(
            run, game, 4096, Counts(6, SYNCS, 16), plain.averages(game, lambda played: played.attendance)
        ),
        "Hénon spectrum": Row(spectrum, henon, 65_536, Counts(3, SYNCS, 5), plain.spectrum(henon, 2, 2)),
        "Hénon": Row(run, henon, 65_536, Counts(1, SYNCS, 2), plain.averages(henon, lambda point: point)),
        **{
            name: Row(run, models.CATALOGUE[name](), 4096, Counts(most[0], SYNCS, most[1]))
            for name, most in OTHERS.items()
        },
        "stochastic-mg": Row(run, models.StochasticMinorityGame(1001), 16_384, Counts(14, REJECTING, 8)),
        "Cycles of the CBG": Row(js.find_cycles, models.ConfusedBitGenerator(), 4096, Counts(4, SYNCS, 3.5)),
        "A user's noisy map, traced": Row(run, own, 4096, Counts(7, SYNCS, 1), observe={"x": js.Trace(every=10)}),
    }


def cells(counts: Counts) -> str:
    return f"{counts.operations:12.2f}{counts.syncs:8.3f}{counts.megabytes:9.2f}"


def show(gpu: str) -> int:
    """Print the table, and return 1 if a count on a T4 is past its bound."""
    print(f"{'':36}{'jaxsim':>29}{'its bound':>29}{'plain vmap(scan)':>29}\n{'':28}{'replicas':>8}{HEADING * 3}")
    failed = False
    for title, row in rows().items():
        keywords = {"replicas": row.replicas} | ({"observe": row.observe} if row.observe else {})
        parts = engine.parts_of(functools.partial(row.driver, row.model, **keywords), gpu)
        ours = engine.for_each_step(parts)
        theirs = cells(plain.count(row.model, row.plain, row.replicas, gpu)) if row.plain else ""
        past = [name for name, count in vars(ours).items() if gpu == "T4" and count > getattr(row.bound, name)]
        verdict = f"  PAST ITS BOUND: {', '.join(past)}" if past else ""
        print(f"{title:28}{row.replicas:8}{cells(ours)}{cells(row.bound)}{theirs}{verdict}", flush=True)
        failed |= bool(past)
    return int(failed)
