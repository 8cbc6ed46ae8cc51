"""The Minority Game's populations, beside a plain `vmap(scan)` and compiled loops."""

import dataclasses
import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numba
import numpy as np
from jax import lax
from jaxtyping import PyTree

import jaxsim as js
from experiments.benchmarks.timing import LEVEL, Way, compare, simulation
from jaxsim import models


@functools.partial(jax.jit, static_argnums=(0, 1, 2, 3))
def tables_by_scan(players: int, patterns: int, replicas: int, steps: int) -> jax.Array:
    def replica(key: jax.Array) -> jax.Array:
        table_key, pattern_key = jax.random.split(key)
        tables = jax.random.rademacher(table_key, (players, 2, patterns), jnp.int8)

        def step(carry: PyTree, pattern: jax.Array) -> tuple[PyTree, None]:
            scores, squares = carry
            advice = tables[:, :, pattern].astype(float)
            attendance = jnp.take_along_axis(advice, scores.argmax(1, keepdims=True), 1).sum()
            return (scores - jnp.sign(attendance) * advice, squares + attendance**2), None

        start = jnp.zeros((players, 2)), 0.0
        return lax.scan(step, start, jax.random.randint(pattern_key, (steps,), 0, patterns))[0][1] / steps / players

    return jax.vmap(replica)(jax.random.split(jax.random.key(0), replicas))


@numba.njit
def tables_by_loop(players: int, patterns: int, replicas: int, steps: int) -> np.ndarray:
    """It takes the first table on a tie, which spares it the coins."""
    result = np.zeros(replicas)
    for replica in range(replicas):
        tables = (2 * np.random.randint(0, 2, (patterns, 2, players)) - 1).astype(np.int8)
        first, second = np.zeros(players, np.int32), np.zeros(players, np.int32)
        for _ in range(steps):
            pattern, attendance = np.random.randint(0, patterns), np.int32(0)
            a, b = tables[pattern, 0], tables[pattern, 1]
            for i in range(players):
                one, other = a[i], b[i]
                attendance = np.int32(attendance + (one if first[i] >= second[i] else other))
            winner = np.int32(-1 if attendance > 0 else 1)
            for i in range(players):
                first[i] += winner * a[i]
                second[i] += winner * b[i]
            result[replica] += attendance**2
    return result / (steps * players)


@numba.njit(fastmath=True)
def perceptrons_by_loop(players: int, memory: int, eta: float, replicas: int, steps: int) -> np.ndarray:
    result, x = np.zeros(replicas), np.empty(memory, np.float32)
    for replica in range(replicas):
        r, center = np.random.standard_normal((players, memory)).astype(np.float32), np.zeros(memory, np.float32)
        for _ in range(5):
            r /= np.sqrt((r * r).sum(1)).reshape(-1, 1)
            r -= r.sum(0) / np.float32(players)
        for _ in range(steps):
            bias, attendance = np.float32(0), 0
            for j in range(memory):
                x[j] = 2 * np.random.randint(0, 2) - 1
            for j in range(memory):
                bias += center[j] * x[j]
            for i in range(players):
                field = bias
                for j in range(memory):
                    field += r[i, j] * x[j]
                attendance += 1 if field > 0 else -1
            rate = np.float32(-eta / memory * np.sign(attendance))
            for j in range(memory):
                center[j] += rate * x[j]
            result[replica] += attendance**2
    return result / (steps * players)


@numba.njit
def evolving_by_loop(players: int, imitate: bool, replicas: int, steps: int) -> np.ndarray:
    result, actions = np.zeros(replicas), np.empty(players, np.int32)
    for replica in range(replicas):
        p, scores = np.random.random(players), np.zeros(players, np.int32)
        for _ in range(steps):
            attendance = 0
            for i in range(players):
                actions[i] = 1 if np.random.random() < p[i] else -1
                attendance += actions[i]
            winner, parents = -1 if attendance > 0 else 1, p.copy() if imitate else p
            for i in range(players):
                scores[i] += winner * actions[i]
                if scores[i] < -10:
                    scores[i], p[i] = 0, np.random.random()
                    if imitate:
                        copy = parents[(i + np.random.randint(1, players)) % players] + np.random.normal(0, 0.005)
                        p[i] = 1 - abs(1 - abs(copy))
            result[replica] += attendance**2
    return result / (steps * players)


@numba.njit
def stochastic_by_loop(players: int, p: float, replicas: int, steps: int) -> np.ndarray:
    """It draws counts too."""
    result = np.zeros(replicas)
    for replica in range(replicas):
        plus = np.random.binomial(players, 0.5)
        for _ in range(steps):
            result[replica] += (2 * plus - players) ** 2
            plus += -np.random.binomial(plus, p) if 2 * plus > players else np.random.binomial(players - plus, p)
    return result / (steps * players)


def ours(game: js.Model, replicas: int, steps: int, name: str = "jaxsim", floor: float | None = None) -> Way:
    return dataclasses.replace(simulation(game, "volatility", replicas, steps), name=name, floor=floor)


def compare_with_loop(
    title: str, game: js.Model, loop: Callable[[int, int], np.ndarray], *size: int, floor: float = LEVEL
) -> None:
    other = Way("Numba loop", lambda: loop(*size), size[0] * size[1], floor)
    compare(f"{title}, {size[0]} replicas: volatility", ours(game, *size), other)


def compare_sizes(title: str, game_of: Callable[[int], js.Model]) -> None:
    """A step of the large game may take three times one of the small. They are two games, with two answers."""
    large, small = (
        ours(game_of(1_000_001), 2048, 4000, "N = 1,000,001"),
        ours(game_of(101), 2048, 4000, "N = 101", 0.33),
    )
    compare(f"{title}, 2048 replicas: volatility", large, small, same_answer=False)


def main() -> None:
    size = 256, 10_000
    compare(
        "Standard game, 301 players, 128 patterns, 256 replicas: volatility",
        ours(models.StandardMinorityGame(301, patterns=128), *size),
        Way("plain vmap(scan), 64 replicas", lambda: tables_by_scan(301, 128, 64, 10_000), 64 * 10_000, 4),
        Way("Numba loop", lambda: tables_by_loop(301, 128, *size), 256 * 10_000, LEVEL),
    )
    loop = functools.partial(perceptrons_by_loop, 51, 100, 0.1)
    compare_with_loop("Perceptrons, N = 51, M = 100", models.PerceptronMinorityGame(), loop, 256, 5000, floor=1.5)
    for imitate in (False, True):
        game = models.EvolutionaryMinorityGame(1001, strategy="side", imitate=imitate)
        loop = functools.partial(evolving_by_loop, 1001, imitate)
        compare_with_loop(f"Evolving players, N = 1001{', imitating' * imitate}", game, loop, 64, 4000)
    loop = functools.partial(stochastic_by_loop, 1001, 0.4)
    compare_with_loop(
        "Stochastic, N = 1001, p = 0.4",
        models.StochasticMinorityGame(1001, options=2, switch_probability=0.4),
        loop,
        2048,
        4000,
        floor=1.5,
    )
    compare_sizes("Stochastic players, p = 0.02", lambda players: models.StochasticMinorityGame(players))
    compare_sizes(
        "Stochastic players, x = 1",
        lambda players: models.StochasticMinorityGame(players, options=2, switch_probability=2 / players),
    )
    compare_sizes("Guessers", lambda players: models.MinorityGame([models.Guessers(players)]))
