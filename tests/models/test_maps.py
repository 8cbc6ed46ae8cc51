import jax.numpy as jnp
import numpy as np
import pytest

import jaxsim as js
from tests.support import assert_agrees

pytestmark = pytest.mark.optimised


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_henon(dtype):
    summary = js.summarize(js.lyapunov_spectrum(js.models.Henon(), steps=20_000, dtype=dtype))
    assert_agrees(summary, "exponents", [0.4192, -1.6232], 5e-5, at_most=0.001)
    assert_agrees(summary, "kaplan_yorke", 1.2583, 5e-5, at_most=0.001)
    assert summary["resolved"].all()


def test_the_cat_map():
    chaos = js.lyapunov_spectrum(js.models.Cat(), replicas=8, steps=101, dtype="float64")
    np.testing.assert_allclose(chaos["exponents"], [[0.96242365, -0.96242365]] * 8, atol=1e-8)
    np.testing.assert_allclose(chaos["kaplan_yorke"], 2)


@pytest.mark.slow
def test_lozi():
    summary = js.summarize(js.lyapunov_spectrum(js.models.Lozi()))
    assert_agrees(summary.sel(index=1), "exponents", 0.470, 0.0005 / 2)


@pytest.mark.slow
def test_the_folded_towel():
    summary = js.summarize(js.lyapunov_spectrum(js.models.FoldedTowel()))
    assert_agrees(summary, "exponents", [0.430, 0.377, -3.30], [0.00025, 0.00025, 0.0025])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["henon", "lozi", "ikeda", "logistic", "folded-towel"])
def test_the_exponents_add_up_to_the_mean_log_determinant(name):
    model, common = js.models.CATALOGUE[name](), {"replicas": 4, "burn_in": 0, "dtype": "float64"}
    chaos = js.lyapunov_spectrum(model, steps=16, **common)
    volume = {"volume": js.Trace(lambda state, _: jnp.linalg.slogdet(js.jacobian(model, state))[1])}
    # Step t stretches by the Jacobian at the state before it, so 16 steps less the first are 15 states.
    first = js.lyapunov_spectrum(model, steps=1, **common)["exponents"].sum("index")
    later = js.simulate(model, steps=15, observe=volume, **common)["volume"].sum("time")
    np.testing.assert_allclose(16 * chaos["exponents"].sum("index") - first, later, atol=1e-7)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxsim.RoundingWarning")
def test_collapsed_logistic_orbits_stay_out_of_the_mean():
    """On the fixed point 0 the slope is 4, so a collapsed orbit would count with twice the true exponent."""
    own = js.Map(lambda x: 4 * x * (1 - x))
    for model in (js.models.Logistic(), own):
        starts = np.random.default_rng(0).random(512)
        summary = js.summarize(js.lyapunov_spectrum(model, initial_states=starts, dtype="float32"))
        assert 50 < int(summary["absorbed"]) < 200
        assert float(summary["exponents"][0]) == pytest.approx(np.log(2), abs=1e-3)
