"""Autocovariances and power spectra, against an AR(1) process and against traces."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from scipy import signal

import jaxsim as js
from experiments.calibration.exact import NOISE

PAIR = js.Map(lambda x, key: 50 + 0.8 * (x[::-1] - 50) + jax.random.normal(key, (2,)), lambda key: jnp.full(2, 50.0))


def beside_a_trace(observable, engine="auto", steps=1000):
    wanted = {"curve": observable, "x": js.Trace()}
    runs = js.simulate(PAIR, replicas=3, steps=steps, burn_in=10, observe=wanted, engine=engine, check=False)
    return runs["curve"].values, runs["x"].values


def assert_within_errors(summary, name, truth):
    assert (abs(summary[name] - truth) < 4.5 * summary[f"{name}_stderr"]).all()
    assert (summary[f"{name}_stderr"] < 0.05 * np.max(truth)).all()


def test_an_autocovariance_is_that_of_the_trace():
    found, x = beside_a_trace(js.Autocovariance(lags=100), "kernel")
    x = x - x.mean(1, keepdims=True)
    for lag in range(101):
        np.testing.assert_allclose(found[:, lag], (x[:, lag:] * x[:, : 1000 - lag]).mean(1), atol=1e-10)


@pytest.mark.medium
def test_sparse_lags_meet_a_cycle_at_all_its_phases():
    wave = js.Autocovariance(lambda n, _: jnp.cos(jnp.pi * n / 5), lags=1000, per_decade=2)
    runs = js.simulate(js.Map(lambda n: (n + 1) % 10, lambda key: 0.0), observe={"c": wave})
    summary = js.summarize(runs)
    assert runs.attrs["engine"] == "kernel"
    assert (abs(summary["c"] - np.cos(np.pi * summary["lag"] / 5) / 2) < 4 * summary["c_stderr"] + 1e-3).all()
    assert (summary["c_stderr"] < 0.02).all()


@pytest.mark.parametrize(
    ("segment", "engine"),
    [
        (256, "kernel"),
        *(pytest.param(*it, marks=pytest.mark.medium) for it in [(15, "kernel"), (100, "scan"), (263, "auto")]),
    ],
)
def test_a_power_spectrum_is_scipys(segment, engine):
    found, x = beside_a_trace(js.PowerSpectrum(segment=segment), engine)
    np.testing.assert_allclose(found, signal.welch(x, nperseg=segment, axis=1)[1], rtol=1e-8)


@pytest.mark.medium
def test_an_autoregression_has_its_known_curves():
    wanted = ["mean_autocovariance", "mean_power_spectrum", {"far": js.Autocovariance(lags=10**4, per_decade=4)}]
    summary = js.summarize(js.simulate(NOISE, observe=wanted))
    assert summary.attrs["steps"] >= 80_000
    assert_within_errors(summary, "mean_autocovariance", 0.9 ** summary["lag"])
    assert_within_errors(summary, "far", 0.9 ** summary["far_lag"])
    inner = summary.isel(frequency=slice(2, -1))  # Centring lowers the first two, and the last has one side.
    assert_within_errors(
        inner, "mean_power_spectrum", 0.38 / abs(1 - 0.9 * np.exp(2j * np.pi * inner["frequency"])) ** 2
    )
    assert js.doubts(summary).empty


@pytest.mark.medium
def test_a_flow_has_its_axes_in_time_too_and_is_saved_joined_and_drawn(tmp_path):
    flow = js.Flow(lambda x: -x, jax.random.normal, dt=0.25, substeps=1, noise=lambda x: 2**0.5)
    wanted = {"c": js.Autocovariance(lags=30, per_decade=4), "s": js.PowerSpectrum(segment=16)}
    sizes = {"observe": wanted, "steps": 2000, "burn_in": 0, "sweep": {"dt": [0.125, 0.25]}}
    runs = js.concat([js.simulate(flow, replicas=part, **sizes) for part in (64, range(64, 128))])
    js.save(runs, tmp_path / "runs.nc")
    summary = js.summarize(js.load(tmp_path / "runs.nc"))
    assert summary["frequency_in_time"].max() == 4
    assert_within_errors(summary, "c", np.exp(-summary["lag_in_time"]))
    lags, frequencies = js.plot.observables(runs).axes
    assert (lags.get_xscale(), frequencies.get_yscale()) == ("symlog", "log")
    assert "lag" in js.table(runs)


@pytest.mark.medium
def test_a_checkpoint_extends_them(tmp_path):
    sizes = {"observe": ["mean_autocovariance", {"s": js.PowerSpectrum(segment=64)}], "replicas": 2, "burn_in": 0}
    js.simulate(NOISE, steps=300, checkpoint=tmp_path, **sizes)
    xr.testing.assert_equal(*(js.simulate(NOISE, steps=900, checkpoint=it, **sizes) for it in (tmp_path, None)))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: js.Autocovariance(lags=10**6), "give per_decade"),
        (lambda: js.Autocovariance(lags=100), "at least 101 steps"),
        (lambda: js.PowerSpectrum(segment=2), "segment must be"),
        (lambda: js.PowerSpectrum(lambda x, _: 1j * x, segment=8), "real quantity"),
    ],
)
def test_bad_curves_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        js.simulate(NOISE, steps=100, observe={"curve": make()})
