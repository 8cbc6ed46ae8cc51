import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsim as js
from tests.support import assert_agrees, float64

pytestmark = pytest.mark.optimised


def van_der_pol(state, mu):
    x, v = state
    return v, mu * (1 - x**2) * v - x


@pytest.mark.slow
def test_the_lorenz_system():
    """The values are Sprott's, in Chaos and Time-Series Analysis."""
    chaos = js.lyapunov_spectrum(js.models.Lorenz(), replicas=64, steps=20_000)
    summary = js.summarize(chaos)
    assert_agrees(summary.sel(index=[1, 3]), "exponents", [0.9056, -14.5721], 0.0005)
    assert abs(summary["exponents"].sel(index=2)) < 0.002
    assert_agrees(summary, "kaplan_yorke", 2.06215, 0.00005)
    np.testing.assert_allclose(chaos["exponents"].sum("index"), -41 / 3, rtol=1e-4)
    np.testing.assert_array_equal(chaos["kolmogorov_sinai"], chaos["exponents"].sel(index=1))
    assert "per unit of time" in js.table(chaos)


@pytest.mark.slow
def test_exponents_are_per_unit_of_time_at_each_step_size():
    linear = js.Flow(lambda x, rates: rates * x, lambda key: jnp.zeros(2), {"rates": [0.5, -2.0]}, dt=0.1)
    chaos = js.lyapunov_spectrum(linear, replicas=2, steps=100, sweep={"dt": [0.02, 0.05]}, running_every=50)
    for name in "exponents", "running":
        np.testing.assert_allclose(chaos[name], np.broadcast_to([0.5, -2], chaos[name].shape), rtol=1e-4)
    np.testing.assert_allclose(js.lyapunov_exponents(linear, jax.random.key(0), steps=9).exponents, [0.5, -2], 1e-4)
    np.testing.assert_allclose(js.one_step_exponents(linear, jnp.ones(2)), [0.5, -2], 1e-4)


@pytest.mark.slow
def test_a_limit_cycle_has_dimension_one_and_a_focus_none():
    flow = js.Flow(van_der_pol, lambda key: 0.1 * jax.random.normal(key, (2,)), {"mu": 1.0}, dt=0.01)
    chaos = js.lyapunov_spectrum(flow, replicas=32, sweep={"mu": [-0.2, 1, 5]}, dtype="float64")
    np.testing.assert_allclose(chaos["kaplan_yorke"], np.broadcast_to([[0], [1], [1]], (3, 32)))


@pytest.mark.slow
def test_a_run_too_short_to_show_chaos_says_so():
    with pytest.warns(UserWarning, match="in so short a run"):
        js.lyapunov_spectrum(js.models.Lorenz(), replicas=64, steps=150)


def test_the_error_falls_as_the_fourth_power_of_the_step():
    def error(steps):
        flow = js.Flow(lambda s: {"z": 1j * s["rate"].value * s["z"], "rate": s["rate"]}, dt=1 / steps)
        end = js.rollout(flow, jax.random.key(0), steps=steps, state={"z": 1 + 0j, "rate": js.Quenched(2.0)}).state
        assert end["rate"].value == 2
        return abs(end["z"] - np.exp(2j))

    with float64():
        assert error(10) / error(20) == pytest.approx(16, rel=0.01)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: js.Flow(lambda x: x, dt=0), "dt must be"),
        (lambda: js.models.Lorenz(dt=-1), "dt must be"),
        (lambda: js.Flow(lambda x, dt: x, parameters={"dt": 1.0}, dt=1), "not among the parameters"),
        (lambda: js.Flow(lambda x, key: x, dt=1), "takes no key"),
        (lambda: js.simulate(js.Flow(jnp.sum, dt=1), initial_states=np.ones((1, 3))), r"shape \[\], but .* \[3\]"),
    ],
)
def test_bad_flows(build, message):
    with pytest.raises(ValueError, match=message):
        build()
