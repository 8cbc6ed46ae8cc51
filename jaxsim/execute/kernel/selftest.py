"""Holds each layout to plain `vmap` on the user's own device, with a step that needs all that a layout must do."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, UInt32

from jaxsim.compiler import cpu
from jaxsim.compiler.costs import Gpu
from jaxsim.compiler.coverage import Uncovered
from jaxsim.compiler.kernel import Kernel
from jaxsim.compiler.layouts import ARRAY_WORDS, Input, for_cpu, for_gpu
from jaxsim.compiler.teams import Team
from jaxsim.execute import choice
from jaxsim.execute.kernel import clang, driver, nvrtc
from jaxsim.numerics.keys import GENERATOR

REPLICAS, STEPS, SITES, VECTORS, CORES = 37, 5, 70, 12, 3

Launch = Callable[[Sequence[Any], Sequence[Any], int], list[Any]]
"""A compiled kernel, which is called as a `Launcher` is."""


class GpuLayout(NamedTuple):
    team: Team
    in_global_memory: bool = False

    def kernel(self, trace: Any, inputs: Sequence[Input], gpu: Gpu) -> Kernel:
        if self.in_global_memory:
            return for_gpu(trace, inputs, gpu._replace(shared_bytes=0), REPLICAS, 8, [self.team])
        return for_gpu(trace, inputs, gpu, REPLICAS, ARRAY_WORDS, [self.team])


ON_CPUS = cpu.SIDE_BY_SIDE, cpu.ALONG_ARRAYS, cpu.SEVERAL_CORES

ON_GPUS = {
    "a thread": GpuLayout(Team()),
    "a warp": GpuLayout(Team(32)),
    "a warp, by neighbours": GpuLayout(Team(32, blocked=True)),
    "a block": GpuLayout(Team(96)),
    "a block, in rows": GpuLayout(Team(16, 4)),
    "a block, in global memory": GpuLayout(Team(64, 2), in_global_memory=True),
}


class Sample(NamedTuple):
    """One replica of the test. Its integers must come out exactly, and its floats to rounding."""

    key: UInt32[Array, " 2"]
    counts: Int[Array, " sites"]
    frame: Float[Array, "vectors sites"]


def _step(time: Int[Array, ""], sample: Sample) -> Sample:
    key = jax.random.fold_in(jax.random.wrap_key_data(sample.key, impl=GENERATOR), time)
    counts = sample.counts + jnp.roll(sample.counts, 1) + jax.random.randint(key, (SITES,), 0, 99, jnp.int32)
    counts = counts.at[counts[:9] % SITES].add(counts.sum(dtype=jnp.int32)) % 1009
    frame = jnp.tanh(sample.frame + jnp.roll(sample.frame, -1, 1) / 2 + (counts % 3 - 1)[None])
    pivot = frame[counts[0] % VECTORS][None]
    return Sample(sample.key, counts, frame - jnp.mean(frame * pivot, 1, keepdims=True) * pivot)


def _advanced(*arrays: Array) -> list[Array]:
    return list(jax.lax.fori_loop(0, STEPS, _step, Sample(*arrays)))


def _starts() -> list[np.ndarray]:
    draw = np.random.default_rng(0)
    keys = draw.integers(2**32, size=(REPLICAS, 2), dtype=np.uint32)
    counts = draw.integers(1009, size=(REPLICAS, SITES), dtype=np.int32)
    return [keys, counts, draw.standard_normal((REPLICAS, VECTORS, SITES), np.float32)]


def agreeing(launcher_for: Callable[[Any, Sequence[Input]], Launch]) -> int:
    """Count the replicas for which a kernel gives what `vmap` does. The argument compiles a trace."""
    starts = _starts()
    launcher = launcher_for(jax.make_jaxpr(_advanced)(*(leaf[0] for leaf in starts)), [Input()] * len(starts))
    found = Sample(*jax.device_get(launcher([], _starts(), REPLICAS)))
    right = Sample(*jax.device_get(_by_vmap(*starts)))
    close = (abs(found.frame - right.frame) < 1e-4).all((1, 2))
    return int(np.sum(close & (found.counts == right.counts).all(1)))


_by_vmap = jax.jit(jax.vmap(_advanced))


def on_cpu(layout: str, trace: Any, inputs: Sequence[Input]) -> Launch:
    kernel = for_cpu(trace, inputs, layout, avx512=clang.has_avx512())
    return functools.partial(clang.CpuLauncher(kernel, inputs), cores=CORES)


def _on_gpu(layout: GpuLayout, gpu: Gpu, trace: Any, inputs: Sequence[Input]) -> Launch:
    kernel = layout.kernel(trace, inputs, gpu)
    return driver.GpuLauncher(kernel, inputs, nvrtc.compiled(kernel.text, gpu.capability))


def layouts_here() -> dict[str, Callable[[Any, Sequence[Input]], Launch]]:
    """Return an argument of `agreeing` for each layout of JAX's default device. There are none if it gets no kernel."""
    try:
        if jax.default_backend() == "cpu":
            clang.library()
            return {layout: functools.partial(on_cpu, layout) for layout in ON_CPUS}
        gpu = choice.gpu_among(tuple(jax.local_devices()))
    except Uncovered:
        return {}
    return {name: functools.partial(_on_gpu, layout, gpu) for name, layout in ON_GPUS.items()}
