"""Replicas that share their random numbers, and results that are joined."""

import cProfile
import random
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import jaxsim as js
from tests.doubts.systems import doubted, kinds, noise
from tests.support import WALK

GENERATOR = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("step", "init", "cause"),
    [
        (lambda x: x / 2 + random.random(), jax.random.normal, "numpy.random or random"),
        (lambda x, key: x / 2 + jax.random.normal(key), lambda key: GENERATOR.normal(), "numpy.random or random"),
        (jax.jit(lambda x: x / 2 + np.random.default_rng(1).normal()), jax.random.normal, "numpy.random or random"),
        (jax.jit(lambda x: x / 2 + GENERATOR.choice(2)), jax.random.normal, "numpy.random or random"),
        (lambda x: x / 2 + jax.random.normal(jax.random.PRNGKey(0)), jax.random.normal, "fixed key"),
        (lambda x: x, lambda key: jax.random.uniform(jax.random.key(3)), "fixed key"),
    ],
)
def test_numbers_that_are_not_the_replicas_own(step, init, cause):
    _, doubts = doubted(js.simulate, js.Map(step, init), replicas=4, steps=1, observe=())
    assert list(doubts["kind"]) == ["not independent"]
    assert cause in doubts["advice"].item()
    assert "jax.random.normal(key)" in doubts["advice"].item()


def test_one_start_is_doubted_where_the_orbit_has_an_error():
    def run(a, starts):
        return kinds(js.simulate, js.models.Henon(a), initial_states=starts, steps=500, observe="mean")

    assert run(1.4, np.zeros((8, 2))) == {"not independent"}
    assert run(1.4, np.tile([[0, 0], [0.1, 0]], (4, 1))) >= {"not independent"}
    assert not run(0.2, np.zeros((8, 2)))


def test_a_second_leg_must_not_replay_the_noise(tmp_path):
    js.save(js.simulate(WALK, replicas=9, steps=20, observe="final_state"), tmp_path / "first.nc")
    ends = js.load(tmp_path / "first.nc")["final_state"]
    _, doubts = doubted(js.simulate, WALK, initial_states=ends.values[:8], steps=20, observe="final_state")
    assert "another seed" in doubts["advice"].item()
    assert not kinds(js.simulate, WALK, initial_states=ends.values, steps=20, observe="final_state", seed=1)


def test_the_same_replicas_joined_twice():
    assert kinds(js.summarize, xr.concat([noise(), noise()], "replica")) == {"not independent"}
    joined = xr.concat([noise(), noise(seed=1)], "replica")
    assert not kinds(js.summarize, joined)
    assert "seed 0 or 1" in js.table(joined)


def test_joined_results_keep_their_own_settings_and_doubts(tmp_path):
    coin = js.Map(
        lambda dead, key, p: dead | jax.random.bernoulli(key, p),
        lambda key: False,
        {"p": 0.01},
        absorbed=lambda dead: dead,
    )
    parts = [
        js.simulate(coin, steps=steps, sweep={"p": [p]}, observe="lifetime") for p, steps in [(0.01, 100), (0.002, 500)]
    ]
    js.save(xr.concat(parts, "p"), tmp_path / "joined.nc")
    js.results.origins._KNOWN.clear()
    summary = js.summarize(js.load(tmp_path / "joined.nc"))
    np.testing.assert_allclose(summary["lifetime"], [js.summarize(own)["lifetime"].item() for own in parts])
    assert summary.attrs["steps"] == [100, 500]

    _, doubts = doubted(js.summarize, xr.concat([noise(), noise(0.5, seed=1)], "replica"))
    assert list(doubts["kind"]) == ["settings"]
    assert "parameters" in doubts["advice"].item()


def test_doubts_outlast_new_coordinates_and_a_cut_join_says_that_it_is_unchecked():
    good, bad = (
        noise(initial_states=np.arange(50.0, 114), sweep={"a": a}, burn_in=99) for a in ([0.1, 0.2], [0.3, 0.999])
    )
    assert js.doubts(bad.assign_coords(a=1 - bad["a"])).equals(js.doubts(bad))
    joined = xr.concat([good, bad], "a")
    assert set(js.doubts(joined)["kind"]) == set(js.doubts(js.summarize(joined))["kind"]) == {"not converged"}
    for lossy in (joined.isel(replica=slice(16)), xr.concat(list(map(js.summarize, [good, bad])), "a")):
        assert list(js.doubts(lossy)["kind"]) == ["unchecked"]
    assert not kinds(js.summarize, xr.concat([noise(a).expand_dims(a=[a]) for a in (0.1, 0.2)], "a"))


def test_a_loaded_result_that_is_joined_and_saved_loses_nothing(tmp_path):
    def again(result):
        js.save(result, tmp_path / "result.nc")
        return js.load(tmp_path / "result.nc")

    short = noise(sweep={"a": [0.5]}).assign_coords(a=[1]).assign(text=("a", ["up"]))
    long = noise(sweep={"a": [1.5]}).assign(text=("a", ["upwards"]))
    joined = xr.concat([again(short), long], "a")
    assert set(joined["status"].values.flat) == {"ok", "diverged"}
    xr.testing.assert_equal(again(joined), joined)


def test_a_key_in_the_state_is_the_replicas_own():
    def step(state):
        key, now = jax.random.split(state[1])
        return jax.random.normal(now), key

    model = js.Map(step, lambda key: (jnp.zeros(()), key))
    assert not kinds(js.simulate, model, replicas=8, steps=100, observe={"x": lambda state, output: state[0]})


def test_a_run_can_be_profiled():
    with cProfile.Profile() as profile:
        js.simulate(js.Map(lambda x: x / 2, jax.random.normal), replicas=2, steps=1, observe=())
        assert sys.getprofile() in (profile, None)  # From Python 3.12 on, it does not use that hook.
    assert any(own.code is js.simulate.__code__ for own in profile.getstats())
