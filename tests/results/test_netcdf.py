import json
import sys

import numpy as np
import pytest
import xarray as xr

import jaxsim as js
from tests.support import ended, python


@pytest.fixture(scope="module")
def chaos():
    return js.lyapunov_spectrum(js.models.Henon(), replicas=3, steps=20, sweep={"a": [1.4, 9]}, seed=2**63 - 1)


def test_results_and_summaries_come_back_whole(chaos, tmp_path):
    for result in (chaos, js.summarize(chaos)):
        js.save(result, tmp_path / "é.nc")
        xr.testing.assert_identical(js.load(tmp_path / "é.nc"), result)
        xr.testing.assert_identical(xr.load_dataset(tmp_path / "é.nc"), result)
        assert js.table(js.load(tmp_path / "é.nc")) == js.table(chaos)


def test_files_that_cannot_be_read_say_why(chaos, tmp_path):
    path = tmp_path / "a.nc"
    with pytest.raises(FileNotFoundError, match="no file"):
        js.load(path)
    js.save(chaos.assign_attrs(format=99), path)
    with pytest.raises(ValueError, match="format 99"):
        js.load(path)
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(ValueError, match="damaged"):
        js.load(path)
    js.save(xr.Dataset({"x": 1}), path)
    with pytest.raises(ValueError, match="not a result of jaxsim"):
        js.load(path)


@pytest.mark.medium
@pytest.mark.skipif(sys.platform == "win32", reason="it limits the size of files")
def test_a_failed_write_keeps_the_earlier_file_and_the_process(tmp_path):
    (tmp_path / "result.nc").write_text("earlier")
    program = (
        "import resource, sys, jaxsim as js, xarray as xr; save = js.save\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))\n"
        "try: save(xr.Dataset({'x': ('i', range(9999))}), sys.argv[1])\n"
        "except OSError as error: print(error)"
    )
    assert "cannot write" in ended(python("-B", "-c", program, tmp_path / "result.nc"))[0]
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


def test_any_attribute_is_saved(chaos, tmp_path):
    own = {"published": True, "grant": None, "team": {"a": [1, 2]}, "sizes": [1, 2.5], "mixed": [1, "a"], "big": 10**30}
    js.save(chaos.assign_attrs(own), tmp_path / "a.nc")
    found = js.load(tmp_path / "a.nc").attrs
    assert found["sizes"].tolist() == own.pop("sizes")
    assert {name: json.loads(found[name]) for name in own} == own


@pytest.mark.parametrize(("name", "values"), [("m/s", 1.0), ("odd", ("side", np.array([{}, 1], object)))])
def test_a_variable_that_cannot_be_saved_is_named(chaos, tmp_path, name, values):
    with pytest.raises(ValueError, match=name):
        js.save(chaos.assign({name: values}), tmp_path / "a.nc")


@pytest.mark.parametrize("dims", ["m/s", {"T": np.ones((2, 2))}])
def test_an_axis_that_could_not_be_saved_is_refused_at_once(dims):
    with pytest.raises(ValueError, match=r"m/s|of T"):
        js.Mean(dims=dims)


@pytest.mark.filterwarnings("error")
def test_a_users_names_and_labels_reach_a_csv_table_whole():
    observe = {"doubts": js.Mean(dims={"T": np.array([0.5, 2.0])})}
    runs = js.simulate(js.models.Henon(), replicas=2, steps=1, check=False, observe=observe)
    names = js.table(runs, format="csv").splitlines()[0].split(",")
    assert (runs["T"].values.tolist(), len(names)) == ([0.5, 2.0], len(set(names)))
