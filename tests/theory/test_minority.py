import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxsim import theory


def test_the_replica_solution():
    assert theory.mg_critical_alpha() == pytest.approx(0.3374002, abs=5e-8)
    solution = theory.mg_replica_solution([theory.mg_critical_alpha(), 1, 4, 1e12, 0.3])
    assert_allclose(solution.volatility, [0.1139, 0.34595, 0.7392, 1, np.nan], atol=5e-5)
    assert_allclose(solution.attendance_information, [0, 0.148247, 0.3779, 0.5, np.nan], atol=5e-5)
    assert_allclose(solution.information, [0, 0.0705, 0.0854, 1 / 12, np.nan], atol=5e-5)
    assert_allclose(solution.frozen_fraction, [0.6626, 0.430, 0.077, 0, np.nan], atol=5e-4)


def test_the_guessing_constants():
    assert_allclose(theory.expected_maximum([2, 3]), np.array([1, 1.5]) / np.sqrt(np.pi))
    assert_allclose(theory.guessing_sigma_min_squared([2, 3, 4, 5, 6]), [0.25, 0.3141, 0.3253, 0.32, 0.3092], atol=5e-5)
    assert_allclose(theory.guessing_gain([1, 2, 3, 4]), [-1, -1 / 2, -1 / 2, -3 / 8])
    ln2, ln3 = np.log([2, 3])
    exact = [2 - 2 * ln2, 2 + 12 * ln2 - 9 * ln3, 2 - 88 * ln2 + 54 * ln3]
    assert_allclose(theory.random_self_overlap([2, 3, 4]), exact, rtol=1e-9)
    assert 1000 * theory.random_self_overlap(1000) == pytest.approx(4 / 3, abs=1e-4)


def test_the_perceptron_formulas():
    norms = theory.perceptron_center_norm([0.01, 0.1, 1], 51)
    assert_allclose(norms, [0.0261, 0.0942, 0.635], rtol=2e-3)
    assert_allclose(
        theory.perceptron_volatility(theory.perceptron_overlap(norms, 51), 51), [0.386, 0.649, 9.81], rtol=2e-3
    )
    assert_allclose(theory.perceptron_agreement([0, norms[1]], 51), [0.5, 0.732], atol=1e-3)
    assert_allclose(theory.perceptron_best_volatility([2, 3, 20]), [1 - 2 / np.pi, 0.463, 0.807], atol=5e-4)
    assert_allclose(theory.perceptron_volatility([0.05, 0.2], 41, 3) * 2 / 9, [0.461, 1.177], atol=5e-4)
    assert_allclose(theory.perceptron_sigma_min_squared(0.05, 41, 3), 0.652, atol=1e-3)
    assert_allclose(theory.perceptron_center_norm([0.03, 0.3, 1], 41, 3), [0.056, 0.239, 0.697], atol=5e-4)


@pytest.mark.medium
def test_the_chain_and_its_limits():
    chain, limit = theory.stochastic_chain(801, 2 / 801), theory.stochastic_small_steps(1)
    assert (round(chain.mean_square, 3), round(float(limit.mean_square), 3)) == (6.311, 6.333)
    assert_allclose(chain.transitions @ chain.probabilities, chain.probabilities, atol=1e-14)
    assert_allclose(chain.probabilities, limit.probability(chain.k), atol=8e-4)
    assert theory.stochastic_chain(801, 4 / 801).correlation == pytest.approx(-0.233, abs=5e-4)
    assert theory.stochastic_small_steps(1.1178).correlation == pytest.approx(0, abs=1e-4)
    assert theory.stochastic_small_steps(20).probability(0.5) == pytest.approx(0.025)

    chain, peaks = theory.stochastic_chain(2001, 0.4), theory.stochastic_two_peaks(2001, 0.4)
    assert chain.mean_square == pytest.approx(peaks.mean_square, rel=1e-5)
    assert_allclose(2001 * chain.probabilities, peaks.density(chain.k / 2001), atol=0.1)
    assert theory.stochastic_chain(101, 1e-30).mean_square == pytest.approx(1)
    assert theory.stochastic_chain(101, 1).mean_square == pytest.approx(101**2)


