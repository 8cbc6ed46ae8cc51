"""Whether a job gets a kernel. That follows from the model, the job and the device, and never from a timing."""

import functools
import math
import weakref
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import PyTree

from jaxsim import calls
from jaxsim.compiler.costs import Gpu
from jaxsim.compiler.coverage import Uncovered
from jaxsim.compiler.layouts import for_cpu
from jaxsim.engine.backends.base import Backend
from jaxsim.engine.backends.kernel import driver, nvrtc, trial, warp
from jaxsim.engine.backends.kernel.backend import CpuKernel, GpuKernel
from jaxsim.engine.backends.kernel.replica import Traced, traced
from jaxsim.engine.footprint import tree_bytes
from jaxsim.engine.groups import Group
from jaxsim.engine.job import Job, Task, task_of
from jaxsim.engine.placement.widths import Room
from jaxsim.engine.plan import Plan
from jaxsim.engine.rehearsal import PROBE, rehearse
from jaxsim.memory import show_bytes
from jaxsim.numerics.precision import precision

LARGE_STATE = 2**20
"""XLA spreads a replica of so many bytes over a whole GPU. A kernel gives it one block, so it needs many replicas."""

TRIAL_BYTES = 2**26

_faults: weakref.WeakKeyDictionary[Traced, dict[Backend | None, str]] = weakref.WeakKeyDictionary()
"""What was wrong at the first use of each trace's kernels, if anything. Under None is why none could be compiled."""


class Choice(NamedTuple):
    backend: Backend
    reason: str = ""
    """Why it is no kernel, if one was wanted."""


def choose_for(plan: Plan, group: Group, job: Job, room: Room, data: PyTree = None) -> Choice:
    """The room has the device's scan. If a kernel fails on this machine, even the engine "kernel" goes on with that."""
    if plan.engine == "scan":
        return Choice(room.backend)
    lanes = len(group.points) * plan.replicas
    count = lanes if data is None else len(jax.tree.leaves(data)[0])
    with precision(plan.dtype):
        try:
            gpu = _gpu_of(room)
            replicas = math.ceil(count / len(room.devices))
            if plan.engine == "auto" and gpu:
                _require_gain(group, gpu, replicas)
            carry = rehearse(plan, group, job, data)[1]
            tried = int(np.clip(TRIAL_BYTES * PROBE // tree_bytes(carry), 2, PROBE))
            rows = np.linspace(0, count - 1, tried).astype(int)
            task = task_of(plan, group, job, rows, jax.tree.map(lambda leaf: leaf[rows], data))
            return _tried(traced(task, carry), gpu, replicas, room, task, plan.given_states(group, rows % lanes))
        except Uncovered as reason:
            if plan.engine == "kernel":
                raise ValueError(
                    f'the engine "kernel" cannot run this, since {reason}; use the engine "auto"'
                ) from None
            return Choice(room.backend, str(reason))


def _gpu_of(room: Room) -> Gpu | None:
    """Describe the room's GPUs, or return None for a CPU. It raises `Uncovered` where no kernel can run."""
    if room.backend.for_cpu:
        if not warp.is_installed():
            raise Uncovered("Warp, which compiles them for a CPU, is missing; pip install warp-lang brings it")
        return None
    return gpu_among(room.devices.each)


def gpu_among(devices: tuple) -> Gpu:
    if "cuda" not in devices[0].client.platform_version.lower():
        raise Uncovered(f"kernels need a CPU or a GPU of NVIDIA's, not a {devices[0].device_kind}")
    try:
        gpus = set(map(driver.described, devices))
    except (RuntimeError, OSError) as error:
        raise Uncovered(f"NVIDIA's driver gave no answer ({_one_line(error)})") from None
    if len({gpu.capability for gpu in gpus}) > 1:
        raise Uncovered("the GPUs are of several generations; choose some with CUDA_VISIBLE_DEVICES")
    return min(gpus)


def _require_gain(group: Group, gpu: Gpu, replicas: int) -> None:
    if (size := tree_bytes(group.state)) > LARGE_STATE and 4 * replicas < gpu.processors and not group.model.sparse:
        raise Uncovered(f"scan is as fast for only {replicas} replicas of {show_bytes(size)} each")


def _tried(trace: Traced, gpu: Gpu | None, replicas: int, room: Room, task: Task, given: PyTree) -> Choice:
    """Compile the kernel. A GPU's compiler and driver are the user's own, so there it must first agree with scan."""
    faults, backend = _faults.setdefault(trace, {}), None
    if None not in faults:
        try:
            backend = _on_gpu(trace, gpu, 4 ** round(math.log(replicas, 4))) if gpu else _on_cpu(trace)
            if backend in faults:
                return Choice(room.backend, faults[backend]) if faults[backend] else Choice(backend)
            faults[backend] = trial.difference(room, backend, task, given) if gpu else ""
        except Uncovered:
            raise
        except Exception as error:  # The rehearsal has passed, so this is no fault of the model's.
            faults[backend] = f"the kernel failed ({type(error).__name__}: {_one_line(error)})"
        if faults[backend]:
            calls.warn(f'going on with the engine "scan", since {faults[backend]}')
    return Choice(room.backend, faults[backend]) if backend is None or faults[backend] else Choice(backend)


@functools.lru_cache(256)
def _on_cpu(trace: Traced) -> Backend:
    return CpuKernel(warp.CpuLauncher(for_cpu(trace.trace, trace.inputs), trace.inputs))


@functools.lru_cache(256)
def _on_gpu(trace: Traced, gpu: Gpu, replicas: int) -> Backend:
    kernel, binary = nvrtc.fitted(trace, gpu, replicas)
    return GpuKernel(driver.GpuLauncher(kernel, trace.inputs, binary))


def _one_line(error: Exception) -> str:
    return " ".join(str(error).split())[:200]
