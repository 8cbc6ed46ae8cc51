import math

import jax
import numpy as np
import pytest

import jaxsim as js
from tests.support import CSG, assert_agrees, float64

pytestmark = pytest.mark.optimised


@pytest.mark.parametrize("eta", [0.5, np.linspace(0, 1, 7)])
def test_it_follows_a_plain_loop_over_the_equations(eta):
    memory, gamma = 7, 9.0
    random = np.random.default_rng(0)
    x, w = random.uniform(-1, 1, memory), random.normal(0, 0.1, memory)
    starts = js.models.PerceptronState(x[None], w[None])
    runs = js.simulate(
        CSG(memory, gamma, eta), initial_states=starts, steps=70, burn_in=0, observe="trace", dtype="float64"
    )
    outputs = []
    for _ in range(70):
        outputs.append(-math.erf(gamma / np.mean(eta) * w @ x))
        w = w + eta / memory * outputs[-1] * x
        x = np.array([outputs[-1], *x[:-1]])
    np.testing.assert_allclose(runs["trace"][0], outputs, atol=1e-8)


def test_the_standard_start():
    x, w = CSG(1000, eta=3).init(jax.random.key(0))
    assert set(x.tolist()) == {-1, 1}
    assert np.linalg.norm(w) == pytest.approx(3 * 0.566)


def test_the_jacobian_entry_by_entry():
    memory, gamma, eta = 6, 3.0, 0.7
    beta, rate = gamma / eta, eta / memory
    random = np.random.default_rng(1)
    x, w = random.uniform(-1, 1, memory), random.normal(0, 0.2, memory)
    s = -math.erf(beta * w @ x)
    g = -2 * beta / math.sqrt(math.pi) * math.exp(-((beta * w @ x) ** 2))
    closed_form = js.theory.csg_jacobian(x, w, gamma, eta)
    with float64():
        matrix = np.asarray(js.jacobian(CSG(memory, gamma, eta), js.models.PerceptronState(x, w)))
    assert abs(g) > 0.1
    np.testing.assert_allclose(matrix, closed_form, atol=1e-13)
    assert abs(np.linalg.det(matrix)) == pytest.approx(abs(g * (w[-1] - rate * s * x[-1])))


@pytest.mark.slow
def test_the_mean_square_at_large_memory():
    summary = js.summarize(js.simulate(CSG(400), replicas=64, steps=20_000, sweep={"gamma": [8, 12]}))
    assert_agrees(summary, "mean_square", [0.8170, 0.8957], [0.0004, 0.0003], at_most=0.001)


def test_only_gamma_matters():
    runs = js.simulate(CSG(), replicas=4, steps=200, sweep={"eta": [1, 4]})
    np.testing.assert_array_equal(runs["mean_square"][0], runs["mean_square"][1])
    np.testing.assert_array_equal(16 * runs["weight_norm_squared"][0], runs["weight_norm_squared"][1])


@pytest.mark.slow
def test_the_lifetime_near_the_critical_point():
    summary = js.summarize(js.simulate(CSG(20, 6), replicas=2048, steps=20_000, observe="lifetime"))
    assert int(summary["absorbed"]) == 2048
    assert_agrees(summary, "lifetime", 1206, 40, at_most=0.05)


@pytest.mark.slow
def test_the_largest_exponent_and_the_dimension():
    summary = js.summarize(js.lyapunov_spectrum(CSG(20), sweep={"gamma": [8, 12]}))
    assert_agrees(summary.sel(index=1), "exponents", np.array([2.22, 2.18]) / 20, 0.02 / 20, at_most=0.011)
    assert_agrees(summary, "kaplan_yorke", 20 * np.array([1.190, 1.122]), 20 * np.array([0.007, 0.002]))
    assert 24 < summary.sizes["index"] < 40


@pytest.mark.slow
def test_the_dimension_survives_saturation_in_float32():
    summary = js.summarize(js.lyapunov_spectrum(CSG(20, 20), replicas=32))
    assert_agrees(summary, "kaplan_yorke", 20 * 1.060, 20 * 0.001)
