"""The analysis that docs/architecture.md shows has all that the engine offers."""

import re
from pathlib import Path

import jax
import numpy as np
import pytest
import xarray as xr

import jaxsim as js
from tests.kernel.emulation import on_an_emulated_gpu
from tests.support import ended, python, watching_tiles

PAGE = (Path(__file__).parents[2] / "docs/architecture.md").read_text("utf-8")
SOURCE = re.search(r"(?s)```python\n(.*?)\nprint\(", PAGE)[1]
exec(SOURCE, names := {"__name__": __name__})

SHRINKING = js.Map(lambda x, key, a: a * x + jax.random.normal(key), jax.random.normal, {"a": 0.5})


def damage(steps=200, **keywords):
    return names["damage"](SHRINKING, 1.0, steps, replicas=6, sweep={"a": [0.99, 1.0]}, burn_in=0, **keywords)


def assert_right(result, steps=200):
    """The twins have the same noise, so their distance is a^t."""
    exact = (np.array([[0.99], [1]]) ** np.arange(1, steps + 1)).mean(1)
    np.testing.assert_allclose(result["distance"], np.broadcast_to(exact[:, None], (2, 6)), rtol=1e-10)


@pytest.mark.parametrize("engine", ["scan", "kernel"])
def test_it_runs_on_both_engines_and_its_convergence_is_tested(engine):
    assert_right(result := damage(engine=engine))
    assert result.attrs["engine"] == engine
    assert js.doubts(result)[["kind", "variable", "point"]].values.tolist() == [
        ["not converged", "distance", {"a": 0.99}]
    ]


def test_it_goes_on_from_a_checkpoint_and_refuses_another_size(tmp_path, monkeypatch):
    damage(steps=128, checkpoint=tmp_path)
    whole, starts = damage(), []
    watching_tiles(monkeypatch, "advance", lambda tile, steps: starts.append(tile.taken))
    xr.testing.assert_equal(damage(checkpoint=tmp_path), whole)
    assert min(starts) == 128
    with pytest.raises(ValueError, match="another run: it has the program"):
        names["damage"](SHRINKING, 2.0, 200, replicas=6, sweep={"a": [0.99, 1.0]}, burn_in=0, checkpoint=tmp_path)


@pytest.mark.slow
def test_it_runs_as_a_gpus_kernel():
    with on_an_emulated_gpu():
        assert_right(damage(engine="kernel"))


ON_SEVERAL = """
from tests.engine.test_new_analysis import *
used = set()
watching_tiles(pytest.MonkeyPatch(), "finish", lambda tile: used.add(tile.device))
for engine in "scan", "kernel":
    assert_right(damage(engine=engine))
print(len(used))
"""


@pytest.mark.slow
def test_it_runs_on_several_devices():
    assert ended(python("-c", ON_SEVERAL, JAX_NUM_CPU_DEVICES="3", JAX_PLATFORMS="cpu"))[0] == "3\n"
