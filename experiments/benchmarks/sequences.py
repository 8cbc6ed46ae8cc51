"""The Confused Bit Generator, decision tables, observers and cycle search, beside compiled loops."""

import functools
from collections.abc import Callable

import numba
import numpy as np

import jaxsim as js
from experiments.benchmarks.timing import LEVEL, Way, compare, simulation

CBG, TABLE = js.models.ConfusedBitGenerator, js.models.DecisionTable


@numba.njit
def cbg_start(memory: int) -> tuple[np.ndarray, np.ndarray]:
    """A window, and weights in units of the learning step."""
    direction = np.random.standard_normal(memory)
    weights = 0.566 * memory * direction / np.sqrt(np.sum(direction**2))
    return (2 * np.random.randint(0, 2, memory) - 1).astype(np.float32), weights.astype(np.float32)


@numba.njit(fastmath=True)
def cbg_norms(memory: int, replicas: int, burn_in: int, steps: int) -> np.ndarray:
    series, result = np.empty(burn_in + steps + memory, np.float32), np.zeros(replicas)
    for replica in range(replicas):
        series[-memory:], w = cbg_start(memory)
        for now in range(burn_in + steps, 0, -1):
            x, field, square = series[now : now + memory], np.float32(0), np.float32(0)
            for lag in range(memory):
                field += w[lag] * x[lag]
            series[now - 1] = s = np.float32(-1 if field >= 0 else 1)
            for lag in range(memory):
                w[lag] += s * x[lag]
                square += w[lag] * w[lag]
            result[replica] += (now <= steps) * np.sqrt(square)
    return result / (steps * memory)


@numba.njit
def table_runs(memory: int, probability: float, observer: int, replicas: int, burn_in: int, steps: int) -> np.ndarray:
    """The success of an observer with this memory or, if it is 0, the mean output."""
    result = np.zeros(replicas)
    for replica in range(replicas):
        table, seen = np.random.randint(0, 2, 2**memory).astype(np.uint8), np.zeros(2**observer, np.uint8)
        history, total = np.random.randint(0, 2**memory), 0
        for now in range(burn_in + steps):
            here, there = history & (len(table) - 1), history & (len(seen) - 1)
            s = score = table[here]
            table[here] = s ^ (probability == 1 or np.random.random() < probability)
            if observer:
                score, seen[there] = np.uint8(seen[there] == s), s
            total += score * (now >= burn_in)
            history = history << 1 | s
        result[replica] = total / steps
    return result


@numba.njit(inline="always", fastmath=True)
def cbg_step(window: int, w: np.ndarray) -> int:
    """The window is a word of bits, and the weights lie on a lattice on which float32 adds exactly."""
    field = np.float32(0)
    for lag in range(len(w)):
        field += w[lag] * np.float32(2 * (window >> lag & 1) - 1)
    bit = np.int64(field < 0)
    for lag in range(len(w)):
        w[lag] += np.float32(1 - 2 * ((window >> lag ^ bit) & 1))
    return (window << 1 | bit) & ((1 << len(w)) - 1)


@numba.njit(fastmath=True)
def cbg_cycles(memory: int, replicas: int) -> np.ndarray:
    """Brent's method, one replica after another."""
    result = np.zeros((replicas, 2))
    for replica in range(replicas):
        first, start = (
            np.random.randint(0, 2**memory),
            (np.rint(cbg_start(memory)[1] * 2**14) / 2**14).astype(np.float32),
        )
        mark, marked, w, patience, period = first, start.copy(), start.copy(), 1, 1
        window = cbg_step(first, w)
        while window != mark or not np.array_equal(w, marked):
            if period == patience:
                mark, marked[:], patience, period = window, w, 2 * patience, 0
            window, period = cbg_step(window, w), period + 1
        window, w[:], transient = first, start, 0
        for _ in range(period):
            window = cbg_step(window, w)
        while window != first or not np.array_equal(w, start):
            first, window, transient = cbg_step(first, start), cbg_step(window, w), transient + 1
        result[replica] = period, transient
    return result


@numba.njit
def table_cycles(memory: int, replicas: int) -> np.ndarray:
    """The same for antipersistent tables, counting the entries that differ instead of comparing them all."""
    result, mask = np.zeros((replicas, 2)), 2**memory - 1
    for replica in range(replicas):
        first, start = np.random.randint(0, 2**memory), np.random.randint(0, 2, 2**memory).astype(np.uint8)
        history, table, mark, marked, patience, period = first, start.copy(), first, start.copy(), 1, 0
        while period == 0 or history != mark or not np.array_equal(table, marked):
            if period == patience:
                mark, marked[:], patience, period = history, table, 2 * patience, 0
            table[history] ^= 1
            history, period = (history << 1 | table[history] ^ 1) & mask, period + 1
        history, table[:], transient = first, start, 0
        for _ in range(period):
            table[history] ^= 1
            history = (history << 1 | table[history] ^ 1) & mask
        differing = np.sum(table != start)
        while differing or history != first:
            table[history] ^= 1
            differing += 1 if table[history] != start[history] else -1
            start[first] ^= 1
            differing += 1 if table[first] != start[first] else -1
            history, first = (history << 1 | table[history] ^ 1) & mask, (first << 1 | start[first] ^ 1) & mask
            transient += 1
        result[replica] = period, transient
    return result


def cycles(model: js.Model, replicas: int) -> np.ndarray:
    return js.find_cycles(model, replicas=replicas)[["period", "transient"]].to_dataarray().values.T


def compare_cycles(name: str, model: js.Model, loop: Callable[[int, int], np.ndarray], replicas: int) -> None:
    compare(
        f"Cycles of {name}, M = {model.memory}, {replicas} replicas: period and transient; times are for a replica",
        Way("jaxsim", functools.partial(cycles, model, replicas), replicas),
        Way("Numba loop", lambda: loop(model.memory, replicas), replicas, LEVEL),
    )


def compare_tables(memory: int, probability: float, observer: int, replicas: int, steps: int) -> None:
    model, name = TABLE(memory, probability, observer), "observer_success" if observer else "mean"
    work = 2 * replicas * steps
    compare(
        f"Table, M = {memory}, p = {probability}, {replicas} replicas: {name}",
        simulation(model, name, replicas, steps, steps),
        Way("Numba loop", lambda: table_runs(memory, probability, observer, replicas, steps, steps), work, LEVEL),
    )


def main() -> None:
    compare(
        "CBG, M = 50, 4096 replicas: weight_norm",
        simulation(CBG(50), "weight_norm", 4096, 10_000, 1000),
        Way("Numba loop", lambda: cbg_norms(50, 4096, 1000, 10_000), 4096 * 11_000, 1.5),
    )
    compare_tables(12, 1.0, 0, 1024, 50_000)
    compare_tables(12, 1.0, 11, 1024, 50_000)
    compare_tables(12, 0.75, 13, 1024, 20_000)
    compare_tables(20, 0.75, 19, 64, 500_000)
    compare_cycles("the CBG", CBG(12), cbg_cycles, 8192)
    compare_cycles("antipersistent tables", TABLE(10), table_cycles, 8192)
