"""Runs that have not converged, biased functions of means, and replicas that fall into groups."""

import re

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import jaxsim as js
from experiments.calibration.exact import NOISE, VARIANCE
from jaxsim.diagnostics.groups import find_groups
from jaxsim.diagnostics.halves import Average, compare_halves
from jaxsim.execute import marks
from jaxsim.execute.tile import Tile
from tests.doubts.systems import OSCILLATOR, WELL, doubted, kinds, noise
from tests.support import BACKENDS

COUNTER = js.Map(lambda n: n + 1)


def numbers(text):
    return [float(own) for own in re.findall(r"-?\d+\.?\d*", text)]


@pytest.mark.parametrize("backend", BACKENDS)
def test_the_halves_are_those_of_the_run(backend):
    for steps, middle in [(10, 5), (128, 64), (1000, 512)]:
        with BACKENDS[backend]():
            runs, doubts = doubted(
                js.simulate, COUNTER, initial_states=[0, 2, 4, 6], steps=steps, burn_in=7, observe="mean"
            )
        first, _, second, _ = numbers(doubts["advice"].item())
        assert (first, second) == (10 + (middle + 1) / 2, 10 + (middle + steps + 1) / 2)
        assert runs["mean"].values.mean() == pytest.approx(10 + (steps + 1) / 2)


def test_a_doubt_names_the_point_the_variable_and_the_keyword():
    far = np.random.default_rng(0).normal(5, 1, 64)
    _, doubts = doubted(noise, initial_states=far, observe="mean", sweep={"a": [0.0, 0.995]})
    ((point, variable, kind, advice),) = doubts.values
    assert (point, variable, kind) == ({"a": 0.995}, "mean", "not converged")
    assert "burn_in" in advice
    assert not kinds(noise, initial_states=far, observe="mean", sweep={"a": [0.0, 0.995]}, burn_in=3000)


def test_growth_can_be_declared():
    observe = {"n": js.Mean(stationary=False), "bins": js.Histogram(bins=2, range=(0, 99), stationary=False)}
    assert not kinds(js.simulate, COUNTER, initial_states=[0, 2, 4, 6], steps=100, observe=observe)


def test_what_dies_away_has_converged():
    assert not kinds(js.simulate, WELL.replace(noise=0.0, depth=-1.0), replicas=64, steps=1000, burn_in=200)


def test_the_bias_of_a_variance_is_estimated():
    runs, doubts = doubted(noise, 0.95, replicas=2048, observe={"variance": VARIANCE})
    assert list(doubts["kind"]) == ["biased"]
    assert numbers(doubts["advice"].item())[-1] == pytest.approx(runs["variance"].values.mean() - 1, rel=0.3)


def test_groups_are_given_with_their_shares_and_means():
    runs, doubts = doubted(js.simulate, WELL, replicas=64, steps=1000, burn_in=200)
    assert doubts[["variable", "kind"]].values.tolist() == [["mean", "not alike"]]
    count, *listed = numbers(doubts["advice"].item())
    share, mean = listed[:2]
    own = runs["mean"].values[np.sign(runs["mean"].values) == np.sign(mean)]
    assert (count, share, mean) == pytest.approx((2, 100 * len(own) / 64, own.mean()), rel=2e-3)
    assert js.doubts(runs.where(runs["mean"] > 0)).empty
    assert not kinds(js.simulate, WELL.replace(noise=0.4), replicas=64, steps=1000, burn_in=200)


@pytest.mark.parametrize("replicas", [4, 16, 256])
@pytest.mark.parametrize("law", ["normal", "uniform", "exponential"])
def test_sound_values_are_doubted_no_more_often_than_agreed(law, replicas):
    """Each point stands for a call. Its replicas differ by a disorder of their own, and by noise."""
    random, shape = np.random.default_rng(0), (4000, 1, replicas)
    first, second = getattr(random, law)(size=shape) + 0.01 * getattr(random, law)(size=(2, *shape))
    whole, share, slacks, unknown = (first + second) / 2, *(np.full(shape, value) for value in (0.5, 1e-9, np.nan))
    average = Average("x", {}, whole, first, second, share, slacks, abs(whole), unknown, unknown)
    with np.errstate(all="ignore"):
        assert len([*compare_halves(average, 0.004, ""), *find_groups(average, 0.004)]) <= 40


def test_a_longer_run_finds_its_marks_in_a_checkpoint():
    lengths = np.unique(np.geomspace(8, 10**6, 300).astype(int))
    for steps in lengths:
        own = marks.marks_of(80, steps, 5)
        assert 0.3 * steps <= own.used[0] <= 0.7 * steps
        for longer in lengths[lengths > max(steps, 160)]:
            assert {mark for mark in marks.marks_of(80, longer, 5).kept if mark <= steps} <= set(own.kept)


@pytest.mark.medium
@pytest.mark.parametrize("driver", [js.simulate, pytest.param(js.lyapunov_spectrum, marks=pytest.mark.slow)])
def test_doubts_survive_a_checkpoint(driver, tmp_path, monkeypatch):
    def run(steps, **keywords):
        return driver(
            WELL,
            initial_states=np.geomspace(1e-25, 0.1, 64),
            burn_in=0,
            steps=steps,
            sweep={"noise": [1e-30, 0.05]},
            **keywords,
        )

    whole = run(2048)
    assert len(js.doubts(whole))
    run(700, checkpoint=tmp_path)
    xr.testing.assert_identical(run(2048, checkpoint=tmp_path), whole)
    monkeypatch.setattr(Tile, "advance", lambda *_: pytest.fail("the checkpoint's work was done again"))
    xr.testing.assert_identical(run(2048, checkpoint=tmp_path), whole)


def test_without_the_tests_the_numbers_are_the_same():
    runs, doubts = doubted(js.simulate, WELL, replicas=64, steps=1000, burn_in=200, check=False)
    assert list(doubts["kind"]) == ["unchecked"]
    xr.testing.assert_equal(runs, js.simulate(WELL, replicas=64, steps=1000, burn_in=200))
    with pytest.raises(ValueError, match="check"):
        js.simulate(NOISE, check="no")


@pytest.mark.slow
def test_a_limit_cycle_is_not_called_chaotic():
    """The replicas share their phase, so their scatter is far below the exponent's error."""
    for steps in (1000, 1100, 1700):
        chaos, doubts = doubted(js.lyapunov_spectrum, OSCILLATOR, replicas=16, steps=steps * 4)
        first = js.summarize(chaos).sel(index=1)
        assert abs(first["exponents"]) < 2 * first["exponents_stderr"] < 0.02
        assert (first["kaplan_yorke"], len(doubts)) == (1, 0)


@pytest.mark.slow
def test_transient_chaos_is_doubted():
    def leaking(x):
        return jnp.where(x < 0, x / 2 - 1, 2.002 * jnp.minimum(x, 1 - x) - 1e-9)

    model = js.Map(leaking, js.models.Logistic().init)
    _, doubts = doubted(js.lyapunov_spectrum, model, replicas=64, steps=2000, burn_in=0, dtype="float64")
    assert ["exponents", "not converged"] in doubts[["variable", "kind"]].values.tolist()


@pytest.mark.slow
def test_a_stable_point_has_no_dimension_however_slowly_it_attracts():
    node = js.Flow(lambda x, slow: jnp.array([-slow, -2]) * x, lambda key: jnp.ones(2), {"slow": 1.0}, dt=0.02)
    chaos = js.lyapunov_spectrum(node, replicas=2, sweep={"slow": [0.003, 1.0]})
    assert chaos.attrs["steps"] == 25_000
    assert (chaos["kaplan_yorke"] == 0).all()
