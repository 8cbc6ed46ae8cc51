"""What only a real GPU can show. These tests skip without one."""

import dataclasses

import jax
import numpy as np
import pytest

import jaxsim as js
from experiments.benchmarks.by_hand import BY_HAND
from experiments.benchmarks.works import WORKS
from jaxsim.execute.kernel import selftest
from tests.experiments.test_by_hand import STEPS, assert_known_mean


@pytest.fixture(autouse=True)
def needs_a_gpu():
    if jax.default_backend() != "gpu":
        pytest.skip("it needs an NVIDIA GPU")


@pytest.mark.parametrize("layout", selftest.ON_GPUS)
def test_each_layout(layout):
    assert selftest.agreeing(selftest.layouts_here()[layout]) == selftest.REPLICAS


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("name", WORKS)
def test_each_work_passes_its_trial(name, dtype):
    runs = dataclasses.replace(WORKS[name], dtype=dtype).run(64)
    assert runs.attrs["engine"] == "kernel", runs.attrs["engine_reason"]


@pytest.mark.parametrize("name", BY_HAND)
def test_each_kernel_by_hand(name):
    assert_known_mean(name, np.asarray(BY_HAND[name].runner("float32", 128)(STEPS)))


def test_the_main_job():
    chaos = js.lyapunov_spectrum(js.models.ConfusedSequenceGenerator(20, gamma=12.0), replicas=8192)
    assert chaos.attrs["engine"] == "kernel"
    assert abs(js.summarize(chaos)["kaplan_yorke"] - 22.36) < 0.05
