import json
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import jaxsim as js
from jaxsim.execute import cpu
from jaxsim.execute.stages import Stages
from jaxsim.run import blocks
from tests.support import CSG, WALK


def walks(**keywords):
    return js.simulate(WALK, **{"steps": 211, "burn_in": 67, "observe": ["final_state", "mean"]} | keywords)


@pytest.mark.medium
def test_a_replica_depends_on_the_seed_and_its_index_alone(monkeypatch):
    many = walks(replicas=100)
    xr.testing.assert_equal(walks(replicas=7), many.isel(replica=slice(7)))
    xr.testing.assert_equal(walks(replicas=100, sweep={"bias": [0.1, 0.5]}).sel(bias=0.5, drop=True), many)
    monkeypatch.setattr(cpu, "cores", lambda: 5)
    monkeypatch.setattr(blocks, "BLOCK_SECONDS", 1e-4)
    xr.testing.assert_equal(walks(replicas=100), many)


def test_the_burn_in_is_the_start_of_the_same_stream():
    np.testing.assert_array_equal(walks()["final_state"], walks(steps=278, burn_in=0)["final_state"])


def test_seeds_differ_beyond_32_bits():
    ends = [tuple(walks(replicas=7, seed=seed)["final_state"].values) for seed in (0, 1, 2**32, 2**32 + 1)]
    assert len(set(ends)) == 4


@pytest.mark.medium
def test_rollout_repeats_a_replica():
    alone = js.rollout(WALK, js.replica_key(5, 3), steps=211, burn_in=67, observe="mean")
    among = walks(replicas=7, seed=5).sel(replica=3)
    assert int(alone.state) == int(among["final_state"])
    assert float(alone.observed["mean"]) == pytest.approx(float(among["mean"]))


def test_rollout_works_under_jit_vmap_and_grad():
    def end(rate):
        model = js.Map(lambda x, rate: rate * x, parameters={"rate": rate})
        return js.rollout(model, jax.random.key(0), steps=70, state=1.0).state

    rates = jnp.array([0.99, 1.01])
    np.testing.assert_allclose(jax.jit(jax.vmap(jax.grad(end)))(rates), 70 * rates**69, rtol=1e-5)


@pytest.mark.medium
def test_a_sweep_over_sizes_and_reals_pads_the_shorter_vectors():
    model = js.Map(lambda x, size, rate: rate * x, lambda key, size: jnp.ones(size), {"size": 1, "rate": 1.0})
    runs = js.simulate(model, replicas=2, steps=3, sweep={"rate": [1, 2], "size": [3, 2]}, observe="final_state")
    assert runs["final_state"].dims[:3] == ("rate", "size", "replica")
    np.testing.assert_array_equal(
        runs["final_state"][:, :, 0], [[[1, 1, 1], [1, 1, np.nan]], [[8, 8, 8], [8, 8, np.nan]]]
    )


def test_initial_states_can_be_pytrees():
    model = js.Map(lambda state: {"x": 2 * state["x"], "n": state["n"] + 1})
    starts = {"x": np.array([1.0, 2.0, 3.0]), "n": np.array([0, 10, 20])}
    runs = js.simulate(model, initial_states=starts, steps=2, observe="final_state")
    assert runs["final_state_x"].values.tolist() == [4, 8, 12]
    assert runs["final_state_n"].values.tolist() == [2, 12, 22]


def test_a_diverging_replica_spoils_no_other():
    starts = np.array([[0.1, 0.1], [5.0, 5.0], [0.0, 0.2]])
    runs = js.simulate(js.models.Henon(), initial_states=starts, steps=500)
    assert runs["status"].values.tolist() == ["ok", "diverged", "ok"]
    summary = js.summarize(runs)
    np.testing.assert_allclose(summary["mean"], runs["mean"][[0, 2]].mean("replica"), rtol=1e-6)
    assert (int(summary["ok"]), int(summary["diverged"])) == (2, 1)


@pytest.mark.medium
def test_other_real_values_seeds_and_steps_trace_no_kernel(monkeypatch):
    calls, traced = [], Stages.traced
    monkeypatch.setattr(Stages, "traced", lambda *given: calls.append(given) or traced(*given))
    model = js.Map(lambda x, rate: rate * x, jax.random.uniform, {"rate": 0.5})
    js.simulate(model, steps=10)
    js.lyapunov_spectrum(model, steps=10)
    at_first = len(calls)
    js.simulate(model.replace(rate=0.7), steps=1234, seed=3)
    js.lyapunov_spectrum(model.replace(rate=0.7), steps=1234, seed=3)
    assert len(calls) == at_first > 0


