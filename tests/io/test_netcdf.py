import errno

import pytest
import xarray as xr

import jaxsim as js


@pytest.fixture(scope="module")
def chaos():
    return js.lyapunov_spectrum(js.models.Henon(), replicas=3, steps=20, sweep={"a": [1.4, 9]}, seed=2**63 - 1)


def test_results_and_summaries_come_back_whole(chaos, tmp_path):
    for result in (chaos, js.summarize(chaos)):
        js.save(result, tmp_path / "é.nc")
        xr.testing.assert_identical(js.load(tmp_path / "é.nc"), result)
        xr.testing.assert_identical(xr.load_dataset(tmp_path / "é.nc"), result)
        assert js.table(js.load(tmp_path / "é.nc")) == js.table(chaos)


def test_a_full_disk_keeps_the_earlier_file(chaos, tmp_path, monkeypatch):
    def fail(self, path, engine):
        path.write_text("half")
        raise OSError(errno.ENOSPC, "full")

    (tmp_path / "a.nc").write_text("earlier")
    monkeypatch.setattr(xr.Dataset, "to_netcdf", fail)
    with pytest.raises(OSError, match=r"cannot write .*a\.nc.*No space"):
        js.save(chaos, tmp_path / "a.nc")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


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
