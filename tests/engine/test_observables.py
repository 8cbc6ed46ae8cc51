import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxsim as js
from jaxsim.numerics.wide import EPOCH, Count

COUNTER = js.Map(lambda n: n + 1, lambda key: 0)


def observed(observable, steps, burn_in=0):
    return js.simulate(COUNTER, replicas=1, steps=steps, burn_in=burn_in, observe={"x": observable})["x"][0]


@pytest.mark.parametrize("steps", [1, 63, 64, 65, 1009])
def test_every_measured_step_counts_once(steps):
    assert float(observed("mean", steps, burn_in=7)) == pytest.approx(7 + (steps + 1) / 2)


def test_a_bare_function_is_averaged():
    assert float(observed(lambda state, output: state % 2 == 0, 5)) == pytest.approx(0.4)


def test_then_turns_means_into_a_value():
    variance = js.Mean(lambda state, n: (n, n**2), then=lambda means: means[1] - means[0] ** 2)
    assert float(observed(variance, 11)) == pytest.approx(10)


def test_a_strided_trace():
    trace = observed(js.Trace(every=30), 100, burn_in=5)
    assert trace["time"].values.tolist() == [30, 60, 90]
    assert trace.values.tolist() == [35, 65, 95]


def test_a_trace_at_listed_steps_ignores_a_long_burn_in():
    assert observed(js.Trace(at=[1, 10, 100]), 100, burn_in=200).values.tolist() == [201, 210, 300]


def test_a_trace_beyond_the_run_is_refused():
    with pytest.raises(ValueError, match="asks for step 11, but only 10"):
        observed(js.Trace(every=11), 10)


def test_a_histogram_matches_numpy():
    shares = observed(js.Histogram(bins=4, range=(2, 10)), 12)
    np.testing.assert_allclose(shares, np.histogram(np.arange(1, 13), 4, (2, 10))[0] / 12, rtol=1e-6)
    assert shares["bin"].values.tolist() == [3, 5, 7, 9]


def test_a_user_written_reduction():
    class Largest(js.Observable):
        def start(self, state, output):
            return output

        def update(self, notes, state, output, clock):
            return jnp.maximum(notes, output % 17)

        def finish(self, notes, state, steps):
            return notes

    assert int(observed(Largest(), 5, burn_in=17)) == 5


@pytest.mark.slow
def test_sums_and_counts_go_on_past_the_reach_of_float32():
    steps = 3 * EPOCH + 11
    observe = {
        "tenth": lambda state, output: 0.1,
        "passage": js.FirstPassage(lambda n: n >= 2 * EPOCH + 1),
        "trace": js.Trace(every=EPOCH - 1),
    }
    run = js.simulate(COUNTER, replicas=1, steps=steps, observe=observe).isel(replica=0)
    assert float(run["tenth"]) == pytest.approx(0.1, rel=2e-6)
    assert float(run["passage"]) == 2 * EPOCH + 1
    assert run["trace"].values.tolist() == [(EPOCH - 1) * row for row in (1, 2, 3)]


@given(st.integers(0, 2**46), st.integers(0, EPOCH))
def test_a_count_adds_past_int32(start, steps):
    assert tuple(map(int, Count.of(start).plus(steps))) == divmod(start + steps, EPOCH)


def test_a_value_on_an_edge_falls_in_the_upper_bin():
    shares = observed(js.Histogram(lambda n, _: n - 1, bins=10, range=(0, 470)), 470)
    np.testing.assert_allclose(shares, 0.1, rtol=1e-6)
