import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

import jaxsim as js
from jaxsim import tuning
from tests.support import CSG, float64


def first_exponent(means):
    return means["exponents"][0]


@pytest.mark.slow
def test_the_gradient_agrees_with_differences_of_simulate():
    model, sizes = CSG(4, 6.0, [1.0, 2.0, 1.0, 0.5]), {"steps": 6, "burn_in": 2, "replicas": 16, "dtype": "float64"}

    def loss(means):
        return means["mean_square"] * means["weight_norm_squared"]

    def simulated(**changes):
        return loss(js.simulate(model.replace(**changes), **sizes).drop_vars("status").mean("replica")).item()

    found, h = tuning.gradient(model, loss, ["gamma", "eta"], **sizes), 1e-6
    assert found.loss == pytest.approx(simulated())
    assert found.gradient["gamma"] == pytest.approx((simulated(gamma=6 + h) - simulated(gamma=6 - h)) / (2 * h), 1e-6)
    slopes = [(simulated(eta=model.eta + step) - simulated(eta=model.eta - step)) / (2 * h) for step in h * np.eye(4)]
    np.testing.assert_allclose(found.gradient["eta"], slopes, rtol=1e-6)


@pytest.mark.slow
def test_the_gradient_of_an_exponent_on_a_long_stable_orbit():
    found = tuning.gradient(js.models.Logistic(3.2), first_exponent, "r", exponents=1, steps=1000, replicas=4)
    assert found.gradient["r"] == pytest.approx((1 - 3.2) / 0.16, rel=1e-3)  # λ = ln|4 + 2r - r²|/2


@pytest.mark.medium
@pytest.mark.parametrize("steps", [18, 5000])
def test_a_chaotic_gradient_is_refused(steps):
    with pytest.raises(tuning.UnreliableGradient, match="in a explodes"):
        tuning.gradient(js.models.Henon(), lambda means: means["mean"][0], "a", steps=steps, burn_in=0, dtype="float64")


@pytest.mark.medium
def test_jumps_are_noticed_and_differences_see_them():
    threshold = js.Map(lambda x, key, p: 1.0 * (jax.random.uniform(key) < p), lambda key: 0.0, {"p": 0.3})
    call = threshold, lambda means: means["mean"], {"p": (0, 1)}
    with pytest.raises(tuning.UnreliableGradient, match="jump"):
        tuning.gradient(*call, dtype="float64")
    found = tuning.gradient(*call, dtype="float64", method="differences")
    assert abs(found.gradient["p"] - 1) < 4 * found.stderr["p"] < 0.2


@pytest.mark.slow
@pytest.mark.optimised
def test_the_skew_tent_map_reaches_a_target_exponent():
    def loss(means):
        return (first_exponent(means) - 0.5) ** 2

    with pytest.warns(UserWarning, match="going on by finite differences"):
        found = tuning.tune(
            js.models.SkewTent(0.4), loss, {"peak": (0.02, 0.48)}, exponents=1, steps=1000, dtype="float64"
        )
    exact = optimize.brentq(lambda peak: stats.entropy([peak, 1 - peak]) - 0.5, 0.02, 0.48)
    assert found.converged
    assert found.model.peak == pytest.approx(exact, abs=4 * np.sqrt(exact * (1 - exact) / (256 * 1000)))
    assert len(js.plot.descent(found).axes) == 2


def test_diverged_replicas_are_left_out():
    square = js.Map(lambda x, c: c * x**2 + 0.1, parameters={"c": 1.0})
    found = tuning.gradient(
        square, lambda means: means["final_state"], "c", initial_states=[0.0, 9.0], observe="final_state"
    )
    fixed = (1 - 0.6**0.5) / 2
    assert (found.counted, found.gradient["c"]) == (1, pytest.approx(fixed**2 / (1 - 2 * fixed), 1e-5))


def test_reverse_mode_takes_little_more_memory_for_a_hundred_times_the_steps():
    def scratch(steps):
        def end(rate):
            model = js.Map(lambda x, rate: jnp.sin(rate * x), parameters={"rate": rate})
            return js.rollout(model, jax.random.key(0), steps=steps, state=jnp.ones(1000), observe=[]).state.sum()

        return jax.jit(jax.grad(end)).lower(0.5).compile().memory_analysis().temp_size_in_bytes

    assert scratch(2**14 * 100) < 2 * scratch(2**14)


def test_nested_loops_take_every_step():
    steps = 64 * (2 * 256**2 + 3 * 256 + 5) + 7
    with float64():
        assert js.rollout(js.Map(lambda n: n + 1), jax.random.key(0), steps=steps, state=0, observe=[]).state == steps


@pytest.mark.medium
def test_wide_bounds_round_a_steep_minimum():
    model, bounds = js.Map(lambda x, k: 1 / k + 0 * x, lambda key: 0.0, {"k": 0.05}), {"k": (0.001, 4)}
    sizes = {"steps": 1, "replicas": 2, "observe": "mean"}
    found = tuning.gradient(model, lambda means: means["mean"], bounds, method="differences", **sizes)
    assert found.gradient["k"] == pytest.approx(-400, rel=0.02)
    found = tuning.tune(model.replace(k=1.0), lambda means: (means["mean"] - 20) ** 2, bounds, **sizes)
    assert found.converged
    assert found.parameters["k"] == pytest.approx(0.05, abs=1e-3)


def test_a_descent_that_has_not_settled_says_so():
    with pytest.warns(UserWarning, match="not settled"):
        assert not tuning.minimize(lambda p: jnp.log(p["x"] / 10) ** 2, {"x": 0.01}).converged


@pytest.mark.parametrize(
    ("model", "parameters", "message"),
    [
        (CSG(), "memory", "not a real parameter"),
        (CSG(), "gama", "did you mean 'gamma'"),
        (CSG(), {"gamma": (1, 5)}, "start of gamma"),
        (CSG(), {"gamma": (20, 5)}, "low < high"),
        (CSG(), {"gamma": 3}, r"\(low, high\)"),
        (js.models.SkewTent(), {"peak": (0, 1)}, "peak must lie"),
        (js.models.Logistic(), "r", "loss reads 'exponents'"),
        (js.models.Logistic(9.0), "r", "no replica is left"),
    ],
)
def test_bad_requests(model, parameters, message):
    with pytest.raises(ValueError, match=message):
        tuning.tune(model, first_exponent, parameters)


def test_differences_shorten_a_step_at_which_one_replica_begins_to_escape():
    model = js.Map(lambda x, c: jnp.where((x > 0) & (c > 1.015), 1e9, c), parameters={"c": 1.0})
    sizes = {"initial_states": [1.0] + [-1.0] * 15, "steps": 1, "observe": "mean"}
    found = tuning.gradient(model, lambda means: means["mean"], "c", method="differences", **sizes)
    assert found.gradient["c"] == pytest.approx(1, 1e-3)
