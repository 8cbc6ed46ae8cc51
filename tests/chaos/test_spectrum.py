import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsim as js
from tests.support import CSG, assert_agrees, float64


def linear_step(x, matrix):
    return matrix @ x


def linear(matrix, **keywords):
    """The spectrum of a linear map, on its fixed point."""
    model = js.Map(linear_step, parameters={"matrix": np.array(matrix, float)})
    keywords = {"steps": 997, "initial_states": np.zeros((2, len(matrix)))} | keywords
    return js.lyapunov_spectrum(model, **keywords).isel(replica=0)


def rotated(rates):
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(len(rates), len(rates))))[0]
    return turn @ np.diag(rates) @ turn.T


def test_a_scalar_state_with_a_negative_slope():
    chaos = js.lyapunov_spectrum(js.Map(lambda x: -0.5 * x, jax.random.uniform), replicas=3, steps=101)
    np.testing.assert_allclose(chaos["exponents"], np.full((3, 1), np.log(0.5)), rtol=1e-5)
    assert chaos["kaplan_yorke"].values.tolist() == [0, 0, 0]


def test_the_unstable_direction_need_not_be_the_first_axis():
    chaos = linear(np.diag([0.5, 0.9, 2.0]), exponents=1)
    assert chaos["exponents"].item() == pytest.approx(np.log(2), rel=1e-5)
    assert np.isnan(chaos["kaplan_yorke"])
    assert "more exponents than the 1 computed" in chaos["kaplan_yorke_reason"].item()


@pytest.mark.parametrize("matrix", [[[2, 0], [0, 0]], [[1, 1], [1, 1]], [[2, 3], [0, 0]], [[0.5, 0.75], [1, 1.5]]])
def test_an_exactly_singular_jacobian_gives_minus_infinity(matrix):
    chaos = linear(matrix)
    np.testing.assert_allclose(chaos["exponents"], [np.log(2), -np.inf], rtol=1e-5)
    assert chaos["resolved"].all()
    assert chaos["kaplan_yorke"].item() == 1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxsim.RoundingWarning")
def test_a_superstable_orbit_and_a_map_that_forgets():
    chaos = js.lyapunov_spectrum(js.models.Logistic(r=2), initial_states=[0.5, 0.5], steps=100)
    assert js.summarize(chaos)["exponents"].item() == -np.inf
    flat = js.summarize(js.lyapunov_spectrum(js.models.Henon(1.8, 0), replicas=8))
    assert flat["exponents"][0] > 0
    assert (flat["exponents"][1], flat["kaplan_yorke"]) == (-np.inf, 1)


@pytest.mark.parametrize("rates", [[1e-10, 1e-12], [3.0, 1e-20], [1e15, 1e10]])
def test_extreme_rates(rates):
    chaos = linear(np.diag(rates))
    np.testing.assert_allclose(chaos["exponents"], np.log(rates), rtol=1e-4)


def test_a_non_normal_map():
    chaos = linear([[0.9, 1e4], [0, 0.5]])
    np.testing.assert_allclose(chaos["exponents"], np.log([0.9, 0.5]), atol=1e-4)
    assert chaos["resolved"].all()


