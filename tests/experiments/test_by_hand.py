"""The kernels that the survey times beside jaxsim's do the same work: each gives its model's known mean."""

import math

import numpy as np

from experiments.benchmarks.by_hand import BY_HAND
from tests.kernel import emulation

KNOWN = {
    "csg-50": (0.0, 0.02),
    "csg-50-few": (0.0, 0.02),
    "csg-1000": (0.0, 0.02),
    "csg-20-spectrum": (0.0, 0.1),
    "csg-50-spectrum": (0.0, 0.1),
    "standard-mg": (0.0, 0.1),
    "lorenz": (23.55, 0.02),
    "lorenz-spectrum": (0.906, 0.1),
    "lorenz-96-spectrum": (1.69, 0.1),
    "ising-64": (0.0, 0.1),
    "lattice-1024": (0.0, 0.02),
    "network-128": (0.0, 0.1),
}


def emulated(name, replicas, steps):
    kernel = BY_HAND[name]
    blocks = math.ceil(replicas * kernel.threads / kernel.block)
    means = np.zeros(blocks * kernel.block // kernel.threads)
    path = emulation.library(kernel.text("float64"), name="by_hand", optimised=True)
    emulation.emulate(path, [means], steps, blocks, kernel.block)
    return means
