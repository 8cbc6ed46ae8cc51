"""`jaxsim check`, and what is asked of NVIDIA's driver, with a script in place of `nvidia-smi`."""

import importlib.metadata
import json
import os
import sys
import types

import pytest

import jaxsim as js
from jaxsim import memory, nvidia
from jaxsim.cli import known_values, main, speed, unused_gpu
from jaxsim.execute.kernel import selftest
from tests.support import ended, python

pytestmark = [
    pytest.mark.optimised,
    pytest.mark.skipif(sys.platform != "linux", reason="the stand-in is a shell script"),
]


@pytest.fixture
def gpus(tmp_path, monkeypatch):
    def install(listing, status=0):
        (script := tmp_path / "nvidia-smi").write_text(f"#!/bin/sh\necho '{listing}'\nexit {status}\n")
        script.chmod(0o755)

    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(nvidia, "PCI", tmp_path / "pci")
    for name in "CUDA_VISIBLE_DEVICES", "JAX_PLATFORMS":
        monkeypatch.delenv(name, raising=False)
    install("Tesla T4, 550.54.15, GPU-aa, 15000\nTesla T4, 550.54.15, GPU-bb, 4000")
    return install


@pytest.mark.slow
def test_this_installation_is_right(capsys, monkeypatch):
    monkeypatch.setattr(speed, "STEPS", 256)
    assert main(["check", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert [own["ok"] for own in report["values"]] == [True] * 10
    assert (report["ok"], report["engine"], report["versions"]["jaxsim"]) == (True, "kernel", js.__version__)
    assert report["speed"]["ratio"] > 0


def test_a_layout_that_is_wrong_or_fails_is_reported(monkeypatch):
    def idle(trace, inputs):
        return lambda fixed, carry, replicas: carry

    monkeypatch.setattr(known_values, "CHECKS", [])
    monkeypatch.setattr(selftest, "layouts_here", lambda: {"idle": idle, "broken": None})
    with pytest.warns(UserWarning, match="the kernel with broken failed"):
        assert [(verdict.value, verdict.ok) for verdict in known_values.verdicts()] == [(0, False)] * 2


@pytest.mark.parametrize(("value", "stderr"), [(1.01, 0.001), (float("nan"), 0.001), (1.0, float("nan")), (1.0, 0.5)])
def test_a_wrong_or_vague_value_gives_status_1(value, stderr, gpus, capsys, monkeypatch):
    verdicts = [
        known_values.Verdict("a", 1.004, 0.001, 1, 0, "exact"),
        known_values.Verdict("b", value, stderr, 1, 0, ""),
    ]
    monkeypatch.setattr(known_values, "CHECKS", [lambda own=own: own for own in verdicts])
    monkeypatch.setattr(selftest, "layouts_here", dict)
    monkeypatch.setattr(
        speed,
        "measure",
        lambda: {"work": "", "engine": "scan", "engine_reason": "so", "jaxsim_ns": 1, "plain_ns": 3, "ratio": 3},
    )
    assert main(["check"]) == 1
    out = capsys.readouterr().out
    assert all(
        part in out for part in ["ok    a", "WRONG b", "1 of 2 values", "Tesla T4", "3.0 times", "no kernel, since so"]
    )


@pytest.mark.parametrize(
    ("variables", "packages", "driver", "advice"),
    [
        ({}, {}, 550, 'pip install ".[cuda]"'),
        ({"JAX_PLATFORMS": "cpu"}, {"jax_cuda12_plugin": "1"}, 550, "JAX_PLATFORMS is 'cpu': unset it."),
        ({"CUDA_VISIBLE_DEVICES": ""}, {"jax-cuda12-plugin": "1"}, 550, "which hides it"),
        ({}, {"jax-cuda12-plugin": "0.9"}, 550, 'pip install "jax[cuda12]=='),
        ({}, {"jax-cuda13-plugin": "1"}, 550, "install 580 or later"),
        ({}, {"jax-cuda12-plugin": "1"}, 470, "install 525 or later"),
        ({}, {"jax-cuda12-plugin": "1"}, 550, "could not start CUDA"),
    ],
)
def test_an_unused_gpu_is_explained(variables, packages, driver, advice, gpus, monkeypatch):
    gpus(f"Tesla T4, {driver}.1, GPU-aa, 15000")
    found = [types.SimpleNamespace(name=name, version=own) for name, own in ({"jaxlib": "1"} | packages).items()]
    monkeypatch.setattr(importlib.metadata, "distributions", lambda: found)
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert advice in unused_gpu.advice()


def test_a_gpu_without_a_driver_and_no_gpu(gpus):
    gpus("NVIDIA-SMI has failed", 9)
    assert unused_gpu.advice() is None
    (slot := nvidia.PCI / "0000:01:00.0").mkdir(parents=True)
    (slot / "vendor").write_text("0x10de\n")
    (slot / "class").write_text("0x030200\n")
    assert "no working driver" in unused_gpu.advice()


def test_a_gpus_memory_is_never_the_hosts(gpus, monkeypatch):
    def free(statistics):
        memory._unpooled_bytes.cache_clear()
        return memory.device_bytes(types.SimpleNamespace(platform="gpu", memory_stats=lambda: statistics))

    assert free({"bytes_limit": 1000, "bytes_in_use": 300}) == 700
    assert free(None) == 0.75 * 4000 * 2**20
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "GPU-a,7,1")
    assert free({}) == 0.75 * 15000 * 2**20
    gpus("", 9)
    with pytest.warns(UserWarning, match="takes it to be 4 GB"):
        assert free(None) == 4e9


SETTINGS = """
import os, sys, jax
from jaxsim.cli import main
main()
print(jax.config.values["jax_cuda_visible_devices"], os.environ.get("XLA_PYTHON_CLIENT_PREALLOCATE"))
"""


@pytest.mark.slow
def test_a_hosts_processes_share_its_gpus_and_max_memory_holds(gpus, address):
    line = f"run table --steps 0 --coordinator {address} --processes 2 --process-id".split()
    processes = [
        python("-c", SETTINGS, *line, index, *["--max-memory=1GB"] * index, JAX_PLATFORMS="cpu") for index in (0, 1)
    ]
    assert [ended(process)[0].splitlines()[-1] for process in processes] == ["0 None", "1 false"]
