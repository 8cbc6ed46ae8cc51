"""Files that earlier versions wrote, which must open whole for ever. Never write one of them again."""

import json
import shutil
from pathlib import Path

import pytest
import xarray as xr

import jaxsim as js
from jaxsim.execute import cpu
from jaxsim.execute.tile import Tile
from jaxsim.run import blocks
from tests.formats import calls
from tests.support import as_on_a_gpu, slow_among, watching_tiles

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


@pytest.mark.medium
@pytest.mark.filterwarnings("ignore:the checkpoint .* was made with")
@pytest.mark.parametrize("name", CALLS)
def test_format_1(name, tmp_path, monkeypatch):
    stored, copy = js.load(HERE / f"{name}-1.nc"), shutil.copytree(HERE / f"{name}-1", tmp_path / "copy")
    assert (xr.load_dataset(HERE / f"{name}-1.nc").attrs["format"], stored.attrs["format"]) == (1, 2)
    assert "2 replicas" in js.table(stored)
    with monkeypatch.context() as patch:
        patch.setattr(Tile, "advance", lambda *_: pytest.fail("the checkpoint's work was done again"))
        xr.testing.assert_allclose(CALLS[name](128, checkpoint=copy)[list(stored)], stored)
    # The estimate `end_term` reads the sums at earlier steps, which format 1 did not keep.
    resumed, whole = (
        CALLS[name](400, checkpoint=own, dtype=dtype).drop_vars("end_term", errors="ignore")
        for own, dtype in [(copy, None), (None, "float32")]
    )
    xr.testing.assert_allclose(resumed, whole, rtol=1e-4)


@pytest.mark.medium
@pytest.mark.filterwarnings("ignore:the checkpoint .* was made with")
def test_format_1_takes_more_points(tmp_path, monkeypatch):
    def grown(**keywords):
        call = {"replicas": 2, "steps": 128, "burn_in": 10, "observe": ["observer_success", "trace"]}
        return js.simulate(js.models.DecisionTable(4), sweep={"flip_probability": [0.1, 0.3, 0.7]}, **call | keywords)

    copy, whole, work = shutil.copytree(HERE / "simulate-1", tmp_path / "copy"), grown(), []
    watching_tiles(monkeypatch, "advance", lambda tile, steps: work.append(tile.inputs.by_replica[0]))
    xr.testing.assert_equal(grown(checkpoint=copy), whole)
    assert {round(float(own), 3) for tile in work for own in tile} == {0.1}
    xr.testing.assert_equal(grown(checkpoint=copy, replicas=3), grown(replicas=3))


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


STORED = [f"08e80f9/{name}" for name in calls.CALLS] + [f"f8fbf40/{name}" for name in calls.SINCE_F8FBF40]
SIZED_FOR_ITS_STEPS = "covariant", "flow", "alignment", "diagram", "attractors"


@pytest.mark.medium
@pytest.mark.filterwarnings("ignore:the checkpoint .* was made with")
@pytest.mark.parametrize("sample", slow_among(STORED, {name for name in STORED if not name.endswith("/cbg")}))
def test_half_finished_checkpoints(sample, tmp_path, monkeypatch):
    """They give the release's own result, integers bit for bit, and lose none of their work. Then they are format 3."""
    name = sample.partition("/")[2]
    call, stored = calls.SINCE_F8FBF40[name], js.load(HERE / f"{sample}.nc")
    copy, work = shutil.copytree(HERE / sample, tmp_path / "copy"), []
    monkeypatch.setattr(cpu, "cores", lambda: 3)
    monkeypatch.setattr(blocks, "BLOCK_SECONDS", 1e-9)
    watching_tiles(
        monkeypatch, "advance", lambda tile, steps: work.append(steps * len(tile.rows) * (tile.share_complete() < 1))
    )
    as_then = {"dtype": "float32"} if stored.attrs["dtype"] == "float32" else {}
    assert_same(call(**as_then), stored)
    unbroken, work[:] = sum(work), []
    assert_same(call(checkpoint=copy), stored)
    assert 0 < sum(work) < 0.6 * unbroken
    # These two hold several checkpoints, of which a finished one has nothing to save.
    formats = {2, 3} if name in ("diagram", "attractors") else {3}
    assert {json.loads(file.read_text())["format"] for file in copy.rglob("checkpoint.json")} == formats
    if name not in SIZED_FOR_ITS_STEPS:
        steps = stored.attrs["steps"] + 200
        assert_same(call(steps, checkpoint=copy), call(steps, **as_then))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the checkpoint .* was made with")
@pytest.mark.parametrize("name", ["standard-mg", "spectrum", "cycles"])
def test_format_1_moves_to_a_gpu(name, tmp_path):
    with as_on_a_gpu():
        resumed = calls.CALLS[name](checkpoint=shutil.copytree(HERE / "08e80f9" / name, tmp_path / "copy"))
    assert_same(resumed, js.load(HERE / f"08e80f9/{name}.nc"))


def assert_same(ours, theirs):
    """Whole numbers must be equal. A covariant vector's `error` is rounding noise itself. `end_term` is newer."""
    ours, theirs = (own.drop_vars(["error", "end_term"], errors="ignore") for own in (ours, theirs))
    assert list(ours) == list(theirs)
    xr.testing.assert_allclose(ours, theirs, rtol=1e-5, atol=1e-6)
