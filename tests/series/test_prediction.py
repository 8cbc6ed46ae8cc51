import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxsim as js
from jaxsim import series
from jaxsim.series import patterns


def plain_scores(bits, memory, burn_in):
    spins, weights, table, scores = 2 * np.array(bits) - 1, np.zeros((2, memory)), {}, []
    for time in range(memory, len(bits)):
        x, s = spins[time - memory : time][::-1], spins[time]
        right = np.where(weights @ x >= 0, 1, -1) == s
        weights += np.outer([1, not right[1]], s * x)
        scores.append([*right, table[tuple(x)] == s if tuple(x) in table else 0.5])
        table[tuple(x)] = s
    return np.mean(scores[burn_in:], 0)


@given(st.lists(st.sampled_from([0, 1]), min_size=60, max_size=60), st.integers(0, 20))
def test_the_predictors_follow_a_plain_loop(bits, burn_in):
    success = series.predictability(bits, [1, 3, 9], burn_in=burn_in)["success"]
    np.testing.assert_allclose(success.T, [plain_scores(bits, memory, burn_in) for memory in (1, 3, 9)])


@pytest.mark.parametrize("memory", [0, 8, 63, 64, 65, 128, 130])
@pytest.mark.parametrize("piece", [100, 10_000])
def test_patterns_of_any_length(memory, piece, monkeypatch):
    monkeypatch.setattr(patterns, "PIECE", piece)
    bits, table, expected = np.random.default_rng(0).random(3000) < 0.01, {}, []
    for time in range(memory, len(bits)):
        pattern = bits[time - memory : time].tobytes()
        expected.append(table[pattern] == bits[time] if pattern in table else np.nan)
        table[pattern] = bits[time]
    assert patterns.continuations(bits, memory) == (np.nansum(expected), np.isfinite(expected).sum())


@pytest.mark.parametrize("start_norm", [0, 0.566])
def test_a_cbg_defeats_the_perceptron_with_its_own_start(start_norm):
    model = js.models.ConfusedBitGenerator(10, start_norm=start_norm)
    start = model.init(js.replica_key(0, 0))
    bits = js.rollout(model, js.replica_key(0, 0), steps=3000, state=start).observed["trace"]
    result = series.predictability(np.concatenate([start.window[::-1], bits]), weights=model.weights(start))
    assert result["success"].sel(memory=10, predictor=["hebb", "rosenblatt"]).values.tolist() == [0, 0]


def test_an_antipersistent_cycle_is_certain_to_a_longer_table_that_has_seen_it():
    bits = js.simulate(js.models.DecisionTable(6), replicas=2, steps=1000, observe="trace")["trace"].values
    success = series.predictability(bits[0], [6, 7, 12], burn_in=128)["success"]
    assert success.sel(predictor="table").values.tolist() == [0, 1, 1]
    assert series.antipersistence(bits, 6).tolist() == [1, 1]
    assert series.antipersistence(2 * bits - 1, 7).tolist() == [0, 0]


def test_random_bits_stay_in_the_range_of_guessing_95_times_in_100():
    results = [series.predictability(row, 3) for row in np.random.default_rng(0).integers(2, size=(400, 1000))]
    outside = np.mean([(r["success"] < r["guessing_low"]) | (r["success"] > r["guessing_high"]) for r in results], 0)
    np.testing.assert_allclose(outside, 0.05, atol=4 * np.sqrt(0.05 * 0.95 / 400))


@pytest.mark.parametrize(
    ("values", "coding", "taken", "bits", "ties"),
    [
        ([1, 2, 2, 1], "auto", "binary", 4, 0),
        ([0.5, -1, 0, 2], "auto", "sign", 4, 1),
        ([5, 7, 7, 6], "auto", "change", 3, 1),
        ([0.5, -1, 0, 2], "change", "change", 3, 0),
    ],
)
def test_codings(values, coding, taken, bits, ties):
    attrs = series.predictability(values, coding=coding).attrs
    assert (attrs["coding"], attrs["bits"], attrs["ties"]) == (taken, bits, ties)


@pytest.mark.parametrize(
    ("values", "keywords", "message"),
    [
        ([0, 1, np.nan, 1], {}, "value number 3"),
        ([0, 1] * 20 + [11], {}, "value number 41 of the series is 11"),
        ([0, 1, 1], {"memory": 3}, "too few"),
        ([0, 1, 1], {"memory": 0}, "memory must be"),
        ([[0, 1]], {}, "one row"),
        ([0, 1, 1, 0], {"memory": 1, "weights": [1, 2]}, "need that one memory"),
    ],
)
def test_bad_input(values, keywords, message):
    with pytest.raises(ValueError, match=message):
        series.predictability(values, **keywords)
