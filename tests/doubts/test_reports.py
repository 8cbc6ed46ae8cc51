"""Doubts reach every form of a result."""

import json
from pathlib import Path

import numpy as np
import pytest

import jaxsim as js
from jaxsim.cli import main
from jaxsim.results.waiting import mean_wait
from tests.doubts.systems import WELL


@pytest.mark.medium
def test_files_tables_and_plots_show_them(tmp_path):
    runs = js.simulate(WELL, replicas=64, steps=1000, burn_in=200, sweep={"depth": [-1.0, 1.0]})
    js.save(runs, tmp_path / "runs.nc")
    for result in (runs, js.load(tmp_path / "runs.nc"), js.summarize(runs)):
        assert js.doubts(result)[["point", "kind"]].values.tolist() == [[{"depth": 1.0}, "not alike"]]
        assert "! Not alike (mean at depth = 1)" in js.table(result)
        assert "Not alike (mean at depth = 1)" in js.plot.observables(result).get_supxlabel()
    assert js.doubts(runs.sel(depth=[-1.0])).empty
    assert "Doubts" not in js.table(runs.sel(depth=[-1.0]))


def test_the_command_line_shows_them(capsys):
    words = "run henon --a 0.36 --replicas 8 --steps 100 --burn-in 0 --observe mean_square --json".split()  # noqa: SIM905
    assert main(words) == 0
    out, err = capsys.readouterr()
    (doubt,) = json.loads(out)["doubts"]
    assert (doubt["kind"], doubt["variable"], doubt["point"]) == ("not converged", "mean_square", {})
    assert doubt["advice"] in err
    assert main([*words, "--no-check"]) == 0
    out, err = capsys.readouterr()
    assert ([own["kind"] for own in json.loads(out)["doubts"]], err) == (["unchecked"], "")


def test_an_old_result_is_unchecked():
    old = js.load(Path(__file__).parents[1] / "formats/simulate-1.nc")
    assert list(js.doubts(old)["kind"]) == ["unchecked"]
    assert "Unchecked" in js.table(old)
    assert issubclass(js.RoundingWarning, js.DoubtWarning)


@pytest.mark.parametrize(("delay", "end"), [(0, 150), (200, 500)])
def test_a_censored_mean_takes_its_tail_from_the_data(delay, end):
    times = np.ceil(delay + np.random.default_rng(0).exponential(100, (400, 500)))
    terms, doubts = zip(*(mean_wait(np.minimum(own, end), own <= end) for own in times), strict=True)
    means, errors = np.mean(terms, 1), np.std(terms, 1) / 499**0.5
    assert 0.92 < np.mean(abs(np.array(means) - delay - 100.5) < 2 * np.array(errors)) < 0.98
    assert np.mean(list(map(bool, doubts))) <= 0.01


def test_a_tail_that_is_not_seen_gives_a_bound():
    times = np.ceil(np.random.default_rng(0).gamma(5, 100, 2000))
    waiting = mean_wait(np.minimum(times, 300), times <= 300)
    assert f"at least {np.minimum(times, 300).mean():.4g}" in waiting.doubt
