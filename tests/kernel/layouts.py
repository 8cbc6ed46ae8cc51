"""Runs a function of one replica as a kernel, in a layout that the test chooses."""

import jax
import numpy as np

from jaxsim.compiler.layouts import Input
from jaxsim.execute.kernel.selftest import ON_CPUS, ON_GPUS, layouts_here, on_cpu
from tests.kernel.emulation import H100, T4, EmulatedLauncher

LAYOUTS = [*ON_CPUS, *ON_GPUS]
LANES, ALONG_ARRAYS, SEVERAL_CORES, THREAD = LAYOUTS[:4]


def launcher_for(trace, inputs, layout):
    """Without a GPU its layouts are emulated, some for each card."""
    if layout in ON_CPUS:
        return on_cpu(layout, trace, inputs)
    if jax.default_backend() == "gpu":
        return layouts_here()[layout](trace, inputs)
    gpu = H100 if layout in ("a warp", "a block, in rows") else T4
    return EmulatedLauncher(ON_GPUS[layout].kernel(trace, inputs, gpu), inputs, gpu)


def traced(function, one):
    """The trace of one replica and its inputs, with the function's results as the carry."""
    like = jax.tree.leaves(jax.eval_shape(function, *one))
    trace = jax.make_jaxpr(lambda *given: jax.tree.leaves(function(*given[: len(one)])))(*one, *like)
    return trace, [Input()] * (len(one) + len(like))


def in_kernel(function, arrays, layout=LANES):
    """The function gives any pytree of arrays."""
    one, lanes = [array[0] for array in arrays], len(arrays[0])
    launcher = launcher_for(*traced(function, one), layout)
    like, structure = jax.tree.flatten(jax.eval_shape(function, *one))
    blanks = [np.ones((lanes, *leaf.shape), leaf.dtype) for leaf in like]
    results = launcher(arrays, blanks, lanes)
    return jax.tree.unflatten(structure, jax.device_get(results))


def assert_same(function, *arrays, layout, rtol=0.0, atol=0.0):
    """The reference is XLA on the CPU. On an H200 it gets a maximum of negated integers wrong; see `pick`."""
    ours = in_kernel(function, arrays, layout)
    theirs = jax.jit(jax.vmap(function))(*jax.device_put(arrays, jax.devices("cpu")[0]))
    for (path, left), right in zip(jax.tree.leaves_with_path(ours), jax.tree.leaves(theirs), strict=True):
        if left.dtype.kind == "f":
            np.testing.assert_allclose(left, right, rtol, atol, err_msg=str(path), strict=True)
            np.testing.assert_array_equal(np.signbit(left[right == 0]), np.signbit(right[right == 0]), str(path))
        else:
            np.testing.assert_array_equal(left, right, err_msg=str(path), strict=True)
