"""Says why JAX does not use an NVIDIA GPU that is there."""

import importlib.metadata
import os
import re
import sys

import jax

from jaxsim import nvidia

OLDEST_DRIVER = {"12": 525, "13": 580}
"""For each version of CUDA, from JAX's guide to installing."""

INSTALL = 'in jaxsim\'s folder, run `pip install ".[cuda]"`'


def advice() -> str | None:
    """None if JAX uses an accelerator, or there is no such GPU."""
    if jax.default_backend() != "cpu":
        return None
    if gpus := nvidia.installed():
        return f"JAX does not use this machine's {gpus[0].name}, since {_cause(gpus[0])}."
    if nvidia.is_plugged_in():
        return (
            "This machine has an NVIDIA GPU, but `nvidia-smi` finds no working driver. Install NVIDIA's driver, or "
            f"give a container `--gpus all`. Then, {INSTALL}."
        )
    return None


def _cause(gpu: nvidia.Gpu) -> str:
    packages = {re.sub(r"[_.]", "-", own.name or "").lower(): own.version for own in importlib.metadata.distributions()}
    plugins = {cuda: packages[name] for cuda in OLDEST_DRIVER if (name := f"jax-cuda{cuda}-plugin") in packages}
    causes = []
    for name in "JAX_PLATFORMS", "JAX_PLATFORM_NAME":
        if (value := os.environ.get(name)) and value.split(",")[0] not in ("cuda", "gpu"):
            causes.append(f"{name} is {value!r}: unset it")
    if not nvidia.visible():
        causes.append(f"CUDA_VISIBLE_DEVICES is {os.environ.get('CUDA_VISIBLE_DEVICES')!r}, which hides it: unset it")
    if sys.platform != "linux":
        causes.append("JAX has builds for CUDA on Linux alone: on Windows, install jaxsim within WSL 2")
    elif not plugins:
        causes.append(f"JAX's build for CUDA is not installed: {INSTALL}")
    for cuda, version in plugins.items():
        if version != packages.get("jaxlib"):
            wanted = f'`pip install "jax[cuda{cuda}]=={jax.__version__}"`'
            causes.append(
                f"its plugin for CUDA has version {version}, and jaxlib {packages.get('jaxlib')}: run {wanted}"
            )
    needed = min((OLDEST_DRIVER[cuda] for cuda in plugins), default=OLDEST_DRIVER["12"])
    if (major := gpu.driver.partition(".")[0]).isdecimal() and int(major) < needed:
        causes.append(f"the driver has version {gpu.driver}: install {needed} or later")
    return "; and ".join(causes) or _failure()


def _failure() -> str:
    try:
        jax.devices("cuda")
    except RuntimeError as error:
        cause = " ".join(str(error).split())
        return (
            f"it could not start CUDA ({cause}). Unset LD_LIBRARY_PATH, lest another CUDA hide JAX's own; and {INSTALL}"
        )
    return "a CPU was made its default device"
