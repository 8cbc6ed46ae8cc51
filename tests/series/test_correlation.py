import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from jaxsim import series

BARKER = np.array([1, 1, 1, 1, 1, -1, -1, 1, 1, -1, 1, -1, 1])


@given(st.lists(st.integers(-9, 9), min_size=1, max_size=40))
def test_the_sums_are_those_of_the_definition(values):
    x = np.array(values)
    assert series.autocorrelation(x).tolist() == [x[lag:] @ x[: len(x) - lag] for lag in range(len(x))]
    assert series.autocorrelation(x, periodic=True).tolist() == [x @ np.roll(x, lag) for lag in range(len(x))]
    assert series.autocorrelation(x, len(x) // 2).tolist() == series.autocorrelation(x)[: len(x) // 2 + 1].tolist()


@pytest.mark.parametrize("barker", [BARKER, BARKER > 0, (BARKER + 1) // 2, jnp.asarray(BARKER, jnp.int8)])
def test_the_barker_sequence(barker):
    assert series.bernasconi_energy(barker) == 6
    assert series.bernasconi_energy(barker, periodic=True) == 12
    assert series.merit_factor(barker) == pytest.approx(169 / 12)


def test_long_series_overflow_nothing():
    length = 200_000
    exact = (length - 1) * length * (2 * length - 1) // 6
    assert series.bernasconi_energy(np.ones(length, np.int8)) == pytest.approx(exact, rel=1e-12)
    assert series.bernasconi_energy(jnp.ones(length, jnp.int8)) == pytest.approx(exact, rel=1e-5)


def test_batches_jit_and_grad():
    x = np.random.default_rng(0).normal(size=(2, 3, 17))
    alone = [[series.merit_factor(row) for row in rows] for rows in x]
    np.testing.assert_allclose(jax.jit(series.merit_factor)(x), alone, rtol=1e-4)
    assert jax.grad(lambda x: series.autocorrelation(x)[1])(jnp.array([1.0, 2, 3])).tolist() == pytest.approx([2, 4, 2])


def test_the_power_spectrum_is_the_transform_of_the_periodic_sums():
    x = np.random.default_rng(0).normal(size=(2, 16))
    expected = np.fft.rfft(series.autocorrelation(x, periodic=True)).real / 16
    np.testing.assert_allclose(series.power_spectrum(x), expected, atol=1e-12)
    np.testing.assert_allclose(series.power_spectrum([1, -1] * 2), [0, 0, 4], atol=1e-12)


def test_bad_input():
    with pytest.raises(ValueError, match="real numbers along the last axis"):
        series.merit_factor([])
    with pytest.raises(ValueError, match="lags must be"):
        series.autocorrelation([1, 2], 2)


def test_a_trace_of_vectors_is_taken_along_its_time():
    values = np.random.default_rng(0).choice([-1, 1], (2, 30, 3))
    trace, by_hand = xr.DataArray(values, dims=("replica", "time", "coordinate")), values.swapaxes(1, 2)
    np.testing.assert_array_equal(series.autocorrelation(trace), series.autocorrelation(by_hand))
    np.testing.assert_array_equal(series.antipersistence(trace, 1), series.antipersistence(by_hand, 1))
