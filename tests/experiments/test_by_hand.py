"""The kernels that the survey times beside jaxsim's do the same work: each gives its model's known mean."""

import math

import numpy as np
import pytest

from experiments.benchmarks.by_hand import BY_HAND, ROUND
from tests.kernel import emulation

KNOWN = {
    "csg-50": (0.896, 0.01),
    "csg-50-few": (0.896, 0.01),
    "csg-1000": (0.901, 0.02),
    "csg-20-spectrum": (0.11, 0.1),
    "csg-50-spectrum": (0.0664, 0.1),
    "standard-mg": (0.278, 0.15),
    "lorenz": (23.6, 0.01),
    "lorenz-spectrum": (0.87, 0.05),
    "lorenz-96-spectrum": (1.67, 0.1),
    "ising-64": (1.03, 0.05),
    "lattice-1024": (0.3449, 0.002),
    "network-128": (10.5, 0.15),
}
"""What jaxsim gives over the first `STEPS` steps, and the share by which a few replicas may scatter around that."""

STEPS = 5 * ROUND


def assert_known_mean(name, means):
    value, share = KNOWN[name]
    assert means.mean() == pytest.approx(value, rel=share)


@pytest.mark.slow
@pytest.mark.parametrize("name", BY_HAND)
def test_on_an_emulated_gpu(name):
    kernel = BY_HAND[name]
    assert kernel.compiled("float32", 75).spilt <= 100
    replicas = 24 if name == "network-128" else 4  # Some networks come to rest, with twice the usual square.
    blocks = math.ceil(replicas * kernel.threads / kernel.block)
    means = np.zeros(blocks * kernel.block // kernel.threads)
    path = emulation.library(kernel.text("float64"), name="by_hand", optimised=True)
    emulation.emulate(path, [means], STEPS, blocks, kernel.block)
    assert_known_mean(name, means)
