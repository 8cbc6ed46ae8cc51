"""A run goes on to more steps, more substeps and more replicas, and a replica still depends on its number alone."""

import io
import json

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxsim as js
from jaxsim.execute.machine import Machine
from jaxsim.run import progress
from tests.support import watching_tiles

RELAXING = js.Flow(lambda x, rate: rate * (1 - x), lambda key: 9 + jax.random.normal(key), {"rate": 1.0}, dt=0.1)
RATES = {"rate": [0.0, 0.01, 25.0]}
"""The first guess suits the first. The second needs a longer run, and the third finer steps."""


def relax(**keywords):
    return js.simulate(RELAXING, **{"sweep": RATES, "observe": ["mean", {"first": js.Trace(every=5000)}]} | keywords)


@pytest.fixture(scope="module")
def whole():
    return relax()


def test_each_point_gets_what_it_needs_and_no_more(whole):
    plain, slow, fast = (row for _, row in js.chosen(whole).iterrows())
    assert (plain["burn_in"], plain["steps"], plain["substeps"]) == (0, 10_000, 1)
    assert slow["burn_in"] >= 10_000
    assert slow["substeps"] == 1 < fast["substeps"]
    np.testing.assert_allclose(js.summarize(whole)["mean"][1:], 1, rtol=1e-2)
    assert js.doubts(whole).empty


def test_a_trace_keeps_counting_from_the_start(whole):
    start = relax(steps=10_000, burn_in=0, sweep={"rate": [0.01]}, check=False)
    np.testing.assert_allclose(whole["first"].sel(rate=[0.01]), start["first"], rtol=1e-12)


def test_what_the_caller_has_set_is_kept():
    runs = js.simulate(RELAXING.replace(substeps=1), sweep=RATES, observe="mean", steps=500, burn_in=3)
    assert js.chosen(runs).drop(columns="rate").values.tolist() == [[3, 500, 1]] * 3
    assert "not converged" in set(js.doubts(runs)["kind"])
    assert js.chosen(relax(check=False)).drop(columns="rate").values.tolist() == [[0, 10_000, 1]] * 3


@pytest.mark.medium
def test_parts_choose_alike_and_join(whole):
    by_replicas = js.concat([relax(replicas=3), relax(replicas=range(3, 256))])
    by_points = js.concat([relax(sweep={"rate": [rate]}) for rate in RATES["rate"]])
    for joined in (by_replicas, by_points.sel(rate=RATES["rate"])):
        xr.testing.assert_allclose(joined, whole, rtol=1e-12)
        pd.testing.assert_frame_equal(js.chosen(joined), js.chosen(whole))


@pytest.mark.medium
def test_all_rounds_resume_from_a_checkpoint(whole, tmp_path, monkeypatch):
    xr.testing.assert_equal(relax(checkpoint=tmp_path), whole)
    taken = []
    watching_tiles(monkeypatch, "advance", lambda tile, steps: taken.append(steps))
    xr.testing.assert_identical(relax(checkpoint=tmp_path), whole)
    assert max(taken) < 64  # A checkpoint holds whole chunks.


def test_a_checkpoint_keeps_its_precision(tmp_path):
    sizes = {"steps": 64, "burn_in": 0, "replicas": 2, "observe": "mean", "checkpoint": tmp_path}
    js.simulate(js.models.Henon(), dtype="float32", **sizes)
    assert js.simulate(js.models.Henon(), **sizes | {"steps": 128}).attrs["dtype"] == "float32"


@pytest.mark.medium
def test_further_replicas_take_the_chosen_setting():
    noisy = js.Map(lambda x, key: 0.999 * x + 0.05 * jax.random.normal(key), lambda key: 30.0)
    grown = js.simulate(noisy, observe="mean", target_error={"mean": 0.015})
    assert grown.sizes["replica"] > 256
    assert grown.attrs["burn_in"] >= 11_000
    xr.testing.assert_allclose(grown, js.simulate(noisy, observe="mean", replicas=grown.sizes["replica"]), rtol=1e-9)


def test_the_choices_reach_files_and_tables(whole, tmp_path):
    js.save(whole, tmp_path / "runs.nc")
    chosen = js.chosen(whole)
    pd.testing.assert_frame_equal(js.chosen(js.load(tmp_path / "runs.nc")), chosen)
    assert f"after a burn-in of {chosen['burn_in'][1]}" in js.table(whole, names="mean")
    listed = pd.read_csv(io.StringIO(js.table(whole, names="mean", format="csv")))
    assert listed["substeps"].tolist() == chosen["substeps"].tolist()
    assert len(json.loads(whole.attrs["chosen"])) == 2


def test_the_bar_counts_the_further_work(monkeypatch):
    ends = []
    monkeypatch.setattr(progress.Progress, "__exit__", lambda self, *_: ends.append((self._done, self._bar.total)))
    js.simulate(RELAXING.replace(rate=0.01), observe="mean", progress=False)
    ((done, total),) = ends
    assert done == total >= 5 * 256 * 11_000


@pytest.mark.parametrize(("keywords", "lines"), [({}, 1), ({"dtype": "float64"}, 0), ({"progress": False}, 0)])
def test_a_long_run_on_a_slow_gpu_says_once_what_float32_would_gain(keywords, lines, monkeypatch, capsys):
    monkeypatch.setattr(Machine, "float64_slowdown", lambda self: 32)
    monkeypatch.setattr(progress, "LONG_SECONDS", 0)
    js.simulate(RELAXING.replace(rate=0.01), observe="mean", **keywords)
    assert capsys.readouterr().err.count('32 times faster with dtype="float32"') == lines
