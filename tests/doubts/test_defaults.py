"""Calls with no options give the right number, or NaN and a reason."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax, random

import jaxsim as js
from experiments.calibration import defaults, known, sprott
from jaxsim.models import CATALOGUE, FictitiousPlay, MatrixGame
from tests.doubts.systems import doubted
from tests.support import assert_agrees

QUICK = ["Slow decay", "Logistic map, mean", "Saturated neuron", "Fast decay, coarse", "Slow force"]
MEDIUM = ["Slow noise, variance", "Autocorrelation time", "Lorenz, from the origin", "Exit from an interval"]


def tier(name):
    return () if name in QUICK else pytest.mark.medium if name in MEDIUM else (pytest.mark.slow, pytest.mark.optimised)


@pytest.mark.parametrize("name", [pytest.param(name, marks=tier(name)) for name in known.SYSTEMS])
def test_awkward_systems_get_their_known_answers(name):
    (row,) = defaults.rows([name])
    assert not row["wrong"], row
    assert not row["missing"], row


def assert_withheld(result, name, kind):
    summary = js.summarize(result)
    assert summary[name].isnull().all()
    assert summary[f"{name}_stderr"].isnull().all()
    assert kind in set(js.doubts(summary)["kind"])
    assert result[name].notnull().any()


def test_a_collapsed_map_has_no_mean(tmp_path):
    runs, _ = doubted(js.simulate, js.Map(lambda x: 2 * jnp.minimum(x, 1 - x), random.uniform), observe="mean")
    js.save(runs, tmp_path / "tent.nc")
    for result in (runs, js.load(tmp_path / "tent.nc"), runs.isel(replica=slice(9))):
        assert_withheld(result, "mean", "rounding")
    assert js.summarize(runs, derived={"twice": lambda means: 2 * means["mean"]})["twice"].isnull()


@pytest.mark.medium
def test_a_field_with_jumps_has_no_exponents():
    chaos = js.lyapunov_spectrum(sprott.model("Complex butterfly"), replicas=16, steps=20_000)
    assert_withheld(chaos, "exponents", "jumps")
    assert not chaos["resolved"].any()
    assert js.summarize(chaos)["kaplan_yorke"].isnull()


def test_a_mean_that_one_replica_carries_is_withheld():
    walk = js.Map(lambda x, key: x * jnp.exp(0.5 * random.normal(key) - 0.125), lambda key: 1.0)
    assert_withheld(js.simulate(walk, steps=200, replicas=4096, observe={"x": js.Final()}), "x", "heavy tail")
    short = js.summarize(js.simulate(walk, steps=4, replicas=4096, observe={"x": js.Final()}))
    assert abs(short["x"] - 1) < 4 * short["x_stderr"]


def test_one_event_among_hundreds_gives_no_mean():
    countdown = js.Map(lambda n: jnp.maximum(n - 1, 0), absorbed=lambda n: n == 0)
    runs = js.simulate(countdown, initial_states=[60] + [10**6] * 255, steps=100, observe="lifetime")
    assert_withheld(runs, "lifetime", "censored")


def test_replicas_that_a_root_has_stopped_are_not_averaged_in_silence():
    rate = js.Flow(lambda x: 1 - x, lambda key: 1.0, dt=0.05, substeps=1, noise=lambda x: 1.1 * jnp.sqrt(x))
    runs = js.simulate(rate, steps=200, burn_in=0, observe="mean")
    assert 0 < (runs["status"] == "diverged").sum() < 256
    assert_withheld(runs, "mean", "diverged")


@pytest.mark.medium
@pytest.mark.parametrize("push", [1.0, 6.0])
def test_noise_that_jumps_a_pole_gives_no_mean(push):
    """The density is r^(2 push) exp(-r²), so only with the weak push does a replica come near the pole."""
    radius = js.Flow(lambda r, push: push / r - r, lambda key: 1.0, {"push": push}, dt=0.01, noise=lambda r: 1.0)
    runs, _ = doubted(js.simulate, radius.replace(substeps=1), observe="mean", steps=10_000)
    if push == 1:
        assert_withheld(runs, "mean", "diverged")
    else:
        assert_agrees(js.summarize(runs), "mean", math.gamma(push + 1) / math.gamma(push + 0.5))
        assert js.doubts(runs).empty


@pytest.mark.medium
@pytest.mark.parametrize("period", [1.0, None])
def test_a_force_that_is_seen_at_two_phases_gives_no_mean_square(period):
    forced = js.Flow(lambda x, t: jnp.cos(2 * jnp.pi * t) - x, lambda key: 0.0, dt=0.5, period=period)
    runs, _ = doubted(js.simulate, forced, observe=["mean", "mean_square"], replicas=4)
    assert_withheld(runs, "mean_square", "time step")
    assert abs(js.summarize(runs)["mean"]) < 1e-6


@pytest.mark.medium
def test_a_step_of_one_period_is_a_stroboscope():
    forced = js.Flow(lambda x, t: jnp.cos(2 * jnp.pi * t) - x, lambda key: 0.0, dt=1.0, period=1.0)
    summary = js.summarize(js.simulate(forced, observe="mean", replicas=4))
    np.testing.assert_allclose(summary["mean"], 1 / (1 + 4 * np.pi**2), 1e-3)


def test_a_step_that_the_caller_has_fixed_gives_no_wrong_number():
    chaos = js.lyapunov_spectrum(js.Flow(lambda x: 1 - 20 * x, random.uniform, dt=0.1, substeps=1), replicas=8)
    assert_withheld(chaos, "exponents", "time step")
    assert not chaos["resolved"].any()


def test_rounding_breaks_no_ties_of_fictitious_play():
    whole = np.array([[-3.0, 2, 2], [2, -2, -3], [3, -3, 0]])
    games = (MatrixGame(payoff, FictitiousPlay(), FictitiousPlay()) for payoff in (whole, whole / 10))
    exact, tenths = (js.simulate(game, replicas=1, observe="row_histogram")["row_histogram"] for game in games)
    np.testing.assert_allclose(tenths, exact, atol=1e-6)


@pytest.mark.parametrize(
    "model",
    [
        js.Map(lambda s: (js.Quenched(0.9 * s[0].value), s[1]), lambda key: (js.Quenched(1.0), 0.0)),
        js.Flow(lambda s: (js.Quenched(-s[0].value), -s[1]), lambda key: (js.Quenched(1.0), 0.0), dt=0.1),
    ],
)
def test_a_change_of_a_quenched_part_is_refused(model):
    with pytest.raises(ValueError, match=r"changes state\[0\].*Quenched"):
        js.simulate(model, observe=())


@pytest.mark.medium
def test_a_locked_orbit_gets_no_doubt():
    runs = js.simulate(js.models.Duffing(delta=0.3, alpha=1.0, gamma=0.5, omega=1.0))
    assert js.doubts(runs).empty
    np.testing.assert_allclose(js.summarize(runs)["mean"], 0, atol=1e-3)


@pytest.mark.medium
def test_an_orbit_diagram_settles_beside_a_doubling():
    orbit = js.orbit_diagram(js.models.Logistic(), sweep={"r": [2.9, 2.9999]})["orbit"].sel(r=2.9999)
    np.testing.assert_allclose(orbit, 1 - 1 / 2.9999, atol=5e-4)


@pytest.mark.parametrize(
    ("model", "dtype"),
    [
        (js.models.Henon(), "float64"),
        (js.models.ConfusedSequenceGenerator(4), "float32"),
        (js.Map(lambda n: n + 1, lambda key: 0), "float32"),
        (js.Map(lambda x: x * np.float32(0.5), lambda key: jnp.float32(1)), "float64"),
        (js.Map(lambda x: lax.cond(x > 0, lambda: x / 2, lambda: jnp.float32(1)), random.uniform), "float32"),
    ],
)
def test_the_precision_follows_the_model(model, dtype):
    assert js.simulate(model, replicas=1, steps=2, burn_in=0, observe=(), check=False).attrs["dtype"] == dtype


def test_a_pure_function_repeats_a_replica_in_its_precision():
    runs = js.simulate(js.models.Henon(), replicas=2, steps=20, burn_in=0, observe="trace", check=False)
    _, observed = js.rollout(js.models.Henon(), js.replica_key(0, 1), steps=20, dtype="float64")
    np.testing.assert_allclose(observed["trace"], runs["trace"][1], rtol=1e-9)


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.parametrize("name", [name for name, make in CATALOGUE.items() if make().default_dtype() == "float32"])
def test_float32_is_sound_where_a_model_says_so(name):
    """All entries of its default observables share one chance of 0.1% to differ."""
    narrow, wide = (
        js.summarize(js.simulate(CATALOGUE[name](), steps=4000, dtype=dtype, seed=seed, check=False))
        for seed, dtype in enumerate(["float32", "float64"])
    )
    names = [own for own in narrow.data_vars if f"{own}_stderr" in narrow]
    limit = -jax.scipy.special.ndtri(0.0005 / sum(narrow[own].size for own in names))
    for own in names:
        error = np.hypot(narrow[f"{own}_stderr"], wide[f"{own}_stderr"]) + 1e-6 * abs(wide[own])
        assert not (abs(narrow[own] - wide[own]) > limit * error).any(), own
    assert any(narrow[own].notnull().any() for own in names)


@pytest.mark.medium
def test_basins_wait_for_a_slow_approach():
    slow = js.Map(lambda x: x + 3e-4 * (x - x**3), random.normal)
    found = js.find_attractors(slow, exponents=0, replicas=64)
    np.testing.assert_allclose(sorted(found["mean"].values), [-1, 1], atol=0.01)


@pytest.mark.medium
def test_a_gradient_is_that_of_the_flow_and_not_of_a_coarse_step():
    decay = js.Flow(lambda x, rate: 1 - rate * x, random.uniform, {"rate": 20.0}, dt=0.1)
    found = js.tuning.gradient(decay, lambda means: means["exponents"][0], "rate", exponents=1, replicas=4)
    assert found.gradient["rate"] == pytest.approx(-1, rel=0.01)


def test_a_spectrum_whose_orbits_have_all_collapsed_says_why():
    chaos = js.lyapunov_spectrum(js.Map(lambda x: 2 * jnp.minimum(x, 1 - x), random.uniform), replicas=4, steps=100)
    assert_withheld(chaos, "exponents", "rounding")


@pytest.mark.medium
def test_a_passage_between_steps_is_dated_at_their_middle():
    drifting = js.Flow(lambda x: 5 + 0 * x, lambda key: 0.0, dt=0.01, noise=lambda x: 1.0)
    runs = js.simulate(drifting, replicas=2**15, steps=300, observe={"t": js.FirstPassage(lambda x: x > 1)})
    summary = js.summarize(runs)
    assert abs(summary["t"] - 20) < 2 * summary["t_stderr"] < 0.7
