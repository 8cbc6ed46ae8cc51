"""Listed points, derived parameters, shared compilations, and long sweeps."""

import json

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import jaxsim as js
from jaxsim.ensemble.plan import plan_run
from jaxsim.results.json import to_json
from tests.studies.models import NOISE, noise
from tests.support import as_on_a_gpu

GAME = js.models.StandardMinorityGame(11)
SHORT = {"replicas": 4, "steps": 200, "burn_in": 10}


def test_listed_points_are_those_of_the_grid():
    listed = noise(sweep=[{"centre": 1, "spread": 2.0}, {"spread": 1.0, "centre": 0}])
    grid = noise(sweep={"centre": [0, 1], "spread": [1, 2]})
    assert listed["value"].dims == ("point", "replica")
    np.testing.assert_array_equal(listed["value"], grid["value"].sel(centre=listed["centre"], spread=listed["spread"]))
    assert json.loads(to_json(listed, ""))["points"][0]["parameters"] == {"centre": 1, "spread": 2}


@pytest.mark.parametrize(
    ("model", "sweep", "message"),
    [
        (NOISE, [{"centre": 1}, {"spread": 1}], "the same parameters"),
        (NOISE, [{"centre": 1}, {"centre": 1.0}], "a point twice"),
        (NOISE, [1, 2], "list of dicts"),
        (NOISE, {"centre": np.arange(3000), "spread": np.arange(3000)}, "the limit is 4194304"),
        (GAME, {"alpha": [1], "patterns": [2]}, "alpha sets patterns"),
        (GAME, {"alpha": [0]}, "above 0"),
        (js.models.PerceptronMinorityGame(), {"alpha": [1]}, "unknown sweep parameter"),
    ],
)
def test_bad_sweeps(model, sweep, message):
    with pytest.raises((TypeError, ValueError), match=message):
        js.simulate(model, sweep=sweep)


def test_alpha_sets_the_nearest_number_of_patterns():
    assert GAME.replace(alpha=0.5, players=101).parameters()["patterns"] == 50
    assert GAME.replace(alpha=3, options=3, history="real").parameters()["patterns"] == 27
    mixed = js.models.MinorityGame([js.models.GrandCanonicalPlayers(30), js.models.TablePlayers(20, tables=1)])
    assert [own.patterns for own in mixed.replace(alpha=0.2).populations] == [10, 10]


@pytest.mark.medium
def test_a_sweep_over_alpha_compiles_once_and_keeps_each_replicas_bits():
    sweep, names = {"alpha": [0.1, 0.5, 9]}, ["mean_square", "trace", "antipersistence", "information"]
    assert len(plan_run(GAME, 1, {"sweep": sweep | {"players": [11, 21]}}, padding=True).groups) == 2
    runs = js.simulate(GAME, sweep=sweep, observe=names, **SHORT)
    assert runs["patterns"].values.tolist() == [1, 6, 99]
    np.testing.assert_allclose(runs["actual_alpha"], runs["patterns"] / 11)
    for alpha in sweep["alpha"]:
        alone = js.simulate(GAME.replace(alpha=alpha), observe=names, **SHORT)
        np.testing.assert_array_equal(alone["trace"], runs["trace"].sel(alpha=alpha))
        xr.testing.assert_allclose(alone, runs.sel(alpha=alpha, drop=True), rtol=1e-5)
    assert json.loads(to_json(runs, "", ["mean_square"]))["points"][1]["parameters"]["alpha"] == 6 / 11
    assert "0.54545455" in js.table(runs, names=["mean_square"])
    assert "alpha = 0.54545455" in js.table(runs.sel(alpha=0.5))


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["kernel", "gpu"])
def test_so_it_does_on_the_other_back_ends(engine):
    call = SHORT | {"sweep": {"patterns": [3, 20]}, "observe": ["trace"]}
    plain = js.simulate(GAME, **call | {"observe": ["trace", "final_state"]}, engine="scan")
    if engine == "kernel":
        runs = js.simulate(GAME, **call, engine="kernel")
    else:
        with as_on_a_gpu():
            runs = js.simulate(GAME, **call, engine="scan")
    xr.testing.assert_equal(runs["trace"], plain["trace"])
    assert plain["final_state_populations_tables_tables_value"][0, 0].isnull().any()


class Scaled(js.Model):
    a: float
    b: float
    product: float
    sign: int

    def __init__(self, a=1.0, b=1.0):
        self.a, self.b, self.product, self.sign = a, b, a * b, 1

    def init(self, key):
        return 0.0

    def step(self, state, key):
        return state, self.sign * self.product


class Branching(Scaled):
    def __init__(self, a=1.0, b=1.0):
        self.a, self.b, self.product, self.sign = a, b, a * b, -1 if a == 17 else 1


@pytest.mark.parametrize("kind", [Scaled, Branching])
def test_a_long_sweep_builds_the_models_that_a_short_one_would(kind):
    sweep = {"a": np.arange(40.0), "b": np.arange(30.0)}
    runs = js.simulate(kind(), sweep=sweep, replicas=1, steps=1, observe="mean")["mean"].squeeze()
    xr.testing.assert_equal(
        runs, (runs["a"] * runs["b"] * xr.where((runs["a"] == 17) & (kind is Branching), -1, 1)).transpose("a", "b")
    )


def test_the_ends_of_a_long_sweep_are_checked_and_may_have_another_form():
    table = js.models.DecisionTable(3)
    groups = plan_run(table, 1, {"sweep": {"flip_probability": np.linspace(0, 1, 200_001)}}).groups
    assert [(len(own.points), own.model.noisy) for own in groups] == [(2, False), (199_999, True)]
    with pytest.raises(ValueError, match="from 0 to 1"):
        plan_run(table, 1, {"sweep": {"flip_probability": np.linspace(0, 1.001, 200_001)}})
    with pytest.raises(ValueError, match="built one by one"):
        plan_run(Branching(), 1, {"sweep": {"a": np.arange(200_000.0)}})


@pytest.mark.slow
def test_a_million_points():
    flow = js.Flow(lambda x, rate: rate * jnp.ones_like(x), lambda key: 0.0, {"rate": 1.0}, dt=0.5)
    sweep = {"rate": np.linspace(1, 2, 1000), "dt": np.linspace(1, 2, 1000)}
    runs = js.simulate(flow, sweep=sweep, replicas=1, steps=1, observe="final_state")
    np.testing.assert_allclose(runs["final_state"][..., 0], np.outer(*sweep.values()), rtol=1e-6)
    assert "999,900 more points" in js.table(runs)
