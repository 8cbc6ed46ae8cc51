"""Learners in a zero-sum game, beside nashpy and compiled loops."""

import nashpy
import numba
import numpy as np

from experiments.benchmarks.timing import LEVEL, Way, compare, simulation
from jaxsim import models

MOVES, MEMORY = 20, 100


def random_games(count: int) -> np.ndarray:
    return MOVES**0.5 * np.random.default_rng(0).normal(size=(count, MOVES, MOVES))


def gap(payoff: np.ndarray, row: np.ndarray, column: np.ndarray) -> float:
    return (payoff @ column / column.sum()).max() - (row @ payoff / row.sum()).min()


def by_nashpy(games: np.ndarray, steps: int) -> list[float]:
    return [gap(game, *list(nashpy.Game(game).fictitious_play(steps))[-1]) for game in games]


@numba.njit(fastmath=True)
def network_by_loop(payoff: np.ndarray, memory: int, steps: int) -> tuple[np.ndarray, np.ndarray]:
    moves = len(payoff)
    w = np.ascontiguousarray(np.linalg.qr(np.random.standard_normal((memory, moves)))[0].T).astype(np.float32)
    x, fields, losses = np.empty(memory, np.float32), np.empty(moves, np.float32), np.zeros(moves)
    rows, columns = np.zeros(moves), np.zeros(moves)
    for _ in range(steps):
        for n in range(memory):
            x[n] = np.random.standard_normal()
        i, j = 0, np.argmin(losses)
        for move in range(moves):
            field = np.float32(0)
            for n in range(memory):
                field += w[move, n] * x[n]
            fields[move] = field
            i = move if abs(field) > abs(fields[i]) else i
        for move in range(moves):
            rate = np.float32(np.sign(fields[move]) * (payoff[move, j] - payoff[i, j]) / memory)
            for n in range(memory):
                w[move, n] += rate * x[n]
            losses[move] += payoff[i, move]
        rows[i] += 1
        columns[j] += 1
    return rows, columns


def main() -> None:
    steps, few, many = 5000, random_games(16), random_games(256)
    compare(
        "Fictitious play, a random 20 × 20 game for each of 2048 replicas: duality_gap",
        simulation(models.LearningGame(row="fictitious"), "duality_gap", 2048, steps),
        Way("nashpy, 16 games", lambda: by_nashpy(few, steps), len(few) * steps, 200),
    )

    def loop() -> list[float]:
        return [gap(game, *network_by_loop(game, MEMORY, steps)) for game in many]

    compare(
        "A network with M = 100 against fictitious play, 256 random 20 × 20 games: duality_gap",
        simulation(models.LearningGame(), "duality_gap", len(many), steps),
        Way("Numba loop", loop, len(many) * steps, LEVEL),
    )
