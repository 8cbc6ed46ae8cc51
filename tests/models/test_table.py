import re

import jax
import numpy as np
import pytest

import jaxsim as js
from jaxsim.execute.tile import Tile
from jaxsim.numerics.wide import Clock
from tests.support import assert_agrees

pytestmark = pytest.mark.optimised

TABLE = js.models.DecisionTable


def test_the_example_of_the_equations_worked_by_hand():
    first = js.models.TableState(np.array([0]), np.array([[0b0101]]))
    runs = js.simulate(TABLE(2), initial_states=first, steps=8, burn_in=0, observe="trace")
    assert runs["trace"].values.tolist() == [[1, 0, 1, 1, 0, 0, 0, 1]]


@pytest.mark.slow
@pytest.mark.parametrize("memory", [1, 3, 8])
def test_every_antipersistent_cycle_is_a_de_bruijn_sequence(memory):
    period = 2 ** (memory + 1)
    bits = js.simulate(TABLE(memory), replicas=500, steps=period + memory, observe="trace")["trace"].values
    words = np.lib.stride_tricks.sliding_window_view(bits, memory + 1, 1) @ 2 ** np.arange(memory + 1)
    assert (np.sort(words) == np.arange(period)).all()
    if memory <= 3:
        assert len({tuple(np.roll(row, -row.argmin())) for row in words}) == js.theory.de_bruijn_cycles(memory + 1)


@pytest.mark.slow
def test_observers_of_an_antipersistent_table():
    observe = {f"m{size}": js.models.ObserverSuccess(size) for size in range(11, 16)}
    summary = js.summarize(js.simulate(TABLE(14), replicas=16, steps=2**15, observe=observe))
    for name, success in {"m13": 1 / 3, "m12": 3 / 7, "m11": 7 / 15}.items():
        assert_agrees(summary, name, success)
    assert (summary["m14"], summary["m15"]) == (0, 1)


@pytest.mark.slow
def test_observers_of_a_noisy_table():
    runs = js.simulate(TABLE(12, 0.75), replicas=32, steps=50_000, sweep={"observer_memory": [11, 12, 13]})
    assert_agrees(js.summarize(runs), "observer_success", [0.396, 0.25, 0.452], [0.001, 0, 0.001])


@pytest.mark.medium
@pytest.mark.parametrize("size", [0, 3, 7])
def test_the_observer_follows_a_plain_loop(size):
    model = TABLE(4, 0.8, size)
    run = js.simulate(model, replicas=1, steps=500, burn_in=0, observe="trace").isel(replica=0)
    table, history, right = [0] * 2**size, 0, []
    for bit in run["trace"].values.tolist():
        right.append(table[history] == bit)
        table[history], history = bit, (2 * history + bit) % 2**size
    success = js.simulate(model, replicas=1, steps=399, burn_in=101)["observer_success"].item()
    assert success == pytest.approx(np.mean(right[101:]))


@pytest.mark.parametrize(("driver", "probability"), [(js.simulate, 0.7), (js.find_cycles, 1)])
def test_xla_updates_large_tables_in_place(driver, probability, monkeypatch):
    """Once a chunk would be harmless at small M, so no copy of a table may appear anywhere but in the new mark."""

    def compile_instead(tile, steps):
        arguments = tile.inputs, Clock.of(0, 0), np.int32(1), tile.carry
        raise StopIteration(tile.executor.any_steps.prepare(tile.device, *arguments).result().as_text())

    monkeypatch.setattr(Tile, "advance", compile_instead)
    monkeypatch.setattr("jaxsim.execute.cpu.cores", lambda: 1)
    with pytest.raises(StopIteration) as caught:
        driver(TABLE(20, probability), replicas=4, burn_in=0, engine="scan")
    assert "u32[4,32768]" in (text := caught.value.value)
    assert len(re.findall(r"u32\[(4,32768|131072)\]\S* copy\(", text)) <= (driver is js.find_cycles)


def test_a_table_too_large_is_refused():
    with pytest.raises(ValueError, match="137 GB for each replica; lower memory to at most 30"):
        TABLE(40)


def test_the_start_is_uniform():
    history, table = jax.vmap(TABLE(2).init)(jax.random.split(jax.random.key(0), 64_000))
    counts = np.bincount(16 * np.asarray(history) + np.asarray(table[:, 0]))
    np.testing.assert_allclose(counts, np.full(64, 1000), atol=4 * np.sqrt(1000))
