import numpy as np
import pytest

import jaxsim as js
from jaxsim import theory, tuning
from tests.support import assert_agrees


@pytest.mark.slow
def test_descent_finds_the_best_profile():
    profile = tuning.best_rate_profile(1000)
    assert round(profile.merit_factor, 4) == 1.7389
    assert np.flatnonzero(profile.rates == 0).tolist() == list(range(585, 1000))
    np.testing.assert_allclose(profile.rates, theory.cbg_optimal_profile(1000).rates, atol=1e-3)


@pytest.mark.slow
@pytest.mark.optimised
def test_the_best_profile_in_simulation():
    generator = js.models.ConfusedBitGenerator(100, tuning.best_rate_profile(100).rates)
    summary = js.summarize(js.simulate(generator, steps=100, burn_in=20_000, replicas=2048, observe="merit_factor"))
    assert_agrees(summary, "merit_factor", 1.869, 0.004)


def test_lags_beyond_the_memory_count():
    profile = tuning.best_rate_profile(50, length=120)
    assert profile.merit_factor == pytest.approx(theory.cbg_profile_merit_factor(profile.rates, 120))
    assert profile.merit_factor > theory.cbg_profile_merit_factor(np.ones(50), 120)


@pytest.mark.slow
@pytest.mark.optimised
def test_the_series_has_the_wanted_shape():
    wanted = 1 + 3 * np.sin(np.linspace(0, 2 * np.pi, 40)) ** 2
    shaping = tuning.rates_for_correlations(wanted)
    series = js.simulate(shaping.model, steps=shaping.length + 500, replicas=8192, seed=99, observe="trace")["trace"]
    ratios = (js.series.autocorrelation(series.values, 40)[:, 1:] ** 2).mean(0) / wanted
    # The noise is √(2/n): 1.6% here, and 1.3% in the corrections, of 3 × 4096 replicas.
    assert ratios.std() / ratios.mean() < 0.03


@pytest.mark.slow
@pytest.mark.optimised
def test_a_shape_out_of_reach_is_said_to_be():
    with pytest.warns(UserWarning, match="miss the shape"):
        tuning.rates_for_correlations([1, 500, 500, 500], length=21, replicas=512)
    with pytest.raises(ValueError, match="above 0"):
        tuning.rates_for_correlations([1, 0])
