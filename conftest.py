"""Settings for the tests and the doctests."""

import gc
import os

import hypothesis
import matplotlib.pyplot as plt
import pytest

# Through the environment, so that it holds in the engine's threads too.
os.environ["JAX_NUMPY_RANK_PROMOTION"] = "raise"
# The tests already use every core, and tracing makes millions of objects that JAX's caches keep.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(50_000, 20, 100)
plt.switch_backend("agg")
hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def own_cache_folder(tmp_path_factory: pytest.TempPathFactory) -> None:
    os.environ["XDG_CACHE_HOME"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(autouse=True)
def close_figures() -> object:
    yield
    plt.close("all")
