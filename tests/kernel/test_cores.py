"""Several cores take one large replica, and no bit of a result depends on how many."""

import contextlib
import itertools
import threading

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import jaxsim as js
from jaxsim.compiler.layouts import for_cpu
from jaxsim.execute import cpu
from jaxsim.execute.kernel import clang, helpers
from tests.kernel.emulation import H100, on_an_emulated_gpu
from tests.kernel.layouts import SEVERAL_CORES, traced

pytestmark = pytest.mark.skipif(jax.default_backend() != "cpu", reason="the drivers must run on the CPU")

TENT = js.Map(lambda x: jnp.where(x < 0.25, 4 * x, (1 - x) / 0.75), jax.random.uniform)


def cloned(population, replicas=1):
    keywords = {"population": population, "replicas": replicas, "steps": 300, "burn_in": 40, "noise": 1e-4}
    return js.large_deviations(TENT, "exponent", tilt=2.0, check=False, **keywords)


@pytest.fixture
def launches(monkeypatch):
    """The cores of each launch, in a list that grows."""
    found = []
    monkeypatch.setattr(clang, "helping", lambda help_, cores: found.append(cores) or helpers.helping(help_, cores))
    return found


@pytest.mark.medium
def test_a_large_population_gets_all_cores_and_the_same_bits(launches, monkeypatch):
    runs = []
    for cores in 1, 2, 7:
        monkeypatch.setattr(cpu, "cores", lambda cores=cores: cores)
        launches.clear()
        runs.append(cloned(20_001))
        assert set(launches) == {cores}
        xr.testing.assert_equal(runs[-1], runs[0])
    assert runs[0]["generating_function"].item() == pytest.approx(np.log(4 + 4 / 3), abs=0.01)


@pytest.mark.medium
def test_a_few_populations_share_the_cores(launches, monkeypatch):
    monkeypatch.setattr(cpu, "cores", lambda: 7)
    first_two, together = itertools.count(), threading.Barrier(2, timeout=60)
    record = clang.helping

    def in_step(help_, cores):
        if next(first_two) < 2:
            together.wait()
        return record(help_, cores)

    monkeypatch.setattr(clang, "helping", in_step)
    cloned(20_001, replicas=2)
    assert sorted(launches[:2]) == [3, 4]


def test_a_small_replica_keeps_to_one_core(launches):
    js.simulate(js.models.ConfusedSequenceGenerator(200), replicas=1, steps=50, check=False)
    assert set(launches) == {1}


def stirred(x):
    def step(_, x):
        return jnp.sin(jnp.roll(x, 77) + x.mean() + x.max()) * 1e-36  # Some of these are subnormal.

    return jax.lax.fori_loop(0, 3000, lambda turn, x: step(turn, x) * 3e36, x)


@pytest.mark.parametrize("helpers_come", [True, False], ids=["with helpers", "with helpers that never run"])
def test_thousands_of_deals_give_the_bits_of_one_core(helpers_come, monkeypatch):
    starts = np.random.default_rng(0).random((2, 1003), np.float32)
    trace, inputs = traced(stirred, [starts[0]])
    launcher = clang.CpuLauncher(for_cpu(trace, inputs, SEVERAL_CORES), inputs)
    if not helpers_come:
        monkeypatch.setattr(clang, "helping", lambda _, cores: helpers.helping(lambda hand: None, cores))
    alone, *shared = (launcher([starts], [np.zeros_like(starts)], 2, cores)[0] for cores in (1, 2, 5, 99))
    assert launcher.kernel.threads > 5
    assert alone.std() > 0.1
    np.testing.assert_array_equal(shared, [alone] * 3)


def test_helpers_end_with_a_launch_that_fails():
    before = threading.active_count()
    with contextlib.suppress(KeyboardInterrupt), helpers.helping(lambda hand: None, 4):
        assert threading.active_count() == before + 3
        raise KeyboardInterrupt
    assert threading.active_count() == before


@pytest.mark.medium
def test_on_a_gpu_scan_spreads_the_members_of_a_few_large_populations():
    with on_an_emulated_gpu(H100):
        runs = cloned(2**16, replicas=2)
    assert runs.attrs["engine_reason"].startswith("scan is as fast for only 2 replicas")
    assert runs["generating_function"].mean().item() == pytest.approx(np.log(4 + 4 / 3), abs=0.01)
