"""Further replicas and points, targets for errors, and runs that go on from others."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import jaxsim as js
from tests.studies.models import DECAY, NOISE, VALUE, noise
from tests.support import WALK, watching_tiles


def test_parts_join_whichever_of_their_parameters_were_swept():
    model = js.Map(lambda x, a, b: a * x + b, jax.random.normal, {"a": 0.5, "b": 1.0})
    swept, single = (js.simulate(model, steps=9, replicas=2, sweep={"a": values}) for values in ([0.1, 0.2], [0.3]))
    assert js.concat([swept, single]).sizes["a"] == 3


def assert_one_run(joined, whole):
    """Tiles of other widths may round otherwise."""
    xr.testing.assert_allclose(joined, whole, atol=1e-5)
    assert joined.attrs | {"unswept": ""} == whole.attrs | {"unswept": ""}


def test_further_replicas_equal_one_large_run(tmp_path):
    sweep = {"centre": [2.0, 1]}
    js.save(noise(replicas=24, repeats=2, sweep=sweep), tmp_path / "first.nc")
    both = js.concat([noise(replicas=range(24, 64), repeats=2, sweep=sweep), js.load(tmp_path / "first.nc")])
    assert_one_run(both, noise(repeats=2, sweep=sweep))
    assert js.doubts(both).empty


def test_further_points_equal_one_large_run():
    whole = noise(sweep={"centre": [0.0, 1, 2], "spread": [1.0, 2]})
    parts = [noise(sweep={"centre": own, "spread": [1.0, 2]}) for own in ([0.0, 2], [1.0])]
    assert_one_run(js.concat(parts), whole)
    apart = [
        js.simulate(NOISE.replace(centre=own), steps=1, observe=VALUE, replicas=64, sweep={"spread": [1.0, 2]})
        for own in (0.0, 1.0, 2.0)
    ]
    assert_one_run(js.concat(apart), whole)
    xr.testing.assert_equal(js.concat([whole.sel(centre=[0, 1]), whole.sel(centre=2)]), whole)
    ragged = js.concat([parts[0], noise(sweep={"centre": [5.0], "spread": [1.0]}, replicas=8)])
    assert ragged["centre"].values.tolist() == [0, 0, 2, 2, 5]
    assert js.summarize(ragged)["ok"].values.tolist() == [64] * 4 + [8]


def test_other_seeds_follow():
    both = js.concat([noise(), noise(seed=1)])
    assert (both.sizes["replica"], both.attrs["seed"], js.doubts(both).empty) == (128, [0, 1], True)
    with pytest.raises(ValueError, match="share a seed"):
        js.concat([both, noise(seed=1)])
    with pytest.raises(ValueError, match="two hold replica 0"):
        js.concat([noise(), noise(seed=1), noise(seed=1)])


def test_a_replica_of_another_seed_has_one_number_at_all_points():
    both = js.concat([noise(seed=seed, sweep={"centre": [own]}) for seed in (0, 1) for own in (0.0, 1)])
    np.testing.assert_allclose(both["value"].diff("centre"), np.ones((1, 128)), atol=1e-5)


def test_other_code_is_refused_at_other_points_too():
    with pytest.raises(ValueError, match="compute different things"):
        js.concat(
            [
                noise(sweep={"centre": [0.0]}),
                noise(sweep={"centre": [1.0]}, observe={"value": js.Final(lambda state, output: state[0])}),
            ]
        )


def test_runs_of_other_lengths_that_xarray_has_joined_have_a_table():
    assert "1 or 2 steps" in js.table(xr.concat([noise(), noise(steps=2, seed=1)], "replica"))


def test_a_users_own_dimension_repeat_is_one_of_points():
    assert js.summarize(xr.concat([noise(), noise(seed=1)], "repeat"))["value"].dims == ("repeat",)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"replicas": range(60, 70)}, r"two hold replica 60.*range\(70"),
        ({"steps": 2, "seed": 1}, "differ in steps: 1 and 2"),
        ({"observe": "mean", "seed": 1}, "differ in variables"),
        ({"observe": {"value": js.Final(lambda state, output: state[0])}, "seed": 1}, "compute different things"),
    ],
)
def test_what_does_not_fit_is_refused(other, message):
    with pytest.raises(ValueError, match=message):
        js.concat([noise(), noise(**other)])


def test_xarrays_own_join_tells_ranges_apart():
    def kinds(second):
        return js.doubts(xr.concat([noise(), noise(replicas=second)], "replica"))["kind"].tolist()

    assert (kinds(range(64, 100)), kinds(range(40, 104))) == ([], ["not independent"])


@pytest.mark.medium
def test_a_checkpoint_takes_more_replicas_and_points(tmp_path, monkeypatch):
    def walks(biases, replicas, steps=128, **keywords):
        sizes = {"replicas": replicas, "steps": steps, "burn_in": 0}
        return js.simulate(WALK, sweep={"bias": biases}, observe="mean", **sizes, **keywords)

    walks([0.5, 0.7], range(8, 24), checkpoint=tmp_path)
    work = []
    with monkeypatch.context() as patch:
        watching_tiles(patch, "advance", lambda tile, steps: work.append(tile.inputs.by_replica[0]))
        grown = walks([0.1, 0.7, 0.5], range(8, 24), checkpoint=tmp_path)
    assert {float(own) for tile in work for own in tile} == {float(np.float32(0.1))}
    xr.testing.assert_equal(grown, walks([0.1, 0.7, 0.5], range(8, 24)))
    for _ in range(2):
        xr.testing.assert_equal(
            walks([0.5, 0.1, 0.7, 0.9], 40, 256, checkpoint=tmp_path), walks([0.5, 0.1, 0.7, 0.9], 40, 256)
        )
    with pytest.raises(ValueError, match="another run"):
        walks([0.5, 0.1], 40, 256, checkpoint=tmp_path)
    with pytest.raises(ValueError, match="seed 0, not 1"):
        walks([0.5, 0.1, 0.7, 0.9], 80, 256, checkpoint=tmp_path, seed=1)


@pytest.mark.medium
def test_each_point_gets_the_replicas_that_its_target_needs(tmp_path):
    call = {"sweep": {"spread": [0.0, 1, 4]}, "target_error": {"value": 0.15}}
    runs = noise(**call, checkpoint=tmp_path)
    summary = js.summarize(runs)
    assert (summary["value_stderr"] <= 0.15).all()
    assert js.doubts(runs).empty
    assert summary["ok"][0] == 64 < summary["ok"][1] < 200
    assert 600 < summary["ok"][2] < 1300
    whole = noise(sweep=call["sweep"], replicas=runs.sizes["replica"])
    xr.testing.assert_allclose(runs["value"], whole["value"].where(runs["status"] == "ok"), atol=1e-5)
    xr.testing.assert_equal(noise(**call, checkpoint=tmp_path), runs)
    js.save(runs, tmp_path / "runs.nc")
    assert js.table(js.load(tmp_path / "runs.nc")) == js.table(runs)
    assert "up to" in js.table(summary)


def test_a_target_that_is_missed_is_a_doubt():
    with pytest.warns(js.DoubtWarning, match="After 128 replicas its error is"):
        runs = noise(sweep={"spread": [0.0, 9]}, target_error={"value": 0.2}, max_replicas=128)
    assert js.doubts(runs)["point"].tolist() == [{"spread": 9}]
    with pytest.raises(ValueError, match="did you mean 'value'"):
        noise(target_error={"valeu": 1})


def walk(start=None, model=WALK, **keywords):
    more = {"replicas": 32} if start is None else {"initial_states": start}
    return js.simulate(model, steps=64, observe="final_state", **more | keywords)


def test_a_run_goes_on_with_fresh_noise(tmp_path):
    start = js.simulate(WALK.replace(bias=0.0), steps=64, replicas=32, observe="final_state")["final_state"]
    js.save(first := walk(), tmp_path / "first.nc")
    third = walk(second := walk(js.load(tmp_path / "first.nc")))
    moves = np.diff([start, first["final_state"], second["final_state"], third["final_state"]], axis=0)
    assert (abs(moves - 32) < 20).all()
    assert (np.abs(np.corrcoef(moves)[np.triu_indices(3, 1)]) < 0.6).all()
    assert "not independent" not in set(js.doubts(third)["kind"])
    assert walk(first, repeats=2)["final_state"].diff("repeat").any()


def test_a_run_goes_on_under_its_own_seed_and_numbers():
    first = walk(seed=5)
    whole = walk(first)
    xr.testing.assert_equal(walk(first.isel(replica=slice(1, None, 2))), whole.isel(replica=slice(1, None, 2)))
    assert js.concat([whole, walk(walk(seed=6))]).attrs["seed"] == [5, 6]
    with pytest.raises(ValueError, match="the same states"):
        js.concat([whole, walk(first, seed=6)])


def test_no_parameter_is_lost_on_the_way(tmp_path):
    first = noise(sweep=[{"centre": 1.0}, {"centre": 2.0}], observe="final_state")
    later = noise(initial_states=first, sweep={"spread": [0.0, 1]}, checkpoint=tmp_path)
    assert (later["centre"].values.tolist(), later["spread"].values.tolist()) == ([1, 1, 2, 2], [0, 1, 0, 1])
    np.testing.assert_allclose(later["value"][2], first["final_state_0"][1] + 2, atol=1e-6)
    with pytest.raises(ValueError, match="another run"):
        noise(initial_states=first, sweep={"spread": [0.0, 1, 2]}, checkpoint=tmp_path)
    with pytest.raises(ValueError, match="would go unused"):
        js.simulate(NOISE.replace(centre=5.0), initial_states=first)


def test_each_point_goes_on_from_its_own_states():
    first = walk(sweep={"bias": [0.0, 1]})
    ends = first["final_state"].values
    for sweep, expected in [
        (None, ends + np.array([[0], [64]])),
        ({"bias": [1.0, 0]}, ends[::-1] + np.array([[64], [0]])),
        ({"bias": [2.0, -1]}, ends + np.array([[64], [0]])),
    ]:
        np.testing.assert_array_equal(walk(first, sweep=sweep)["final_state"], expected)
    np.testing.assert_array_equal(walk(first.sel(bias=1), sweep={"bias": [0.0, -1]})["final_state"], ends[[1, 1]])
    with pytest.raises(ValueError, match="3 values, and initial_states 2 others"):
        walk(first, sweep={"bias": [0.1, 0.2, 0.3]})


@pytest.mark.medium
def test_states_of_any_form_go_on():
    def start(key, size):
        return {"z": jnp.ones(size, complex), "n": jnp.zeros(size, jnp.int32), "key": key, "up": True}

    model = js.Map(lambda own, size: own | {"z": 1j * own["z"], "n": own["n"] + 1}, start, {"size": 1})
    call = {"observe": "final_state", "check": False}
    first = js.simulate(model, steps=1, replicas=2, sweep={"size": [1, 3]}, **call)
    whole = js.simulate(model, steps=2, replicas=2, sweep={"size": [1, 3]}, **call)
    xr.testing.assert_equal(js.simulate(model, steps=1, initial_states=first, **call), whole)
    with pytest.raises(ValueError, match="does not have the shape"):
        js.simulate(model, initial_states=first, sweep={"size": [2, 4]})
    with pytest.raises(ValueError, match="observed 'final_state'"):
        js.simulate(DECAY, initial_states=noise())


@pytest.mark.slow
def test_the_other_drivers_grow_too(tmp_path):
    table, henon = js.models.DecisionTable(4, 0.0), js.models.Henon()
    js.find_cycles(table, replicas=10, checkpoint=tmp_path)
    whole = js.find_cycles(table, replicas=30)
    xr.testing.assert_equal(js.find_cycles(table, replicas=30, checkpoint=tmp_path), whole)
    xr.testing.assert_equal(js.concat([js.find_cycles(table, replicas=own) for own in (10, range(10, 30))]), whole)
    chaos = js.lyapunov_spectrum(
        henon, steps=500, replicas=16, sweep=[{"a": 1.4, "b": 0.3}], target_error={"exponents": 1e-3}
    )
    assert (js.summarize(chaos)["exponents_stderr"] < 1e-3).all()
    assert chaos.sizes["replica"] > 16
    ends = js.simulate(henon, replicas=8, observe="final_state")
    windows = js.finite_time_exponents(henon, initial_states=ends, repeats=2, steps=500)
    assert js.plot.finite_time_exponents(windows).axes
    assert abs(js.summarize(windows)["exponents"][0] - 0.42) < 0.02


def test_the_legs_of_a_loop_join_into_a_sweep():
    adding, legs = js.Map(lambda x, h: x + h, lambda key: 0.0, {"h": 0.0}), [None]
    for h in (1.0, 2.0, 3.0):
        legs += [js.simulate(adding.replace(h=h), initial_states=legs[-1], replicas=2, steps=1, observe="final_state")]
    assert js.summarize(js.concat(legs[1:]))["final_state"].values.tolist() == [1, 3, 6]
