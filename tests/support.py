"""Helpers for several test files."""

import contextlib
import os
import subprocess
import sys
from pathlib import Path
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsim as js
from jaxsim.execute import choice
from jaxsim.execute.accelerator import AcceleratorScan
from jaxsim.execute.tile import Tile
from jaxsim.numerics.precision import precision

CSG = js.models.ConfusedSequenceGenerator


def coin_walk(x, key, bias):
    return x + jax.random.bernoulli(key, bias).astype(jnp.int32)


WALK = js.Map(coin_walk, lambda key: jax.random.randint(key, (), 0, 1000, jnp.int32), {"bias": 0.5})


def python(*arguments, **variables):
    """Start another process in the repository's root."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    root = Path(__file__).parents[1]
    return subprocess.Popen([sys.executable, *map(str, arguments)], cwd=root, env=os.environ | variables, **pipes)


def ended(process, status=0):
    """A process's output and its errors."""
    try:
        out, err = process.communicate(timeout=600)
    finally:
        process.kill()
    assert process.returncode == status, err
    return out, err


@contextlib.contextmanager
def as_on_a_gpu():
    """Drivers take the accelerator's scan, which runs on a CPU as well."""
    with mock.patch.object(choice, "scan_on", return_value=AcceleratorScan):
        yield


BACKENDS = {"cpu": contextlib.nullcontext, "gpu": as_on_a_gpu}


def watching_tiles(monkeypatch, method, see):
    """Call `see(tile, *arguments)` before each call of one of a tile's methods."""
    usual = getattr(Tile, method)
    monkeypatch.setattr(Tile, method, lambda *given: (see(*given), usual(*given))[1])


def float64():
    return precision("float64")


def assert_agrees(summary, name, target, target_error=0.0, at_most=0.01):
    """Within four joint standard errors, which must themselves be small enough to tell."""
    mean, error = summary[name].values, np.hypot(summary[f"{name}_stderr"].values, target_error)
    assert np.all(error <= at_most * np.abs(target)), f"the error {error} is too large to test {target}"
    assert np.all(np.abs(mean - target) <= 4 * error), f"{name} is {mean} ± {error}, not {target}"


def assert_trees_close(left, right, **tolerances):
    assert jax.tree.structure(left) == jax.tree.structure(right)
    for ours, theirs in zip(jax.tree.leaves(left), jax.tree.leaves(right), strict=True):
        np.testing.assert_allclose(ours, theirs, **tolerances)


C5 = np.array([[2, -1, 3, 0, 1], [-2, 3, 0, 1, -1], [1, -3, -2, 4, 0], [0, 2, -4, -1, 3], [-3, 0, 1, -2, -2]], float)
B5 = np.array([0.3, 0.1, 0.2, 0.25, 0.15])
"""A game, and a strategy for its column player."""


def slow_among(names, slow):
    """Names as the parameters of a test, some of them marked as slow."""
    return [pytest.param(name, marks=pytest.mark.slow if name in slow else ()) for name in names]
