"""Pooled traces, traces from the start, survival curves and autocorrelation times."""

import tracemalloc

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import jaxsim as js
from tests.studies.models import DECAY
from tests.support import CSG, WALK, assert_agrees

ESCAPING = js.Map(WALK.rule, WALK.start, {"bias": 0.5}, diverged=lambda x: x > 990)
BOTH = {"each": js.Trace(every=10, start=0), "pooled": js.Trace(every=10, start=0, pooled=True)}


def traces(**keywords):
    return js.simulate(ESCAPING, steps=40, observe=BOTH, sweep={"bias": [0.2, 0.9]}, **keywords)


@pytest.mark.parametrize("repeats", [1, 7])
def test_a_pooled_trace_is_the_summary_of_a_whole_one(repeats):
    runs = traces(replicas=300, repeats=repeats, max_memory="30kB")
    assert runs["pooled"].dims == ("bias", "time")
    assert (runs["status"] == "diverged").any()
    parts = [traces(replicas=own, repeats=repeats, max_memory="30kB") for own in (100, range(100, 300))]
    for summary in map(js.summarize, (runs, js.concat(parts))):
        np.testing.assert_allclose(summary["pooled"], summary["each"], rtol=1e-12)
        np.testing.assert_allclose(summary["pooled_stderr"], summary["each_stderr"], rtol=1e-10)
    xr.testing.assert_equal(traces(replicas=300, repeats=repeats, max_memory="30kB"), runs)


def test_a_pooled_trace_resumes_and_cannot_be_selected_from(tmp_path):
    runs = traces(replicas=300, checkpoint=tmp_path)
    xr.testing.assert_allclose(traces(replicas=300, checkpoint=tmp_path), runs)
    for chosen in (runs.isel(replica=slice(100)), runs.where(runs["each"].sel(time=0) > 500)):
        with pytest.warns(js.DoubtWarning, match="pooled over other replicas"):
            assert "pooled" not in js.summarize(chosen)


@pytest.mark.slow
def test_a_pooled_traces_memory_does_not_grow_with_the_replicas():
    def peak(replicas):
        tracemalloc.start()
        js.simulate(WALK, steps=500, replicas=replicas, observe={"x": js.Trace(pooled=True)})
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(204_800) - peak(20_480) < 184_320 * 200  # A trace would take 2000 bytes.


def test_a_trace_can_begin_before_the_first_step():
    counter = js.Map(lambda n: n + 1)
    wanted = {"a": js.Trace(every=2, start=0), "b": js.Trace(at=[0, 3]), "c": js.Trace(at=range(0, 5, 4))}
    runs = js.simulate(counter, initial_states=[5], burn_in=10, steps=4, observe=wanted)
    assert [runs[name].values[0].tolist() for name in wanted] == [[15, 17, 19], [15, 18], [15, 19]]
    assert runs["time"].values.tolist() == [0, 2, 4]
    with pytest.raises(ValueError, match="no output before its first step"):
        js.simulate(CSG(), observe={"s": js.Trace(start=0)})


@pytest.mark.medium
def test_a_trace_takes_an_observables_name():
    wanted = ["weight_norm_squared", {"w": js.Trace("weight_norm_squared", start=0)}]
    runs = js.simulate(CSG(5), replicas=2, steps=20, burn_in=0, observe=wanted, sweep={"eta": [1.0, 2]})
    np.testing.assert_allclose(runs["w"][..., 1:].mean("time"), runs["weight_norm_squared"], rtol=1e-5)
    np.testing.assert_allclose(runs["w"][:, 0, 0], (0.566 * runs["eta"]) ** 2, rtol=2e-3)
    game = js.models.EvolutionaryMinorityGame(5)
    assert js.rollout(game, jax.random.key(0), steps=3, observe={"x": js.Trace("self_overlap", start=0)}).observed[
        "x"
    ].shape == (4,)
    with pytest.raises(ValueError, match="Running"):
        js.simulate(game, observe={"x": js.Trace("information")})


