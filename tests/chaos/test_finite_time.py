import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxsim as js
from tests.support import assert_agrees


@pytest.mark.slow
def test_the_windows_of_the_skew_tent_map_are_binomial(tmp_path):
    peak, window = 0.3, 10
    left, right = -np.log([peak, 1 - peak])
    edges = right + (left - right) * (np.arange(window + 2) - 0.5) / window
    windows = js.finite_time_exponents(js.models.SkewTent(peak), window=window, bins=edges, dtype="float64")
    summary = js.summarize(windows).sel(index=1)
    shares = stats.binom.pmf(np.arange(7), window, peak)
    assert_agrees(summary.isel(exponent=slice(7)), "density", shares / np.diff(edges)[0], at_most=0.03)
    assert_agrees(summary, "variance", peak * (1 - peak) * (left - right) ** 2 / window)
    assert_agrees(summary, "kolmogorov_sinai", stats.entropy([peak, 1 - peak]))
    js.save(windows, tmp_path / "windows.nc")
    assert "variance" in js.table(js.load(tmp_path / "windows.nc"))
    assert js.plot.finite_time_exponents(windows).axes[0].patches


@pytest.mark.medium
def test_late_windows_keep_their_digits():
    windows = js.finite_time_exponents(js.models.Henon(a=1.3), window=2, steps=100_000, replicas=1, seed=1)
    np.testing.assert_allclose(windows["finite_time"].sum("index"), np.log(0.3), atol=1e-5)
    np.testing.assert_allclose(windows["finite_time"].mean("time"), windows["exponents"], rtol=1e-6)


def test_one_step_exponents():
    henon, x = js.models.Henon(), jnp.array([[0.5, 0.1], [-1.0, 0.0]])
    roots = 1.4 * abs(x[:, :1]) + np.sqrt(1.4**2 * x[:, :1] ** 2 + 0.3) * np.array([[1, -1]])
    np.testing.assert_allclose(jax.vmap(lambda x: js.one_step_exponents(henon, x))(x), np.log(abs(roots)), atol=1e-5)
    np.testing.assert_allclose(js.one_step_exponents(henon, jnp.zeros(2), singular=True), np.log([1, 0.3]), atol=1e-6)


def test_the_entropy_needs_every_positive_exponent():
    assert js.kolmogorov_sinai_bound([-1, 2, 0.5, -np.inf]) == 2.5
    assert js.kolmogorov_sinai_bound([2, -1, -3], [True, True, False], complete=False) == 2
    assert np.isnan(js.kolmogorov_sinai_bound([2, 1], complete=False))
    assert np.isnan(js.kolmogorov_sinai_bound([2, -1], [True, False]))
    assert jax.grad(js.kolmogorov_sinai_bound)(jnp.array([-1.0, 2.0])).tolist() == [0, 1]


@pytest.mark.medium
def test_the_logistic_maps_diagram(tmp_path):
    sweep = {"r": [2.5, 3.2, 4, 4.5]}
    diagram = js.orbit_diagram(js.models.Logistic(), sweep=sweep, dtype="float64", checkpoint=tmp_path)
    orbit, exponent = diagram["orbit"], diagram["exponents"].sel(index=1)
    np.testing.assert_allclose(orbit.sel(r=2.5), 0.6)
    np.testing.assert_allclose(abs(orbit.sel(r=3.2) - 4.2 / 6.4), np.sqrt(0.2 * 4.2) / 6.4)
    np.testing.assert_allclose(exponent.mean("replica")[:3], np.log([0.5, 0.4, 2]), atol=2e-3)
    assert orbit.sel(r=4.5).isnull().all()
    assert len(js.plot.orbit_diagram(diagram).axes[0].lines[0].get_xdata()) == orbit.size


@pytest.mark.slow
def test_a_flows_diagram_shows_its_maxima():
    def hopf(z, mu):
        return (mu + 1j - abs(z) ** 2) * z

    flow = js.Flow(hopf, lambda key: jax.random.normal(key, dtype=complex), {"mu": 1.0}, dt=0.05)
    diagram = js.orbit_diagram(flow, sweep={"mu": [0.25, 1]}, visits=5, steps=1000, dtype="float64")
    np.testing.assert_allclose(diagram["orbit"], np.broadcast_to([[[0.5]], [[1]]], (2, 4, 5)), rtol=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: js.finite_time_exponents(model, window=200, steps=100), "window must be .* to 100"),
        (lambda model: js.finite_time_exponents(model, bins=[1, 0]), "rising edges"),
        (lambda model: js.orbit_diagram(model, sweep={"a": [1], "b": [0]}), "one parameter"),
        (lambda model: js.orbit_diagram(model, sweep={"a": [1]}, quantity=lambda x, y: y), "one number"),
        (js.plot.orbit_diagram, "needs a result of jaxsim.orbit_diagram"),
    ],
)
def test_bad_calls(call, message):
    with pytest.raises(ValueError, match=message):
        call(js.models.Henon())
