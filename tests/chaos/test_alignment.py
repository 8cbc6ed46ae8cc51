import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import jaxsim as js


@pytest.mark.medium
def test_the_index_falls_by_the_gaps_between_the_exponents(tmp_path):
    model = js.Map(lambda x: jnp.exp(jnp.array([0.5, 0.2, -0.4, -1])) * x, lambda key: jnp.zeros(4))
    found = js.alignment_index(model, order=3, replicas=4, checkpoint=tmp_path)
    logarithms = found["log_gali"]
    np.testing.assert_allclose((logarithms.sel(time=1000) - logarithms.sel(time=100)) / 900, -0.3 - 0.9, rtol=1e-5)
    xr.testing.assert_equal(js.alignment_index(model, order=3, replicas=4, checkpoint=tmp_path), found)


def test_the_standard_maps_islands():
    """In a map of the plane, the index falls as 1/t² on a regular orbit."""
    starts = np.array([[np.pi, 0.5], [0.1, 0.1]])
    found = js.alignment_index(
        js.models.StandardMap(2.0), initial_states=starts, burn_in=0, steps=100_000, dtype="float64"
    )
    island, sea = found["log_gali"].sel(time=slice(10_000, None))
    assert abs(np.polyfit(np.log(island["time"]), island, 1)[0] + 2) < 0.5
    assert -1 < sea[-1] / 100_000 < -0.8
    np.testing.assert_allclose(found["sali"], 2 * np.sin(np.arcsin(found["gali"]) / 2), rtol=1e-9, atol=1e-300)
    np.testing.assert_array_equal(js.plot.alignment_index(found).axes[0].collections[0].get_offsets(), starts)


@pytest.mark.slow
def test_a_kernel_agrees():
    scan, kernel = (
        js.alignment_index(js.models.HenonHeiles(), steps=100, replicas=8, engine=own) for own in ("scan", "kernel")
    )
    xr.testing.assert_allclose(scan, kernel, atol=1e-3)