@pytest.mark.parametrize("repeats", [1, 2])
def test_survival_is_geometric(repeats):
    runs = js.simulate(DECAY, replicas=2000, repeats=repeats, steps=30, observe="lifetime", sweep={"rate": [0.02, 0.1]})
    curve = js.survival(runs, "lifetime")
    exact = (1 - curve["rate"]) ** curve["time"]
    assert curve["time"].values.tolist() == list(range(31))
    assert (abs(curve["survival"] - exact) <= 4 * curve["survival_stderr"]).all()
    binomial = (curve["survival"] * (1 - curve["survival"]) / 2000 / repeats) ** 0.5
    np.testing.assert_allclose(curve["survival_stderr"], binomial, rtol=1e-6 if repeats == 1 else 0.1)
    assert js.survival(runs, times=[31])["survival"].isnull().all()
    assert "survival" in js.table(curve)
    assert js.plot.survival(curve).axes[0].get_yscale() == "log"


@pytest.mark.parametrize("repeats", [1, 2])
def test_survival_allows_for_runs_of_other_lengths(repeats):
    parts = [
        js.simulate(DECAY, replicas=2000, repeats=repeats, steps=steps, seed=steps, observe="lifetime")
        for steps in (10, 30)
    ]
    curve = js.survival(xr.concat(parts, "replica"))
    assert (abs(curve["survival"] - 0.95 ** curve["time"]) <= 4 * curve["survival_stderr"]).all()


@pytest.mark.medium
def test_a_quantity_that_reads_the_time_has_the_same_autocorrelation_times():
    model = js.Map(lambda x, key: jnp.array([0.2, 0.6]) * x + jax.random.normal(key, (2,)), lambda key: jnp.zeros(2))
    wanted = [{"x": lambda x, output, t: x + 0 * t}, "x_autocorrelation_time", "mean_autocorrelation_time"]
    runs = js.simulate(model, replicas=4, observe=wanted)
    np.testing.assert_allclose(runs["x_autocorrelation_time"], runs["mean_autocorrelation_time"], rtol=1e-4)


@pytest.mark.medium
def test_autocorrelation_times_are_those_of_a_linear_process():
    process = js.Map(lambda x, key, a: a * x + jax.random.normal(key), lambda key: jnp.zeros(()), {"a": 0.5})
    wanted = [{"far": lambda x, output: x + 1000}, "far_autocorrelation_time", "mean_square_autocorrelation_time"]
    runs = js.simulate(
        process, steps=20_000, burn_in=500, replicas=512, observe=wanted, sweep={"a": [0, 0.5, 0.9, 0.995]}
    )
    summary, a = js.summarize(runs.isel(a=slice(3))), np.array([0, 0.5, 0.9])
    assert_agrees(summary, "far_autocorrelation_time", (1 + a) / (1 - a) / 2, at_most=0.02)
    assert_agrees(summary, "mean_square_autocorrelation_time", (1 + a**2) / (1 - a**2) / 2, at_most=0.02)
    assert [own["a"] for own in js.doubts(runs).query("kind == 'biased'")["point"]] == [0.995] * 2


@pytest.mark.medium
def test_correlations_that_oscillate_for_long_do_not_leak_in():
    def turn(z, key, angle):
        return 0.995 * jnp.exp(1j * angle) * z + jax.random.normal(key, dtype=complex)

    angles, wanted = np.linspace(0.2, 1, 9), [{"x": lambda z, output: z.real}, "x_autocorrelation_time"]
    runs = js.simulate(
        js.Map(turn, lambda key: 0j, {"angle": 1.0}), burn_in=2000, observe=wanted, sweep={"angle": angles}
    )
    exact, found = (1 - 0.995**2) / 2 / abs(1 - 0.995 * np.exp(1j * angles)) ** 2, js.summarize(runs)
    wrong = abs(found["x_autocorrelation_time"] - exact) > 4 * found["x_autocorrelation_time_stderr"]
    assert set(angles[wrong]) <= {own["angle"] for own in js.doubts(runs).query("kind == 'biased'")["point"]}
    assert wrong.sum() < 4
