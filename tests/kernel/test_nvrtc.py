"""NVIDIA's own compiler takes each layout and each work, for the oldest and a recent card. It needs no device."""

import dataclasses
import json
import sys
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import jaxsim as js
from experiments.benchmarks import gpu as benchmark
from experiments.benchmarks.works import WORKS
from jaxsim.compiler.layouts import Input
from jaxsim.execute import choice
from jaxsim.execute.kernel import driver, nvrtc, selftest
from tests.kernel.emulation import H100, T4, on_an_emulated_gpu
from tests.kernel.layouts import launcher_for, traced
from tests.support import WALK, as_on_a_gpu, ended, python, slow_among

pytestmark = pytest.mark.skipif(sys.platform == "darwin", reason="NVIDIA has no compiler for macOS")


@pytest.mark.medium
@pytest.mark.parametrize("layout", slow_among(selftest.ON_GPUS, list(selftest.ON_GPUS)[2:]))
def test_each_layout_compiles_and_its_text_passes_the_self_test(layout):
    def compiled_and_emulated(trace, inputs):
        for gpu in T4, H100:
            kernel = selftest.ON_GPUS[layout].kernel(trace, inputs, gpu)
            assert kernel.threads == selftest.ON_GPUS[layout].team.size
            assert nvrtc.compiled(kernel.text, gpu.capability).cubin.startswith(b"\x7fELF")
        return launcher_for(trace, inputs, layout)

    assert selftest.agreeing(compiled_and_emulated) == selftest.REPLICAS


def extremes_of_three(text):
    """Counts Hopper's instruction VIMNMX3, which has 16 bytes and begins with these two."""
    return np.sum(np.frombuffer(nvrtc.compiled(text, 90).cubin, np.uint16)[::8] == 0x720F)


@pytest.mark.medium
def test_no_kernel_has_the_instruction_that_loses_a_negation():
    def extremes(table):
        a, b, c = -table[0, :3]
        chosen = jnp.where(jnp.where(a > b, a, b) > c, jnp.where(a > b, a, b), c)
        return (-table).max(0), abs(table).min(1), (-table).argmax(0), chosen, (-table.astype("uint32")).max(0)

    trace, inputs = traced(extremes, [np.zeros((50, 4), "int32")])
    for layout in "a thread", "a block, in rows":
        text = selftest.ON_GPUS[layout].kernel(trace, inputs, H100).text
        assert extremes_of_three(text.replace("defined(__CUDACC_RTC__)", "0")) > 0
        assert extremes_of_three(text) == 0


@pytest.mark.slow
@pytest.mark.parametrize("name", WORKS)
def test_each_work_gets_a_kernel_that_does_not_spill(name):
    for gpu in T4, H100:
        figures = benchmark.compiled(lambda: WORKS[name].run(1024), gpu).figures()
        assert figures["engine"] == "kernel", figures
        assert figures["spilt"] <= 100, figures
        assert figures["shared"] <= gpu.shared_bytes


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in WORKS if name not in ("csg-50", "lorenz", "henon-spectrum")])
def test_the_text_of_each_work_gives_what_scan_does(name):
    """The layout is that for the work's own ensemble. Other tests run the three works that are left out."""
    work, sizes = WORKS[name], {"replicas": 2, "burn_in": 0, "check": False}
    if work.vectors:
        work = dataclasses.replace(work, keywords={"exponents": work.vectors, "interval": min(work.interval, 2)})
    with on_an_emulated_gpu(T4, work.replicas):
        kernel = work.run(4, **sizes)
    assert kernel.attrs["engine"] == "kernel", kernel.attrs["engine_reason"]
    scan, names = work.run(4, engine="scan", **sizes), ["exponents"] if work.vectors else list(kernel)
    xr.testing.assert_allclose(kernel[names], scan[names], rtol=2e-3, atol=2e-3)


def test_the_assemblers_report_of_a_spill_is_read():
    text = """extern "C" __global__ void __launch_bounds__(1024) crowded(float* x, int turns) {
      float kept[100];
      _Pragma("unroll") for (int i = 0; i < 100; i++) kept[i] = x[i];
      while (turns--) _Pragma("unroll") for (int i = 0; i < 100; i++) kept[i] *= kept[(i + 37) % 100];
      _Pragma("unroll") for (int i = 0; i < 100; i++) x[i] = kept[i];
    }"""
    binary = nvrtc.compiled(text, T4.capability)
    assert binary.registers == 64
    assert binary.spilt > 100


def test_binaries_are_kept_on_disk_and_a_damaged_one_is_made_again(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    trace = jax.make_jaxpr(lambda x: [2 * x])(1.0)
    text, compiled = selftest.ON_GPUS["a thread"].kernel(trace, [Input()], T4).text, nvrtc.compiled.__wrapped__
    first = compiled(text, 75)
    (file,) = tmp_path.rglob("*.zip")
    file.write_bytes(file.read_bytes()[:-40])
    assert compiled(text, 75).cubin == first.cubin
    assert compiled(text, 90).cubin != first.cubin
    monkeypatch.setattr(nvrtc, "_by_nvrtc", lambda *given: pytest.fail("it compiled again"))
    assert compiled(text, 75).cubin == first.cubin


@pytest.mark.parametrize("version", [12, 13])
def test_without_the_bindings_the_reason_says_how_to_install_them(version, monkeypatch):
    card = types.SimpleNamespace(platform_version="PJRT C API\ncuda 12090")
    device, gpu_among = type("Device", (), {"client": card})(), choice.gpu_among
    plugin = types.SimpleNamespace(name=f"jax_cuda{version}_plugin")
    monkeypatch.setattr(choice, "gpu_among", lambda devices: gpu_among((device,)))
    monkeypatch.setattr("importlib.metadata.distributions", lambda: [plugin])
    monkeypatch.setitem(sys.modules, "cuda.bindings", None)
    nvrtc.library.cache_clear()
    driver._driver.cache_clear()
    with as_on_a_gpu():
        runs = js.simulate(WALK, replicas=2, steps=1, check=False)
    assert runs.attrs["engine"] == "scan"
    assert f'pip install "cuda-bindings>={version}' in runs.attrs["engine_reason"]


@pytest.mark.slow
def test_the_main_job_is_compiled_from_its_command():
    command = "-m experiments.benchmarks.gpu --gpu H100 lyapunov csg --memory 20 --replicas 8192"
    figures = json.loads(ended(python(*command.split()))[0].splitlines()[-1])
    assert (figures["engine"], figures["threads"], figures["spilt"]) == ("kernel", 32, 0)
    assert 40 < figures["registers"] < 256


def test_the_emulation_notices_missing_barriers(monkeypatch):
    monkeypatch.setattr("jaxsim.compiler.cuda.with_barriers", lambda memory: memory.plan.block)
    with pytest.raises(Exception, match="the order of the threads matters"):
        selftest.agreeing(lambda trace, inputs: launcher_for(trace, inputs, "a block"))