def test_precision_is_chosen_for_the_call_alone():
    tiny = js.Map(lambda x, gain: x + gain, lambda key: 1.0, {"gain": 1e-12})
    ends = js.simulate(tiny, steps=1000, replicas=1, observe="final_state")["final_state"]
    assert ends.item() - 1 == pytest.approx(1e-9, rel=1e-3)
    narrow = js.simulate(tiny, steps=1000, replicas=1, observe="final_state", dtype="float32")
    assert narrow["final_state"].dtype == np.float32
    assert jnp.zeros(1).dtype == np.float32


@pytest.mark.slow
def test_no_global_setting_changes():
    program = (
        "import jax, os; before = dict(jax.config.values), dict(os.environ); import jaxsim as js;"
        "js.simulate(js.models.Cat(), steps=1, dtype='float64');"
        "assert before == (dict(jax.config.values), dict(os.environ))"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.medium
def test_a_result_says_how_it_was_made():
    attrs = js.simulate(CSG(5, eta=2), steps=10, replicas=3, seed=4, sweep={"gamma": [8, 9]}).attrs
    assert json.loads(attrs["parameters"]) == {"memory": 5, "eta": 2.0}
    wanted = {"model": "ConfusedSequenceGenerator", "seed": 4, "steps": 10, "burn_in": 1000, "dtype": "float32"}
    assert (attrs["engine"], walks(replicas=7, engine="scan").attrs["engine"]) == ("kernel", "scan")
    assert wanted.items() <= attrs.items()
    assert (attrs["format"], attrs["jax_version"], attrs["jaxsim_version"]) == (2, jax.__version__, js.__version__)


def test_the_progress_bar_goes_to_standard_error_and_only_if_wanted(capsys):
    walks(replicas=7)
    assert capsys.readouterr() == ("", "")
    walks(replicas=7, progress=True)
    out, err = capsys.readouterr()
    assert not out
    assert "/1.95k" in err


FOREVER = 10**12


@pytest.mark.parametrize(
    ("model", "keywords", "message"),
    [
        (CSG(), {"observe": "mean_sqare"}, "unknown observable 'mean_sqare' .did you mean 'mean_square'"),
        (CSG(), {"sweep": {"beta": [1]}}, "unknown sweep parameter 'beta'"),
        (CSG(), {"sweep": {"gamma": [8, np.nan]}}, "gamma must be a finite number"),
        (CSG(), {"sweep": {"memory": [20, 0]}}, "memory must be a whole number"),
        (CSG(), {"sweep": {"gamma": []}}, "one or more numbers"),
        (CSG(), {"sweep": {"gamma": [8, 8]}}, "a value twice"),
        (CSG(), {"replicas": 0}, "replicas must be"),
        (CSG(), {"burn_in": -1}, "burn_in must be"),
        (CSG(), {"engine": "fast"}, "unknown engine 'fast'; choose from auto, scan"),
        (CSG(), {"seed": -1}, "seed must be"),
        (CSG(), {"dtype": "float16"}, "unknown dtype"),
        (CSG(), {"observe": {"status": js.Mean()}}, "is taken"),
        (CSG(eta=1e-60), {}, "outside the range of float32"),
        (CSG, {}, "call it to build one"),
        (js.models.Henon(), {"initial_states": np.zeros((4, 3))}, "has the shape"),
        (js.models.Henon(), {"initial_states": np.zeros((4, 2)), "replicas": 5}, "leave replicas out"),
        (js.Map(lambda n: n), {"initial_states": [3_000_000_000]}, "does not fit the state's int32"),
        (js.Map(lambda x: np.sin(x), lambda key: 1.0), {}, "use jax.numpy"),
        (js.Map(lambda x: x), {}, "no init function"),
        (js.Map(lambda x: x[1:], lambda key: jnp.ones(3)), {}, r"changes the shape of state from \(3,\) to \(2,\)"),
        (js.Map(lambda x: (x, x), lambda key: 1.0), {}, "changes the state's structure"),
        (js.Map(lambda x: x / 2, lambda key: 1), {}, "changes the type"),
    ],
)
def test_bad_input_is_refused_before_any_work(model, keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        js.simulate(model, steps=FOREVER, **keywords)
