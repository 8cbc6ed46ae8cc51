import numpy as np
import pytest
from scipy import integrate, special, stats

from jaxsim import theory


def test_the_critical_point():
    np.testing.assert_allclose(theory.csg_critical_point(), [5.784263, 0.57179, 0.09386], atol=5e-6)
    assert np.isnan(theory.csg_mean_field(5.78).mean_square)


def test_the_stable_branch():
    np.testing.assert_allclose(theory.csg_mean_field([6, 8, 12]).mean_square, [0.6653, 0.8169, 0.8958], atol=5e-5)
    assert theory.csg_mean_field(1e9).weight_norm_squared == pytest.approx(np.pi / 8)


@pytest.mark.parametrize("branch", ["stable", "unstable"])
@pytest.mark.parametrize("gamma", [5.8, 9, 40])
def test_both_branches_solve_the_integral_equations(gamma, branch):
    _, square, norm = theory.csg_mean_field(gamma, branch)
    assert (square > 0.57179) == (branch == "stable")

    def average(function):
        return integrate.quad(lambda z: 2 * function(z * np.sqrt(norm * square)) * stats.norm.pdf(z), 0, 10)[0]

    assert average(lambda h: special.erf(gamma * h) ** 2) == pytest.approx(square)
    assert 2 * average(lambda h: h * special.erf(gamma * h)) == pytest.approx(square**2)


def test_bad_input():
    with pytest.raises(ValueError, match="unknown branch"):
        theory.csg_mean_field(8, "upper")
    with pytest.raises(ValueError, match="gamma must be"):
        theory.csg_mean_field(np.nan)


def test_the_two_halves_meet_at_the_mean_field():
    gamma, square, norm = theory.csg_mean_field([6, 12, 100])
    np.testing.assert_allclose(theory.csg_stationary_norm_squared(square, gamma), norm)
    np.testing.assert_allclose(theory.csg_output_mean_square(square, norm, gamma), square)
