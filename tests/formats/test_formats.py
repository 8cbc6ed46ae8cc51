"""Files that earlier versions wrote, which must open whole for ever. Never write one of them again."""

import shutil
from pathlib import Path

import pytest
import xarray as xr

import jaxsim as js
from jaxsim.engine.batch import Batch

HERE = Path(__file__).parent

CALLS = {
    "simulate": lambda steps, **rest: js.simulate(
        js.models.DecisionTable(4), replicas=2, steps=steps, burn_in=10, sweep={"flip_probability": [0.3, 0.7]},
        observe=["observer_success", "trace"], **rest,
    ),
    "lyapunov": lambda steps, **rest: js.lyapunov_spectrum(
        js.models.Henon(a=0.5), replicas=2, steps=steps, burn_in=50, **rest
    ),
    "cycles": lambda steps, **rest: js.find_cycles(js.models.DecisionTable(6), replicas=2, steps=2 * steps, **rest),
}  # fmt: skip
"""The samples of format 1 are these calls with 128 steps."""


@pytest.mark.filterwarnings("ignore:the checkpoint .* was made with")
@pytest.mark.parametrize("name", CALLS)
def test_format_1(name, tmp_path, monkeypatch):
    stored, copy = js.load(HERE / f"{name}-1.nc"), shutil.copytree(HERE / f"{name}-1", tmp_path / "copy")
    assert stored.attrs["format"] == 1
    assert "2 replicas" in js.table(stored)
    with monkeypatch.context() as patch:
        patch.setattr(Batch, "advance", lambda *_: pytest.fail("the checkpoint's work was done again"))
        xr.testing.assert_allclose(CALLS[name](128, checkpoint=copy)[list(stored)], stored)
    xr.testing.assert_allclose(CALLS[name](400, checkpoint=copy), CALLS[name](400), rtol=1e-4)


@pytest.mark.parametrize(
    ("name", "variable", "shape", "text"),
    [
        ("covariant", "vectors", (2, 8, 2, 2), "2 replicas, 8 steps"),
        ("game", "row_histogram", (2, 2), "duality_gap"),
        ("predict", "guessing_high", (2,), "200 bits"),
    ],
)
def test_other_results_of_format_1(name, variable, shape, text):
    stored = js.load(HERE / f"{name}-1.nc")
    assert stored[variable].shape == shape
    assert stored[variable].notnull().all()
    assert text in js.table(stored)
