import numpy as np
import pytest
from scipy import optimize

from jaxsim import theory


def test_the_norm_is_the_fixed_point():
    noise = np.array([0, 0.1, 0.4])
    np.testing.assert_allclose(theory.cbg_norm_slope(theory.cbg_norm(2, noise), 2, noise), 0, atol=1e-14)
    assert theory.cbg_norm(1, 0.6) == np.inf


def test_the_components_add_up_to_the_whole():
    whole = theory.cbg_norm(3) ** 2 * theory.cbg_weight_autocorrelation(50, 100)
    assert theory.cbg_component_autocorrelation(np.full(100, 3), 50).sum() == pytest.approx(whole)
    assert theory.cbg_weight_autocorrelation(50, 100) == pytest.approx(0.529, abs=5e-4)


def test_correlations_are_weights_in_other_units():
    rates = np.exp(-2 * np.arange(1, 101) / 100)
    plateau = theory.cbg_correlation_plateau(rates)
    np.testing.assert_allclose(plateau * (rates / 100) ** 2, theory.cbg_component_autocorrelation(rates))
    np.testing.assert_allclose(theory.cbg_correlation_growth(rates, 1e6), 2 * plateau)
    np.testing.assert_allclose(theory.cbg_correlation_plateau(rates, 0.25), 4 * plateau)


@pytest.mark.parametrize("length", [300, 1000, 3000])
def test_the_energy_is_the_sum_over_the_lags(length):
    assert theory.cbg_profile_merit_factor(np.ones(1000), length) == pytest.approx(
        theory.cbg_merit_factor(length, 1000)
    )


def test_the_optimal_profile_is_what_a_descent_finds():
    profile = theory.cbg_optimal_profile(40)
    best = optimize.minimize(
        lambda rates: -theory.cbg_profile_merit_factor(rates, 40), np.ones(40), bounds=[(0, None)] * 40, tol=1e-14
    )
    np.testing.assert_allclose(best.x / best.x.mean(), profile.rates, atol=0.01)
    assert -best.fun == pytest.approx(profile.merit_factor, abs=5e-4)
    assert profile[1:] == pytest.approx((0.41507, 1.73891), abs=5e-6)


def test_bad_input():
    with pytest.raises(ValueError, match="flip_probability must be a number from 0 to 1, not 2"):
        theory.cbg_norm(1, 2)
    with pytest.raises(ValueError, match="not all of them 0"):
        theory.cbg_correlation_plateau([0, 0])