@pytest.mark.slow
def test_auto_finds_enough_exponents_of_a_large_system():
    exponents = np.linspace(0.3, -0.6, 40)
    chaos = linear(rotated(np.exp(exponents)))
    assert chaos["kaplan_yorke"].item() == pytest.approx(float(js.kaplan_yorke_dimension(exponents)), abs=1e-3)
    np.testing.assert_allclose(chaos["exponents"], exponents[: chaos.sizes["index"]], atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("size", [3, 20])
def test_a_direction_lost_in_cancellation_is_not_resolved(size):
    rates = np.array([2.0, *np.linspace(1.5, 1.1, size - 2), 1e-11])
    single, double = (linear(rotated(rates), exponents="all", dtype=dtype) for dtype in ("float32", "float64"))
    assert single["resolved"].values.tolist() == [True] * (size - 1) + [False]
    assert np.isnan(single["kaplan_yorke"])
    assert "float64" in single["kaplan_yorke_reason"].item()
    assert double["resolved"].all()
    np.testing.assert_allclose(double["exponents"], np.log(rates), rtol=1e-4)


@pytest.mark.slow
def test_an_interval_that_is_too_long_is_kept_and_flagged():
    chaos = js.lyapunov_spectrum(js.models.Henon(), replicas=8, interval=30)
    assert (chaos["interval"] == 30).all()
    assert js.summarize(chaos)["resolved"].values.tolist() == [True, False]
    assert "a shorter interval" in chaos["kaplan_yorke_reason"].values[0]


def test_one_diverging_replica_among_good_ones_and_none_that_is_good():
    starts = np.array([[0.1, 0.1], [5.0, 5.0], [0.0, 0.2]])
    chaos = js.lyapunov_spectrum(js.models.Henon(), initial_states=starts)
    assert chaos["status"].values.tolist() == ["ok", "diverged", "ok"]
    assert np.isnan(chaos["exponents"][1]).all()
    assert float(js.summarize(chaos)["kaplan_yorke"]) == pytest.approx(1.258, abs=0.01)
    lost = js.summarize(js.lyapunov_spectrum(js.models.Henon(a=9), initial_states=starts))
    assert np.isnan(lost["exponents"]).all()
    assert np.isnan(lost["kaplan_yorke"])
    assert not lost["resolved"].any()


@pytest.mark.slow
def test_a_stochastic_step_on_a_pytree_with_integers_and_complex_numbers():
    def step(state, key):
        factor = jnp.where(jax.random.bernoulli(key), 2.0, 0.25)
        return {"x": factor * state["x"], "n": state["n"] + 1, "z": (0.3 + 0.4j) * state["z"]}

    model = js.Map(step, lambda key: {"x": 0.0, "n": 0, "z": 0j})
    summary = js.summarize(js.lyapunov_spectrum(model, replicas=64))
    assert_agrees(summary, "exponents", np.log([0.5**0.5, 0.5, 0.5]), 1e-6)


@pytest.mark.medium
def test_forward_mode_equals_the_product_of_jacobians():
    common = {"replicas": 3, "steps": 53, "burn_in": 17, "dtype": "float64", "exponents": 12, "interval": 4}
    forward, reference = (js.lyapunov_spectrum(CSG(10, 7), method=way, **common) for way in ("forward", "jacobian"))
    np.testing.assert_allclose(forward["exponents"], reference["exponents"], atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_two_orbits_give_the_largest_exponent(dtype):
    summary = js.summarize(js.lyapunov_spectrum(CSG(100, 8), replicas=32, method="two-orbit", dtype=dtype))
    assert_agrees(summary, "exponents", [3.61 / 100], 0.01 / 100)
    assert summary["resolved"].all()


@pytest.mark.slow
def test_running_estimates_are_those_of_shorter_runs():
    common = {"replicas": 2, "burn_in": 10, "dtype": "float64"}
    chaos = js.lyapunov_spectrum(js.models.Henon(), steps=25, running_every=7, **common)
    assert chaos["time"].values.tolist() == [7, 14, 21]
    shorter = js.lyapunov_spectrum(js.models.Henon(), steps=14, **common)
    np.testing.assert_allclose(chaos["running"].sel(time=14), shorter["exponents"], atol=1e-10)


@pytest.mark.slow
def test_a_sweep_over_the_size():
    chaos = js.lyapunov_spectrum(CSG(gamma=7), sweep={"memory": [2, 3]}, replicas=2, steps=50, burn_in=0)
    assert chaos["exponents"].notnull().sum("index").values.tolist() == [[4, 4], [6, 6]]


@pytest.mark.slow
def test_the_pure_kernel_works_under_jit_vmap_and_grad():
    def total(b):
        return js.lyapunov_exponents(js.models.Henon(0.2, b), jax.random.key(0), steps=50, burn_in=9).exponents.sum()

    with float64():
        b = jnp.array([0.2, 0.3])
        values, slopes = jax.jit(jax.vmap(jax.value_and_grad(total)))(b)
        np.testing.assert_allclose(values, np.log(b), rtol=1e-9)
        np.testing.assert_allclose(slopes, 1 / b, rtol=1e-7)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"exponents": 3}, "from 1 to 2, not 3"),
        ({"exponents": "some"}, "'auto', 'all' or"),
        ({"interval": 0}, "interval must be"),
        ({"method": "qr"}, "unknown method"),
        ({"interval": 4, "running_every": 10}, "multiple of the interval"),
    ],
)
def test_bad_input(keywords, message):
    with pytest.raises(ValueError, match=message):
        js.lyapunov_spectrum(js.models.Henon(), steps=10**12, **keywords)


def test_a_state_of_integers_has_no_spectrum():
    with pytest.raises(ValueError, match="no floats"):
        js.lyapunov_spectrum(js.Map(lambda n: n + 1, lambda key: 0))
