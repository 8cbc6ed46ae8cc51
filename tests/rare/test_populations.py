"""Cloning and splitting give what is known exactly, or what direct runs give, or no number."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from jax import random

import jaxsim as js
from experiments.calibration.rare import CALLS, COIN, HEADS, TENT, WELLS, of_the_tent
from jaxsim.analyses.rare.parting import Box
from jaxsim.analyses.rare.resampling import parents_by_weight, parents_within_bins
from tests.support import assert_agrees

LONG = pytest.mark.slow, pytest.mark.optimised
SMALL = {"population": 64, "replicas": 4, "check": False}


def long(test):
    return LONG[0](LONG[1](test))


@jax.jit
def offspring(weights, bins, quotas, luck):
    shares = weights / jnp.zeros(3).at[bins].add(weights)[bins]
    return shares, parents_within_bins(shares, bins, quotas, luck), parents_by_weight(weights, luck[0])


@given(st.integers(0, 2**31))
def test_each_member_gets_its_due_places_rounded_up_or_down(seed):
    draw, quotas = np.random.default_rng(seed), np.array([5, 21, 11])
    weights, bins = draw.exponential(size=37) ** 4, draw.permutation(np.arange(37) % 3)
    shares, within, overall = offspring(weights, bins, quotas, draw.uniform(size=3))
    np.testing.assert_array_equal(bins[within], np.repeat(range(3), quotas))
    assert np.all(abs(np.bincount(within, minlength=37) - shares * quotas[bins]) < 1 + 1e-4)
    assert np.all(abs(np.bincount(overall, minlength=37) - 37 * weights / weights.sum()) < 1 + 1e-4)


@pytest.mark.parametrize("fades", [False, True])
def test_the_noise_keeps_an_even_density_even_and_within_its_box(fades):
    points, box = np.linspace(2, 3, 200_000)[:, None], Box(*jnp.array([[2.0], [3.0], [1.0]]), 1.0)
    keys = random.split(random.key(0), 50)
    moved, _ = jax.lax.scan(lambda points, key: (box.shaken(points, 0.1, key, fades), None), points, keys)
    counts, _ = np.histogram(moved, 20, (2, 3))
    assert counts.sum() == len(points)
    assert np.std(moved - points) > 0.15
    assert abs(counts - 10_000).max() < 400


@pytest.mark.parametrize("name", [pytest.param(name, marks=LONG) for name in CALLS])
def test_a_default_call_gives_the_known_answer(name):
    call, truth = CALLS[name]
    summary = js.summarize(call())
    assert_agrees(summary, "passage" if "passage" in summary else "generating_function", truth, at_most=0.02)
    assert js.doubts(summary).empty


def test_the_bias_of_a_small_population_is_removed():
    """Without its correction, the result would be low by at least 0.0045, which is over 15 errors."""
    runs = js.large_deviations(COIN, "mean", tilt=[0.0, 2.0], population=64, replicas=256, steps=2048, check=False)
    assert runs["final_state"].dims == ("tilt", "replica", "member")
    assert abs(runs["generating_function"].sel(tilt=0)).max() < 1e-12
    by_scatter = js.summarize(runs.drop_vars("correction_error")).sel(tilt=2)
    assert_agrees(by_scatter, "generating_function", np.log((1 + np.e**2) / 2), at_most=3e-4)
    assert runs["final_state"].sel(tilt=2).mean() == pytest.approx(1 / (1 + np.e**-2), abs=0.02)


@pytest.mark.medium
def test_a_population_that_is_too_small_gives_no_number():
    summary = js.summarize(
        js.large_deviations(TENT, "exponent", tilt=[0.5, 3.0], population=128, noise=0.03, steps=500)
    )
    assert_agrees(summary.sel(tilt=0.5), "generating_function", of_the_tent(0.5))
    assert summary["generating_function"].sel(tilt=3).isnull()
    assert js.doubts(summary)[["point", "kind"]].values.tolist() == [[{"tilt": 3.0}, "few ancestors"]]


@long
def test_the_noise_falls_until_henons_map_gives_its_topological_entropy():
    summary = js.summarize(js.large_deviations(js.models.Henon(), "exponent", tilt=1.0))
    assert summary["noise"] < 1e-3
    assert_agrees(summary, "generating_function", 0.46493, 3e-5)


@long
def test_a_flows_generating_function_is_per_unit_of_time():
    model = js.Flow(lambda x: -x, random.normal, dt=0.05, noise=lambda x: 1.0)
    summary = js.summarize(js.large_deviations(model, lambda x, _: x**2, tilt=[-1.0, 0.3]))
    assert_agrees(summary, "generating_function", (1 - np.sqrt(1 - 2 * summary["tilt"].values)) / 2)


def filtered_chaos(state):
    return jnp.array([(3 * state[0]) % 1, 0.7 * state[1] + state[0]])


@long
@pytest.mark.parametrize(
    ("model", "score", "source", "target"),
    [
        (js.Flow(lambda x: 0 * x, lambda key: 0.0, dt=0.05, noise=lambda x: 1.0), abs, 0, 1),
        (js.JumpProcess(lambda n: [3.0, n], [1, -1], lambda key: 0, dt=0.2), lambda n: n, 0, 11),
        (js.Map(filtered_chaos, lambda key: jnp.array([random.uniform(key), 0])), lambda s: s[1], 1, 3.1),
    ],
)
def test_splitting_agrees_with_direct_runs(model, score, source, target):
    wait = {"wait": js.FirstPassage(lambda state: score(state) >= target)}
    direct = js.summarize(js.simulate(model, observe=wait, replicas=8192, steps=30_000))
    summary = js.summarize(js.rare_passage(model, score, source=source, target=target, steps=3000))
    assert_agrees(summary, "passage", direct["wait"].values, direct["wait_stderr"].values, at_most=0.04)


@long
@pytest.mark.parametrize(("source", "target", "kind"), [(-1, 5, "settings"), (0, 100, "few ancestors")])
def test_a_passage_that_cannot_happen_gives_no_number(source, target, kind):
    ring = js.Map(lambda n, key: (n + random.bernoulli(key)) % 9, lambda key: 0)
    summary = js.summarize(js.rare_passage(ring, abs, source=source, target=target, population=64, steps=200))
    assert summary["passage"].isnull()
    assert kind in set(js.doubts(summary)["kind"])


def beside_a_trap(place, key, depth):
    """A walk that is drawn to 0, and past -6 to a second well that is so much deeper."""
    down = jnp.where(place > 0, 0.9, jnp.where(place > -6, 0.1, jnp.where(place > -6 - depth, 0.9, 0)))
    return place + jnp.where(random.uniform(key) < jnp.where(place == 0, 0.5, down), -1, 1)


def heads_until_death(state, key):
    toss, fate = random.uniform(key, (2,))
    dead = state[1] | (fate < 1e-5)
    return jnp.where((toss < 0.5) & ~dead, state[0] + 1, 0), dead


@long
@pytest.mark.parametrize(
    ("model", "target", "words"),
    [
        (js.Map(beside_a_trap, lambda key: 0, {"depth": 12}), 9, "another well"),
        (js.Map(heads_until_death, lambda key: (0, False), absorbed=lambda state: state[1]), 29, "absorbed"),
    ],
)
def test_weight_that_leaks_away_leaves_no_passage_time(model, target, words):
    summary = js.summarize(js.rare_passage(model, lambda state: jax.tree.leaves(state)[0], source=0, target=target))
    assert summary["passage"].isnull()
    assert words in js.doubts(summary)["advice"][0]


@long
def test_the_swings_of_a_force_are_not_taken_for_a_populations_noise():
    model = js.Map(lambda x, key, t: random.normal(key) + 0.03 * jnp.sin(2 * jnp.pi * t / 200), lambda key: 0.0)
    runs = js.large_deviations(model, "mean", tilt=1.0, steps=2000, population=4096, check=False)
    assert_agrees(js.summarize(runs), "generating_function", 0.5)


@pytest.mark.medium
def test_a_small_population_finds_a_rare_passage():
    runs = js.rare_passage(HEADS, abs, source=0, target=19, population=64, replicas=32, steps=1500, check=False)
    assert_agrees(js.summarize(runs), "passage", 2**20 - 2, at_most=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["kernel", "scan"])
def test_populations_resume_join_and_are_saved(engine, tmp_path):
    def call(**keywords):
        return js.large_deviations(TENT, "exponent", tilt=[1.0], burn_in=64, engine=engine, **SMALL | keywords)

    whole = call(steps=256)
    call(steps=128, checkpoint=tmp_path / "run")
    xr.testing.assert_equal(call(steps=256, checkpoint=tmp_path / "run"), whole)
    with pytest.raises(ValueError, match="checkpoint"):
        call(steps=256, checkpoint=tmp_path / "run", noise=1e-3)
    js.save(js.concat([call(steps=256, replicas=range(2)), call(steps=256, replicas=range(2, 4))]), tmp_path / "it.nc")
    xr.testing.assert_allclose(js.load(tmp_path / "it.nc"), whole)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: js.large_deviations(COIN, "maen", tilt=1), "did you mean 'mean'"),
        (lambda: js.large_deviations(js.models.Henon(), "mean", tilt=1), "one number"),
        (lambda: js.large_deviations(HEADS, "exponent", tilt=1), "no tangent space"),
        (lambda: js.large_deviations(js.Map(lambda n: n + 1, lambda key: 0), "mean", tilt=1), "never part"),
        (lambda: js.large_deviations(COIN, "mean", tilt=1, population=2), "population"),
        (lambda: js.large_deviations(COIN, "mean", tilt=[1, np.nan]), "tilt"),
        (lambda: js.rare_passage(WELLS, abs, source=1, target=0), "below target"),
        (lambda: js.rare_passage(js.models.Henon(), abs, source=0, target=1), "one number"),
        (lambda: js.rare_passage(js.Driven(WELLS, D=lambda t: t), abs, source=0, target=1), "no steady rate"),
    ],
)
def test_a_wrong_argument_is_named(call, words):
    with pytest.raises((TypeError, ValueError), match=words):
        call()


@long
def test_the_error_holds_what_the_correction_leaves_with_skewed_weights():
    """So many populations scatter by a fifth of that bias."""
    call, truth = CALLS["Noise with a memory, tilt 0.2"]
    found = js.summarize(call(population=1024, replicas=256, check=False))
    assert abs(found["generating_function"] - truth) < 2 * found["generating_function_stderr"] < 0.01 * truth
