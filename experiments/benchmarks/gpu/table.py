"""The counts to which the engine is held, on a T4."""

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


class Row(NamedTuple):
    driver: Callable
    model: js.Model
    replicas: int
    bound: Counts
    plain: Callable | None = None
    keywords: dict | None = None


def _noisy(x: jax.Array, key: jax.Array, noise: float) -> jax.Array:
    x = jax.lax.cond(noise > 0, lambda: x + noise * jax.random.normal(key, x.shape), lambda: x)
    return 1 - 1.8 * x.at[0].set(x.mean()) ** 2


def rows() -> dict[str, Row]:
    csg, small, game = (models.ConfusedSequenceGenerator(50), models.ConfusedSequenceGenerator(20),
                        models.StandardMinorityGame(301))  # fmt: skip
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
        **{name: Row(run, models.CATALOGUE[name](), 4096, bound) for name, bound in OTHERS.items()},
        "A user's noisy map, traced": Row(
            run, own, 4096, Counts(99, SYNCS, 99), None, {"observe": {"x": js.Trace(every=10)}}
        ),
        "Cycles of the CBG": Row(js.find_cycles, models.ConfusedBitGenerator(), 4096, Counts(99, SYNCS, 99)),
    }


OTHERS = {
    name: Counts(99, REJECTING if name == "stochastic-mg" else SYNCS, 9999)
    for name in [
        "sgen",
        "cbg",
        "bg",
        "table",
        "perceptron-mg",
        "evolutionary-mg",
        "stochastic-mg",
        "random-game",
        "lorenz",
    ]
}


def cells(counts: Counts) -> str:
    return f"{counts.operations:12.2f}{counts.syncs:8.3f}{counts.megabytes:9.2f}"


def show(gpu: str) -> int:
    """Print the table, and return 1 if a count on a T4 is past its bound."""
    print(f"{'':36}{'jaxsim':>29}{'its bound':>29}{'plain vmap(scan)':>29}\n{'':28}{'replicas':>8}{HEADING * 3}")
    failed = False
    for title, row in rows().items():
        parts = engine.parts_of(lambda row=row: row.driver(row.model, replicas=row.replicas, **row.keywords or {}), gpu)
        ours = engine.for_each_step(parts)
        theirs = cells(plain.count(row.model, row.plain, row.replicas, gpu)) if row.plain else ""
        past = [name for name, count in vars(ours).items() if gpu == "T4" and count > getattr(row.bound, name)]
        verdict = f"  PAST ITS BOUND: {', '.join(past)}" if past else ""
        print(f"{title:28}{row.replicas:8}{cells(ours)}{cells(row.bound)}{theirs}{verdict}", flush=True)
        failed |= bool(past)
    return int(failed)
