"""Settings for the tests and the doctests."""

import gc
import importlib.metadata
import os
import socket

import hypothesis
import matplotlib.pyplot as plt
import pytest

# Through the environment, so that it holds in the engine's threads too.
os.environ["JAX_NUMPY_RANK_PROMOTION"] = "raise"
# The tests already use every core, and tracing makes millions of objects that JAX's caches keep.
# Most programs are compiled once, so keeping them would only cost time.
os.environ.setdefault("JAX_ENABLE_COMPILATION_CACHE", "false")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(50_000, 20, 100)
plt.switch_backend("agg")
hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
hypothesis.settings.load_profile("seeded")


def pytest_configure(config: pytest.Config) -> None:
    """Most tests do little but compile, so they ask XLA for less effort. The `optimised` ones run what users get."""
    flags = "--xla_backend_optimization_level=0 --xla_llvm_disable_expensive_passes=true"
    if importlib.metadata.version("jaxlib").startswith("0.10."):  # XLA aborts on a flag that it does not know.
        flags += " --xla_cpu_use_fusion_emitters=false"
    hurried = "not slow" in config.option.markexpr or "not optimised" in config.option.markexpr
    os.environ.setdefault("XLA_FLAGS", f"--xla_cpu_parallel_codegen_split_count=1 {flags if hurried else ''}")
    # These options would raise the effort again. The slow tests keep them, to round as the processes that they start.
    if "not slow" in config.option.markexpr:
        importlib.import_module("jaxsim.execute.cpu").CpuScan.hurried = {}


@pytest.fixture(autouse=True, scope="session")
def own_cache_folder(tmp_path_factory: pytest.TempPathFactory) -> None:
    os.environ["XDG_CACHE_HOME"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(autouse=True)
def close_figures() -> object:
    yield
    plt.close("all")


@pytest.fixture
def address() -> str:
    """A free one on this machine, for a cluster's coordinator."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"127.0.0.1:{probe.getsockname()[1]}"
