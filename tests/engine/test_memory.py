import sys

import jax.numpy as jnp
import pytest
import xarray as xr

import jaxsim as js
from jaxsim import memory
from jaxsim.execute import cpu, machine
from tests.support import BACKENDS, CSG, ended, python, watching_tiles

pytestmark = pytest.mark.optimised


@pytest.mark.medium
@pytest.mark.parametrize("device", BACKENDS)
def test_tiles_keep_to_the_budget_and_change_nothing(device, monkeypatch):
    def run(**keywords):
        model = js.models.DecisionTable(16, 0.7)
        with BACKENDS[device]():
            return js.simulate(model, replicas=100, steps=500, burn_in=0, engine="scan", **keywords)

    whole, sizes, is_cpu = run(), [], device == "cpu"
    monkeypatch.setattr(machine.Machine, "is_cpu", lambda self: is_cpu)
    watching_tiles(monkeypatch, "finish", lambda tile: sizes.append(memory.tree_bytes(tile.carry)))
    xr.testing.assert_identical(run(max_memory="1 MB"), whole)
    assert 0.5e6 < memory.COPIES * max(sizes) * (cpu.cores() if is_cpu else 1) <= 1e6
    by_hand, sizes[:] = sizes[:], []
    monkeypatch.setattr(machine, "device_bytes", lambda device: 2e6 if is_cpu else 1.5e6)
    xr.testing.assert_identical(run(), whole)
    assert sizes == by_hand


@pytest.mark.medium
def test_a_steps_own_large_arrays_count(monkeypatch):
    seen = []
    watching_tiles(monkeypatch, "finish", lambda tile: seen.append(tile.width))
    pairs = js.Map(lambda x: jnp.tanh(x[:, None] - x[None]).mean(1), lambda key: jnp.ones(500))
    js.simulate(pairs, replicas=64, steps=1, max_memory="10MB")
    assert max(seen) * 4 * 500**2 <= 5e6


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_a_million_generators_take_under_2_gb():
    """`getrusage` would also count the peak of the process that started this one."""
    program = (
        "import jaxsim as js;"
        "runs = js.simulate(js.models.ConfusedSequenceGenerator(50), replicas=10**6, steps=10, burn_in=0);"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    assert 1024 * int(ended(python("-c", program))[0]) < 2e9


@pytest.mark.medium
@pytest.mark.parametrize(
    ("analysis", "model", "keywords", "message"),
    [
        (js.simulate, CSG(), {"observe": "trace"}, r"a trace of 1e\+12 steps would take 4 TB .* lower steps"),
        (js.simulate, CSG(), {"observe": "trace", "steps": 10**6, "replicas": 10**6}, "8 TB.* lower replicas"),
        (js.simulate, CSG(), {"replicas": 2 * 10**9, "sweep": {"gamma": range(6, 99)}}, "TB.* lower replicas"),
        (js.simulate, js.Map(abs, lambda key: jnp.ones((10**6, 10**6))), {}, "TB for each replica.* lower the model's"),
        (js.simulate, CSG(1000), {"max_memory": 1000}, "raise max_memory"),
        (js.simulate, CSG(), {"max_memory": "lots"}, "max_memory must be a size"),
        (js.lyapunov_spectrum, CSG(10**6), {}, "tangent vectors .* TB .* lower exponents"),
        (js.lyapunov_spectrum, CSG(), {"running_every": 1}, "running estimates .* TB"),
        (js.find_cycles, js.models.DecisionTable(28), {"max_memory": "100MB", "steps": 99}, "raise max_memory"),
    ],
)
def test_what_cannot_fit_is_refused_with_its_size(analysis, model, keywords, message):
    with pytest.raises(ValueError, match=message):
        analysis(model, **{"steps": 10**12} | keywords)


def test_sizes():
    assert [memory.parse_bytes("", size) for size in (5, 2e9, "1.5 GiB", "500mb", "8G")] == [
        5,
        2e9,
        1.5 * 2**30,
        5e8,
        8e9,
    ]


def test_a_histogram_that_is_too_large_is_refused_as_it_is_made():
    with pytest.raises(ValueError, match=r"histogram would take 24 TB.*lower bins"):
        js.Histogram(bins=10**12, range=(0, 1))


@pytest.mark.medium
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_a_limit_on_the_address_space_is_kept():
    script = """import resource, psutil, jax, pytest, jaxsim as js
jax.numpy.zeros(1)
limit = psutil.Process().memory_info().vms + 3 * 10**9
resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
for sizes in {"replicas": 2 * 10**9, "steps": 1}, {"replicas": 2000, "steps": 10**5}:
    with pytest.raises(ValueError, match="would take"):
        js.simulate(js.models.Henon(), observe="trace", **sizes)
"""
    ended(python("-c", script))
