import sys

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
