import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxsim import kaplan_yorke_dimension

NAN, INF = np.nan, np.inf


@pytest.mark.parametrize(
    ("exponents", "dimension"),
    [
        ([0.9, 0.0, -14.4], 2.0625),
        ([-2, 0.5], 1.25),
        ([-1, -2], 0),
        ([0, -1], 1),
        ([1, 1], 2),
        ([1, -INF], 1),
        ([-INF], 0),
        ([1, -2, NAN], 1.5),
        ([1, -0.5, NAN], NAN),
        ([NAN, NAN], NAN),
    ],
)
def test_cases_worked_by_hand(exponents, dimension):
    np.testing.assert_allclose(kaplan_yorke_dimension(exponents), dimension)


def test_it_is_nan_if_it_needs_an_unresolved_or_missing_exponent():
    assert np.isnan(kaplan_yorke_dimension([1, -2], [True, False]))
    assert kaplan_yorke_dimension([1, -2, -3], [True, True, False]) == 1.5
    assert np.isnan(kaplan_yorke_dimension([1, -0.5], complete=False))


@given(st.lists(st.integers(-50, 50).filter(bool), min_size=1, max_size=8))
def test_it_is_where_the_partial_sums_cross_zero(exponents):
    sums = np.cumsum([0, *sorted(exponents, reverse=True)])
    dimension = kaplan_yorke_dimension(exponents)
    assert np.interp(dimension, range(len(sums)), sums) == pytest.approx(max(sums[-1], 0), abs=1e-9)
    assert (sums[int(dimension) + 1 :] < 0).all()


def test_it_is_batched_and_differentiable():
    spectra = jnp.array([[0.5, -2.0], [1.0, -4.0]])
    np.testing.assert_allclose(jax.jit(kaplan_yorke_dimension)(spectra), [1.25, 1.25])
    np.testing.assert_allclose(jax.vmap(jax.grad(kaplan_yorke_dimension))(spectra), [[1 / 2, 1 / 8], [1 / 4, 1 / 16]])
