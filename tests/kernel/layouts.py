"""Runs a function of one replica as a kernel, in a layout that the test chooses."""

import jax
import numpy as np

from jaxsim.compiler import cpu
from jaxsim.compiler.layouts import Input, for_cpu, for_gpu
from jaxsim.compiler.teams import Team
from jaxsim.engine.backends.kernel.warp import CpuLauncher
from tests.kernel.emulation import H100, T4, EmulatedLauncher

ON_CPUS = {"lanes": cpu.SIDE_BY_SIDE, "along arrays": cpu.ALONG_ARRAYS}

ON_GPUS = {
    "thread": (T4, [Team()]),
    "warp": (H100, [Team(32)]),
    "blocked warp": (T4, [Team(32, blocked=True)]),
    "block": (T4, [Team(96)]),
    "grid": (H100, [Team(16, 4)]),
    "global memory": (T4._replace(shared_bytes=0), [Team(64, 2)]),
}

LAYOUTS = [*ON_CPUS, *ON_GPUS]


def launcher_for(trace, inputs, layout):
    if layout in ON_CPUS:
        return CpuLauncher(for_cpu(trace, inputs, ON_CPUS[layout]), inputs)
    gpu, teams = ON_GPUS[layout]
    return EmulatedLauncher(
        for_gpu(trace, inputs, gpu, 4096, 8 if layout == "global memory" else 176, teams), inputs, gpu
    )


def in_kernel(function, arrays, layout="lanes"):
    """The function gives any pytree of arrays."""
    one, lanes = [array[0] for array in arrays], len(arrays[0])
    like, structure = jax.tree.flatten(jax.eval_shape(function, *one))
    trace = jax.make_jaxpr(lambda *given: jax.tree.leaves(function(*given[: len(one)])))(*one, *like)
    launcher = launcher_for(trace, [Input(0)] * (len(one) + len(like)), layout)
    blanks = [np.ones((lanes, *leaf.shape), leaf.dtype) for leaf in like]
    return jax.tree.unflatten(
        structure, jax.device_get(jax.jit(lambda *given: launcher(*given, lanes))(arrays, blanks))
    )


def assert_same(function, *arrays, layout, rtol=0.0, atol=0.0):
    ours, theirs = in_kernel(function, arrays, layout), jax.jit(jax.vmap(function))(*arrays)
    for (path, left), right in zip(jax.tree.leaves_with_path(ours), jax.tree.leaves(theirs), strict=True):
        if left.dtype.kind == "f":
            np.testing.assert_allclose(left, right, rtol, atol, err_msg=str(path), strict=True)
            np.testing.assert_array_equal(np.signbit(left[right == 0]), np.signbit(right[right == 0]), str(path))
        else:
            np.testing.assert_array_equal(left, right, err_msg=str(path), strict=True)
