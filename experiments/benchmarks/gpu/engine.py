"""Stops a call where the engine would launch its steps, and counts those very programs.

A spectrum's short pilot really runs, on the CPU, so the interval and the vectors are those that it would choose.
What a tile does once, at its start and its end, is not counted; nor is a second run of unresolved replicas.
"""

import collections
import contextlib
import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple
from unittest import mock

import jax
import numpy as np

import jaxsim as js
from experiments.benchmarks.gpu import hlo, targets
from experiments.benchmarks.gpu.hlo import Counts
from jaxsim.engine import backends, blocks, run
from jaxsim.engine.job import start
from jaxsim.engine.placement import widths
from jaxsim.engine.placement.compiling import Flat
from jaxsim.engine.placement.devices import Devices
from jaxsim.numerics.precision import precision
from jaxsim.numerics.steering import RARE
from jaxsim.numerics.wide import Clock


class Part(NamedTuple):
    """The launches of one program, over a whole run of `steps` steps."""

    title: str
    share: float
    """Of the run's steps."""
    counts: Counts
    """For each of its own steps."""


class _Stopped(BaseException):
    """The command line lets it pass."""


def parts_of(call: Callable[[], Any], gpu: str) -> list[Part]:
    """For a call of a driver. The list is empty if it returned before it ran anything."""
    parts: list[Part] = []
    complete = blocks.Work.complete

    def counted(work: blocks.Work) -> None:
        if work.name.startswith("pilot"):
            work.site = work.site._replace(room=work.site.room._replace(backend=backends.CPU))
            work.stride = backends.CPU.stride(work.task.job)
            return complete(work)
        with precision(work.plan.dtype):
            parts.extend(_parts(work, gpu))
        raise _Stopped

    def going_on(measure: Callable[..., Any]) -> Callable[..., run.Findings]:
        def measured(*arguments: Any) -> run.Findings:
            with contextlib.suppress(_Stopped):
                measure(*arguments)
            return mock.Mock()

        return measured

    js.simulate, js.lyapunov_spectrum, js.find_cycles, js.covariant_vectors  # noqa: B018, to import their analyses
    with contextlib.ExitStack() as patches, contextlib.suppress(_Stopped):
        for owner, name, stand_in in [
            (backends, "choose", lambda device: backends.ACCELERATOR),
            (widths, "device_bytes", lambda device: 0.75e9 * targets.GPUS[gpu].gigabytes),
            (Devices, "are_cpus", lambda devices: False),
            (blocks.Site, "suited", lambda site, *job: site),
            (blocks.Work, "complete", counted),
            (run, "checkpointing", lambda *arguments: contextlib.nullcontext()),
            (run, "scrutinise", mock.Mock(side_effect=_Stopped)),
            *((kind, "measure", going_on(kind.measure)) for kind in run.Analysis.__subclasses__()),
        ]:
            patches.enter_context(mock.patch.object(owner, name, stand_in))
        call()
    return parts


def for_each_step(parts: list[Part]) -> Counts:
    return sum((part.counts * part.share for part in parts), Counts())


def _parts(work: blocks.Work, gpu: str) -> list[Part]:
    plan, job, backend, width = work.plan, work.task.job, work.site.room.backend, work.layout.width
    launches: dict[Any, list[int]] = collections.defaultdict(list)
    for measuring, length in (False, plan.burn_in), (True, min(plan.steps, 10**8)):
        taken = 0
        while taken < length:
            program, steps = backend.launch(job, taken, measuring, length - taken)
            launches[program].append(steps)
            taken += steps

    rows, compile_ = np.zeros(width, int), Devices((targets.device(gpu),)).compile
    task, tiles = Flat.of(work.task.of_lanes(rows)), math.ceil(len(work.lanes) / width)
    carry = jax.eval_shape(compile_(backend, start), task, plan.given_states(work.group, rows))
    parts = []
    for program, each in launches.items():
        block = task, Clock.of(0, 0), np.int32(0)
        text = targets.optimised(compile_(backend, program, donate=True), (block, carry), gpu)
        total = Counts()
        for steps, times in collections.Counter(each).items():
            chunks = math.ceil(steps / int(job.chunk()))
            turns = {"strides": steps / work.stride, "chunks": chunks, "steps": steps / chunks, RARE: 0}
            total += hlo.count(text, turns) * times
        settings = "".join(f", {name} {value}" for name, value in program.fields)
        title = (
            f"{tiles} × {width} lanes, {f'strides of {program.stride}' if program.stride else 'last steps'}{settings}"
        )
        parts.append(Part(title, sum(each) / sum(map(sum, launches.values())), total * (tiles / sum(each))))
    return parts


def as_dict(counts: Counts) -> dict[str, float]:
    return {name: round(value, 4) for name, value in dataclasses.asdict(counts).items()}
