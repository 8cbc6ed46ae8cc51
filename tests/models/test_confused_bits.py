import jax
import numpy as np
import pytest
import xarray as xr

import jaxsim as js
from tests.support import assert_agrees

pytestmark = pytest.mark.optimised

CBG = js.models.ConfusedBitGenerator


@pytest.mark.parametrize(
    "model", [CBG(7, 0.3), CBG(8, start_norm=0), CBG(4, [1, 0.5, 0, 2], frozen={2: -0.2}), CBG(5, flip_probability=1)]
)
def test_it_follows_a_plain_loop_over_the_equations(model):
    observe = ["trace", "final_weights", {"first": js.Trace(lambda s, _: (s.window, model.weights(s)), at=[1])}]
    run = js.simulate(model, replicas=1, steps=200, burn_in=0, observe=observe, dtype="float64").isel(replica=0)
    x, w, outputs = run["first_0"].values[0], run["first_1"].values[0], []
    rates = model.eta * np.array([lag + 1 not in model.frozen for lag in range(model.memory)])
    for _ in range(199):
        outputs.append((-1 if w @ x >= 0 else 1) * (1 - 2 * model.flip_probability))
        w, x = w + rates / model.memory * outputs[-1] * x, np.array([outputs[-1], *x[:-1]])
    assert run["trace"].values[1:].tolist() == outputs
    np.testing.assert_allclose(run["final_weights"], w, atol=1e-12)
    assert all(w[lag - 1] == pytest.approx(weight) for lag, weight in model.frozen.items())


@pytest.mark.slow
def test_the_norm_and_the_merit_factor():
    summary = js.summarize(js.simulate(CBG(100), replicas=4096, steps=200))
    assert_agrees(summary, "weight_norm", 0.5661, 0.0002, at_most=0.001)
    assert_agrees(summary, "merit_factor", 1.834, 0.003, at_most=0.003)


@pytest.mark.slow
def test_noise_lengthens_the_weights():
    runs = js.simulate(CBG(100), replicas=64, sweep={"flip_probability": [0.1, 0.25]}, observe="weight_norm")
    assert_agrees(js.summarize(runs), "weight_norm", [0.576 / 0.8, 0.594 / 0.5], [0.001 / 0.8, 0.002 / 0.5])


def test_a_frozen_weight_sets_a_correlation_of_the_opposite_sign():
    runs = js.simulate(CBG(100, frozen={10: 0.1}), replicas=32, observe={"c": lambda s, out: out * s.window[10]})
    assert_agrees(js.summarize(runs), "c", -0.1425, 0.0015, at_most=0.03)


def test_from_zero_weights_it_keeps_generating_bits_whatever_the_rate():
    bits = js.simulate(
        CBG(10, start_norm=0), replicas=8, steps=500, burn_in=0, sweep={"eta": [1, 0.3]}, observe="trace"
    )
    assert (bits["trace"].isel(time=0) == -1).all()
    assert (abs(bits["trace"]) == 1).all()
    assert (abs(bits["trace"].mean("time")) < 0.2).all()
    np.testing.assert_array_equal(bits["trace"][0], bits["trace"][1])


@pytest.mark.slow
def test_the_bits_do_not_depend_on_the_batch_or_the_fast_path():
    many = js.simulate(CBG(100), replicas=200, steps=20_000, observe="final_state")
    few = js.simulate(CBG(100), replicas=3, steps=20_000, observe="final_state")
    xr.testing.assert_equal(few, many.isel(replica=slice(3)))
    alone = js.rollout(CBG(100), js.replica_key(0, 2), steps=20_000, burn_in=many.attrs["burn_in"], observe="mean")
    np.testing.assert_array_equal(alone.state.counters, few["final_state_counters"][2])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"eta": [1, 2]}, "each of the 3 lags"),
        ({"eta": [1, -1, 1]}, "at least 0"),
        ({"eta": [0, 0, 0]}, "at least one lag"),
        ({"flip_probability": 1.5}, "from 0 to 1"),
        ({"frozen": {0: 0.1}}, "from 1 to 3"),
        ({"frozen": {1: 1, 2: 1, 3: 1}}, "no lag that learns"),
    ],
)
def test_bad_parameters(keywords, message):
    with pytest.raises(ValueError, match=message):
        CBG(3, **keywords)


def test_the_fast_norm_holds_for_an_empty_window():
    model, empty = js.models.ConfusedBitGenerator(7), np.zeros(7, np.int32)
    state, sizes = js.models.CounterState(empty, empty, js.Quenched(np.linspace(-1, 2, 7))), {"steps": 9, "burn_in": 0}
    runs = js.simulate(
        model, initial_states=jax.tree.map(lambda leaf: leaf[None], state), observe="weight_norm", **sizes
    )
    alone = js.rollout(model, jax.random.key(0), state=state, observe="weight_norm", **sizes)
    np.testing.assert_allclose(runs["weight_norm"][0], alone.observed["weight_norm"], rtol=1e-5)
