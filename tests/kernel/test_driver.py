"""Launching, through NVIDIA's real bindings and a stand-in for the driver behind them."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ended, python

LAUNCHES = """
from types import SimpleNamespace
from jaxsim.compiler.kernel import Kernel
from jaxsim.execute.kernel import driver, nvrtc

print(*driver.described(type("Device", (), {"local_hardware_id": 1})), flush=True)
buffers = [SimpleNamespace(__cuda_array_interface__={"data": (at, False)}) for at in (0x7F0012345600, 0xABC)]
for threads, stream in (1, 7), (1, 7), (1, 8), (99, 8):
    kernel = Kernel("", "", (), frozenset(), None, threads, replicas=32, scratch=0, shared=50_000)
    launcher = driver.GpuLauncher(kernel, [], nvrtc.Binary(b"\\x7fELF", ""))
    try:
        launcher.launch(SimpleNamespace(stream=stream), buffers, 65)
    except RuntimeError as error:
        print(error)
"""


@pytest.mark.medium
@pytest.mark.skipif(sys.platform != "linux", reason="the stand-in is a shared library of Linux's")
def test_each_device_loads_a_kernel_once_and_launches_it_on_its_own_stream(tmp_path):
    source = Path(__file__).with_name("driver_stand_in.cpp")
    subprocess.run(["g++", "-shared", "-fPIC", source, "-o", tmp_path / "libcuda.so.1"], check=True)
    assert ended(python("-c", LAUNCHES, LD_LIBRARY_PATH=str(tmp_path), JAX_PLATFORMS="cpu"))[0].splitlines() == [
        "75 41 65536",
        "load ELF in 1007",
        "attribute 8 is 50000",
        "launch 3 x 32 with 50000 on 7: 7f0012345600 abc 65",
        "launch 3 x 32 with 50000 on 7: 7f0012345600 abc 65",
        "load ELF in 1008",
        "attribute 8 is 50000",
        "launch 3 x 32 with 50000 on 8: 7f0012345600 abc 65",
        "launch 3 x 3168 with 50000 on 8: 7f0012345600 abc 65",
        "CUDA_ERROR_INVALID_VALUE",
    ]
