"""Chooses a task's executor. That follows from the model, the program and the device, and never from a timing."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax

from jaxsim import calls
from jaxsim.compiler.costs import Gpu
from jaxsim.compiler.coverage import Uncovered
from jaxsim.execute.accelerator import AcceleratorScan
from jaxsim.execute.cpu import CpuScan, cores
from jaxsim.execute.executor import Executor
from jaxsim.execute.kernel import clang, driver, executors, trial
from jaxsim.execute.machine import Machine
from jaxsim.execute.task import Task
from jaxsim.memory import show_bytes
from jaxsim.numerics.precision import precision

LARGE_STATE = 2**20
"""XLA spreads a replica of so many bytes over a whole GPU. A kernel gives it one block, so it needs many replicas."""

LARGE_CARRY = 2**14
"""From so many bytes on, a few replicas are worth a CPU kernel of their own, whose vectors lie along their arrays."""

Target = tuple[Gpu, int] | int | None
"""A GPU with its replicas; or the replicas of each of a CPU's cores, if they are few."""


class Choice(NamedTuple):
    executor: Executor
    reason: str = ""
    """Why it is no kernel, if one was wanted."""


Meanwhile = Callable[[Executor], object]


def choose(task: Task, machine: Machine, meanwhile: Meanwhile = lambda executor: None) -> Choice:
    """Return the executor that the plan's engine asks for. If a kernel fails on this machine, scan takes its place.

    Before a CPU's kernel is compiled, `meanwhile` can set XLA to work on the rest.
    """
    engine, scan = task.plan.engine, _scan(task, scan_on(machine))
    if engine == "scan":
        return Choice(scan)
    try:
        with precision(task.plan.dtype):
            return _kernel(task, machine, scan, meanwhile)
    except Uncovered as reason:
        if engine == "kernel":
            raise ValueError(f'the engine "kernel" cannot run this, since {reason}; use the engine "auto"') from None
        return Choice(scan, str(reason))


def scan_on(machine: Machine) -> type[CpuScan | AcceleratorScan]:
    return CpuScan if machine.is_cpu() else AcceleratorScan


def _scan(task: Task, kind: type[CpuScan | AcceleratorScan]) -> Executor:
    if kind not in (stages := task.stages()).compiled:
        stages.compiled[kind] = kind(stages, task.plan.dtype)
    return stages.compiled[kind]


def gpu_among(devices: tuple) -> Gpu:
    """Describe the smallest of the GPUs. It raises `Uncovered` if they cannot run a kernel."""
    if "cuda" not in devices[0].client.platform_version.lower():
        raise Uncovered(f"kernels need a CPU or a GPU of NVIDIA's, not a {devices[0].device_kind}")
    try:
        gpus = set(map(driver.described, devices))
    except (RuntimeError, OSError) as error:
        raise Uncovered(f"NVIDIA's driver gave no answer ({_one_line(error)})") from None
    if len({gpu.capability for gpu in gpus}) > 1:
        raise Uncovered("the GPUs are of several generations; choose some with CUDA_VISIBLE_DEVICES")
    return min(gpus)


def _kernel(task: Task, machine: Machine, scan: Executor, meanwhile: Meanwhile) -> Choice:
    """Find or compile the task's kernel. It raises `Uncovered` where there is none."""
    target: Target
    lanes = len(task.group.points) * task.plan.replicas
    if isinstance(scan, CpuScan):
        clang.library()
        is_large = scan.stages.footprint.carry > LARGE_CARRY
        target = next((few for few in (2, 4, 8) if is_large and lanes <= few * cores()), None)
    else:
        gpu, replicas = gpu_among(machine.devices), math.ceil(lanes / len(machine.devices))
        size, is_few = scan.stages.footprint.carry, 4 * replicas < gpu.processors
        if task.plan.engine == "auto" and size > LARGE_STATE and is_few and not task.group.model.sparse:
            raise Uncovered(f"scan is as fast for only {replicas} replicas of {show_bytes(size)} each")
        target = gpu, 4 ** round(math.log(replicas, 4))
    if (key := ("kernel", target)) not in scan.stages.compiled:
        scan.stages.compiled[key] = _tried(task, machine, scan, target, meanwhile)
    return scan.stages.compiled[key]


def _tried(task: Task, machine: Machine, scan: Executor, target: Target, meanwhile: Meanwhile) -> Choice:
    """Compile the kernel. A GPU's compiler and driver are the user's own, so there it must first agree with scan."""
    kernel: executors.CpuKernel | executors.GpuKernel
    fault = ""
    try:
        if not isinstance(target, tuple):
            meanwhile(kernel := executors.CpuKernel(scan.stages, scan.dtype, target))
            kernel.launcher.compiled()
        else:
            kernel = executors.GpuKernel(scan.stages, scan.dtype, *target)
            # The card's assembler can get scan wrong too, so the CPU has the last word.
            fault = trial.difference(scan, kernel, machine.devices[0], task) and trial.difference(
                _scan(task, CpuScan), kernel, machine.devices[0], task, jax.devices("cpu")[0]
            )
    except Uncovered:
        raise
    except Exception as error:  # The stages have been traced, so this is no fault of the model's.
        fault = f"the kernel failed ({type(error).__name__}: {_one_line(error)})"
    if fault:
        calls.warn(f'going on with the engine "scan", since {fault}')
    return Choice(scan, fault) if fault else Choice(kernel)


def _one_line(error: Exception) -> str:
    return " ".join(str(error).split())[:200]
