"""The Confused Bit Generator, decision tables, observers and cycle search, beside compiled loops."""

import numba
import numpy as np

import jaxsim as js
from experiments.benchmarks.timing import Way, compare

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


@numba.njit(inline="always")
def cbg_step(state: np.ndarray, start: np.ndarray) -> None:
    """`state` holds the window and then the counters."""
    memory, field = len(start), np.float32(0)
    for lag in range(memory):
        field += (start[lag] + state[memory + lag]) * state[lag]
    s = -1 if field >= 0 else 1
    for lag in range(memory - 1, -1, -1):
        state[memory + lag] += s * state[lag]
        state[lag] = state[lag - 1] if lag else s


@numba.njit(inline="always")
def same(one: np.ndarray, other: np.ndarray) -> bool:
    for place in range(len(one)):  # noqa: SIM110
        if one[place] != other[place]:
            return False
    return True


@numba.njit(fastmath=True)
def cbg_cycles(memory: int, replicas: int) -> np.ndarray:
    """Brent's method, one replica after another."""
    result = np.zeros((replicas, 2))
    for replica in range(replicas):
        window, start = cbg_start(memory)
        first = np.concatenate((window, np.zeros(memory, np.float32)))
        mark, hare, patience, period = first.copy(), first.copy(), 1, 1
        cbg_step(hare, start)
        while not same(mark, hare):
            if period == patience:
                mark[:], patience, period = hare, 2 * patience, 0
            cbg_step(hare, start)
            period += 1
        hare, transient = first.copy(), 0
        for _ in range(period):
            cbg_step(hare, start)
        while not same(first, hare):
            cbg_step(first, start)
            cbg_step(hare, start)
            transient += 1
        result[replica] = period, transient
    return result


def compare_tables(memory: int, probability: float, observer: int, replicas: int, steps: int) -> None:
    model, name = TABLE(memory, probability, observer), "observer_success" if observer else "mean"
    work, sizes = 2 * replicas * steps, {"replicas": replicas, "burn_in": steps, "steps": steps}
    compare(
        f"Table, M = {memory}, p = {probability}, {replicas} replicas: {name}",
        Way("jaxsim", lambda: js.simulate(model, observe=name, **sizes)[name], work),
        Way("Numba loop", lambda: table_runs(memory, probability, observer, replicas, steps, steps), work, 0.5),
    )


def main() -> None:
    sizes = {"replicas": 4096, "burn_in": 1000, "steps": 4000}
    compare(
        "CBG, M = 50, 4096 replicas: weight_norm",
        Way("jaxsim", lambda: js.simulate(CBG(50), observe="weight_norm", **sizes)["weight_norm"], 4096 * 5000),
        Way("Numba loop", lambda: cbg_norms(50, 4096, 1000, 4000), 4096 * 5000, 1),
    )
    compare_tables(12, 1.0, 0, 1024, 50_000)
    compare_tables(12, 1.0, 11, 1024, 50_000)
    compare_tables(12, 0.75, 13, 1024, 20_000)
    compare_tables(20, 0.75, 19, 64, 500_000)
    compare(
        "Cycles of the CBG, M = 12, 8192 replicas: period and transient; times are for a replica",
        Way("jaxsim", lambda: js.find_cycles(CBG(12), replicas=8192)[["period", "transient"]].to_array().T, 8192),
        Way("Numba loop", lambda: cbg_cycles(12, 8192), 8192, 0.5),
    )
