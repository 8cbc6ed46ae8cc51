"""Functions of means, and the two parts of a variance."""

import tracemalloc

import numpy as np
import pytest
import xarray as xr

import jaxsim as js
from tests.studies.models import noise


def made_of(**variables):
    """A result with these values, whose last axis is the replica."""
    shape = next(iter(variables.values())).shape
    dims = ("case", "replica")[-len(shape) :]
    variables["status"] = np.full(shape, "ok")
    return xr.Dataset({name: (dims, own) for name, own in variables.items()}, attrs=noise().attrs | {"points": 1})


def test_the_jackknife_is_that_of_a_plain_loop():
    x = np.random.default_rng(0).normal(size=50)
    found = js.summarize(made_of(m2=x**2, m4=x**4), derived={"binder": lambda m: 1 - m["m4"] / (3 * m["m2"] ** 2)})
    whole, *others = (
        1 - np.mean(own**4) / 3 / np.mean(own**2) ** 2 for own in [x, *(np.delete(x, at) for at in range(50))]
    )
    np.testing.assert_allclose(found["binder"], 50 * whole - 49 * np.mean(others))
    np.testing.assert_allclose(found["binder_stderr"], np.std(others) * 7)


@pytest.mark.parametrize("replicas", [5, 1300])
def test_a_variance_loses_its_bias(replicas):
    x = np.random.default_rng(0).normal(3, 2, (400, replicas))
    found = js.summarize(made_of(x=x, square=x**2), derived={"variance": lambda m: m["square"] - m["x"] ** 2})
    np.testing.assert_allclose(found["variance"], x.var(1, ddof=1), rtol=1e-9 if replicas == 5 else 5e-4)
    if replicas > 5:
        np.testing.assert_allclose(found["variance_stderr"].mean(), 4 * (2 / replicas) ** 0.5, rtol=0.01)


def test_a_slope_knows_that_the_points_share_their_numbers():
    runs = noise(sweep={"centre": [0.0, 1, 3], "spread": [1.0, 2]})
    derived = {
        "slope": lambda m: m["value"].polyfit("centre", 1)["polyfit_coefficients"].sel(degree=1),
        "rise": lambda m: m["value"].diff("centre"),
        "gap": lambda m: float(m["value"][0, 1] - m["value"][0, 0]),
    }
    found = js.summarize(runs, derived=derived)
    np.testing.assert_allclose(found["slope"], 1, atol=1e-5)
    assert (found["slope_stderr"] < 1e-5).all()
    assert (found["value_stderr"] > 0.1).all()
    np.testing.assert_allclose(found["rise"][:, 0], [np.nan, 1, 2], atol=1e-5)
    gaps = (runs["value"][0, 1] - runs["value"][0, 0]).astype(float)
    np.testing.assert_allclose(found["gap_stderr"], gaps.std(ddof=1) / 8, rtol=1e-5)
    assert "over the sweep" in js.table(found)
    assert "slope" in js.table(found, format="csv")


def test_diverged_and_masked_replicas_stay_out():
    runs = noise()
    kept = runs.where(runs["value"] > 0)
    found = js.summarize(kept, derived={"twice": lambda m: 2 * m["value"]})
    np.testing.assert_allclose(found["twice"], 2 * found["value"])
    np.testing.assert_allclose(found["twice_stderr"], 2 * found["value_stderr"], rtol=0.02)


@pytest.mark.parametrize(
    ("derived", "message"),
    [
        ({"value": lambda m: 1}, "is taken"),
        ({"a": 3}, "must be a function"),
        ({"a": lambda m: m}, "one number or"),
        ({"a": lambda m: m["value"].interp(centre=[0.5])}, "other values of centre"),
        (lambda m: 1, "dict of functions"),
    ],
)
def test_bad_functions_are_named(derived, message):
    with pytest.raises((TypeError, ValueError), match=message):
        js.summarize(noise(sweep={"centre": [0.0, 1]}), derived=derived)


@pytest.mark.medium
def test_repeats_share_their_start_and_not_their_noise():
    runs = noise(replicas=1000, repeats=8, sweep={"spread": [0.0, 3]})
    assert runs["value"].dims == ("spread", "replica", "repeat")
    np.testing.assert_array_equal(
        runs["value"].sel(repeat=0), noise(replicas=1000, sweep={"spread": [0.0, 3]})["value"]
    )
    found = js.summarize(runs, variances=True)
    np.testing.assert_allclose(
        found["value_stderr"], runs["value"].mean("repeat").std("replica", ddof=1) / 1000**0.5, 1e-5
    )
    for part, exact in {"disorder": [1, 1], "noise": [0, 9]}.items():
        assert (abs(found[f"value_{part}_variance"] - exact) <= 4 * found[f"value_{part}_variance_stderr"]).all()
        assert (found[f"value_{part}_variance_stderr"] < 0.2).all()
    assert "1000 replicas × 8 repeats" in js.table(found)
    with pytest.raises(ValueError, match="repeats=2"):
        js.summarize(noise(), variances=True)


def test_repeats_of_one_start_are_no_group():
    runs = js.simulate(
        js.models.StandardMinorityGame(11, patterns=8), replicas=12, repeats=16, steps=500, observe="mean"
    )
    assert js.doubts(runs).empty


def test_a_summary_needs_less_memory_than_its_input():
    runs = made_of(x=np.zeros(4000)).assign(trace=(("replica", "time"), np.ones((4000, 1000), np.float32)))
    tracemalloc.start()
    js.summarize(runs)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < runs.nbytes


@pytest.mark.medium
def test_splitting_the_variance_needs_less_than_twice_the_input():
    runs = noise(replicas=2000, repeats=2).assign(trace=(("replica", "repeat", "time"), np.ones((2000, 2, 1000), "f4")))
    tracemalloc.start()
    js.summarize(runs, variances=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * runs.nbytes
