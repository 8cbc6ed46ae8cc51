import jax
import numpy as np
import pytest

import jaxsim as js
from tests.support import assert_agrees


def test_errors_come_from_the_scatter_between_replicas():
    values = np.array([1.0, 2.0, 4.0, 9.0])
    summary = js.summarize(js.simulate(js.Map(lambda x: x), initial_states=values, steps=50, observe="mean"))
    assert float(summary["mean_stderr"]) == pytest.approx(values.std(ddof=1) / 2)


def test_one_replica_has_no_error_and_none_has_no_mean():
    one = js.summarize(js.simulate(js.Map(lambda x: x), initial_states=[1.0], steps=5, observe="mean"))
    assert float(one["mean"]) == 1
    assert np.isnan(one["mean_stderr"])
    none = js.summarize(js.simulate(js.models.Henon(a=9), replicas=4, steps=5))
    assert np.isnan(none["mean"]).all()
    assert int(none["diverged"]) == 4


def test_a_mean_lifetime_allows_for_the_survivors():
    decay = js.Map(
        lambda alive, key: alive & (jax.random.uniform(key) > 0.001), lambda key: True, absorbed=lambda x: ~x
    )
    summary = js.summarize(js.simulate(decay, replicas=8000, steps=300, burn_in=100, observe="lifetime"))
    assert int(summary["lifetime_censored"]) == int(summary["ok"]) > 4000
    assert_agrees(summary, "lifetime", 1000, at_most=0.03)
