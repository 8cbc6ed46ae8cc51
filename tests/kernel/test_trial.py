"""A GPU's kernel is held to scan before its first use. A wrong one fails, and rounding fails none."""

import contextlib
import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import jaxsim as js
from experiments.benchmarks.works import WORKS
from jaxsim.execute import choice
from jaxsim.execute.accelerator import AcceleratorScan
from jaxsim.execute.kernel import trial
from tests.kernel import emulation
from tests.kernel.emulation import on_an_emulated_gpu


def creeping(x):
    return x + 2.0**-13 * jnp.cos(x)


@pytest.mark.medium
@pytest.mark.parametrize(
    ("fault", "reason"), [("none", ""), ("increment", "differs from scan"), ("text", "the kernel failed")]
)
def test_a_gpus_kernel_is_tried_first(fault, reason, monkeypatch):
    """A kernel whose increment is a tenth too large has a state that is right to four digits."""
    right, wrong = (f"{np.float32(factor * 2.0**-13).view(np.uint32):#x}" for factor in (1, 1.1))
    changes = {"none": str, "increment": lambda text: text.replace(right, wrong), "text": "nonsense".__add__}
    compile_text = emulation.library
    monkeypatch.setattr(emulation, "library", lambda text, capability: compile_text(changes[fault](text), capability))
    model = js.Map(creeping, lambda key: jax.random.uniform(key, (3,), minval=0.5))
    sizes = {"replicas": 9, "steps": 99, "burn_in": 0, "observe": "final_state", "check": False, "dtype": "float32"}
    with on_an_emulated_gpu(), pytest.warns(UserWarning, match=reason) if reason else contextlib.nullcontext():
        runs = js.simulate(model, engine="kernel", **sizes)
    assert runs.attrs["engine"] == ("scan" if reason else "kernel")
    assert reason in runs.attrs.get("engine_reason", "")
    xr.testing.assert_allclose(runs, js.simulate(model, engine="scan", **sizes), rtol=1e-6)


@pytest.mark.medium
def test_a_right_kernel_is_kept_where_the_cards_own_scan_is_wrong(monkeypatch):
    advance = AcceleratorScan.advance
    monkeypatch.setattr(
        AcceleratorScan, "advance", lambda scan, block, carry: (advance(scan, block._replace(steps=1), carry)[0], 4)
    )
    model, sizes = js.Map(creeping, jax.random.uniform), {"steps": 8, "observe": "final_state", "check": False}
    with on_an_emulated_gpu():
        runs = js.simulate(model, replicas=9, **sizes)
    assert runs.attrs["engine"] == "kernel"
    xr.testing.assert_allclose(runs, js.simulate(model, replicas=9, **sizes), rtol=1e-12)


def under_a_schedule():
    """Its shadow's drift is 0 on one engine, and a rounding on the other."""
    linear = js.Map(lambda x, a, b: a * x + b, lambda key: 0.0, {"a": 1.0, "b": 0.0})
    model = js.Driven(linear, a=lambda time: 0.9 - 0.8 * (1 - jnp.clip(time, 0, 800) / 800))
    js.lyapunov_spectrum(model, replicas=1, burn_in=0, steps=800, sweep={"b": [0.0, 1]}, method="forward")


def with_unresolved_vectors():
    dataclasses.replace(WORKS["csg-50-spectrum"], dtype="float32").run(64, replicas=64)


@pytest.mark.slow
@pytest.mark.parametrize("call", [under_a_schedule, with_unresolved_vectors])
def test_what_is_only_rounding_passes_with_half_the_allowance(call, monkeypatch):
    differences, tried = [], choice._tried

    def with_a_trial(task, machine, scan, *rest):
        chosen = tried(task, machine, scan, *rest)
        differences.append(trial.difference(scan, chosen.executor, machine.devices[0], task))
        return chosen

    monkeypatch.setattr(choice, "_tried", with_a_trial)
    monkeypatch.setattr(trial, "LEAST_AGREEING", (1 + trial.LEAST_AGREEING) / 2)
    call()
    assert set(differences) == {""}