def test_the_chain_with_guessers():
    chain = theory.stochastic_chain(51, 2 / 101, 50)
    assert_allclose([chain.mean_square - 50, chain.gain, chain.guesser_gain], [12.81, -0.02523, -0.1012], rtol=5e-4)


@pytest.mark.parametrize(("players", "guessers"), [(4, 3), (5, 3), (4, 1), (6, 2)])
def test_the_gains_add_up_to_the_mean_margin(players, guessers):
    chain = theory.stochastic_chain(players, 0.3, guessers)
    votes = 2 * np.array(list(np.ndindex((2,) * guessers))).sum(1) - guessers
    margin = np.abs(2 * chain.k[:, None] + votes).mean(1) @ chain.probabilities
    assert players * chain.gain + guessers * chain.guesser_gain == pytest.approx(-margin)


@pytest.mark.parametrize("p", [0, 0.3, 2 / 3, 0.9, 1])
def test_the_three_peaks_map_onto_each_other(p):
    a, b, c = centers = theory.stochastic_peak_centers(p)
    assert_allclose(np.sort([a + p * (b + c) / 2, b - p * b + p * c / 2, c - p * c + p * b / 2]), centers)
    assert centers.sum() == pytest.approx(1)


@pytest.mark.parametrize(("options", "players"), [(2, 1), (2, 8), (3, 7), (3, 9), (5, 3), (4, 8)])
def test_few_guessers_against_all_their_choices(options, players):
    choices = np.indices((options,) * players).reshape(players, -1)
    emptiest = np.min([(choices == room).sum(0) for room in range(options)], 0)
    exact = np.mean((emptiest - players / options) ** 2) / players
    assert theory.guessing_sigma_min_squared(options, players) == pytest.approx(exact, rel=1e-10)


def test_many_guessers_approach_the_limit():
    assert theory.guessing_sigma_min_squared(2, 20_001) == pytest.approx(0.25, rel=1e-8)
    assert_allclose(theory.guessing_sigma_min_squared([3, 6], 10_001), [0.3136, 0.3070], atol=9e-4)


def test_the_factorial_moments_against_the_chain():
    """Two sizes remove the term in 1/N."""
    chains = [theory.stochastic_chain(players, 2 * 1.5 / players) for players in (401, 801)]
    small, large = (np.cumprod(np.abs(own.k) - 0.5 - np.arange(4)[:, None], 0) @ own.probabilities for own in chains)
    assert_allclose(2 * large - small, theory.stochastic_small_steps(1.5).factorial_moment([1, 2, 3, 4]), rtol=1e-3)


@pytest.mark.parametrize("norm", [0.05, 0.15, 0.5])
def test_the_centres_flow_against_sampled_steps(norm):
    """The relative fields have variance 1 and add to zero."""
    generator, players, eta = np.random.default_rng(0), 51, 0.1
    relative, common = generator.normal(size=(100_000, players)), norm * generator.normal(size=100_000)
    relative = (relative - relative.mean(1, keepdims=True)) * np.sqrt(players / (players - 1))
    steps = eta**2 - 2 * eta * common * np.sign(np.sign(relative + common[:, None]).sum(1))
    assert abs(theory.perceptron_center_drift(norm, eta, players) - steps.mean()) < 4 * steps.std() / len(steps) ** 0.5


def test_the_centres_flow_with_more_rooms():
    fields = np.random.default_rng(0).normal(size=(200_000, 4)) * 0.7 / 2
    assert theory.perceptron_center_drift(0.7, 0.3, options=4) == pytest.approx(
        2 * 0.3 * 4 * fields.min(1).mean() + 0.3**2 * 3, abs=0.006
    )
    rooms = np.array([2, 3, 6])
    still = theory.perceptron_center_drift(theory.perceptron_center_norm(0.3, 41, rooms), 0.3, 41, rooms)
    assert_allclose(still, 0, atol=1e-12)
