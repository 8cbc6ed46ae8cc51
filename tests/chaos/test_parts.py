"""Conditional and transverse exponents, and observables beside a spectrum."""

import json
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsim as js
from experiments.benchmarks.works import lattice
from jaxsim.cli import main
from tests.support import assert_agrees, watching_tiles


def coupled(x, coupling):
    moved = 4 * x * (1 - x)
    return moved + coupling * (moved[::-1] - moved)


def in_synchrony(x):
    return jnp.full(2, x.mean())


PAIR = js.Map(coupled, lambda key: jax.random.uniform(key, (2,)), {"coupling": 0.1})


def test_an_unstable_synchrony_has_its_transverse_exponent():
    gap = {"gap": lambda x, _: abs(x[0] - x[1]), "x": lambda x, _: x[0]}
    chaos = js.lyapunov_spectrum(PAIR, transverse_to=in_synchrony, sweep={"coupling": [0.1, 0.3]}, observe=gap)
    summary = js.summarize(chaos)
    np.testing.assert_allclose(summary["exponents"], np.log([[1.6], [0.8]]), atol=2e-4)
    assert chaos["resolved"].all()
    assert (chaos["gap"] == 0).all()
    assert_agrees(summary, "x", 0.5)
    assert js.doubts(chaos).empty


@pytest.mark.medium
def test_lorenzs_y_and_z_follow_x():
    summary = js.summarize(js.lyapunov_spectrum(js.models.Lorenz(), part=lambda state: state[1:], replicas=64))
    np.testing.assert_allclose(summary["exponents"], [-1.80, -1.86], atol=0.01)
    assert float(summary["exponents"].sum()) == pytest.approx(-1 - 8 / 3, abs=1e-4)


@pytest.mark.medium
@pytest.mark.parametrize("noise", [None, lambda state: 0.3])
def test_the_drive_is_held_within_a_step(noise):
    """With its drive given, b relaxes at the rate 2, however strongly the two are coupled."""
    flow = js.Flow(
        lambda s: {"a": 3 * s["b"] - s["a"], "b": -3 * s["a"] - 2 * s["b"]},
        lambda key: {"a": 1.0, "b": jax.random.normal(key)},
        dt=0.05,
        substeps=1,
        noise=noise,
    )
    chaos = js.lyapunov_spectrum(flow, part=lambda state: state["b"], replicas=2, steps=200, check=False)
    np.testing.assert_allclose(chaos["exponents"], -2, rtol=1e-5)


def test_observables_follow_the_same_orbits():
    """The exponent of a map of one number is the mean logarithm of its slope."""
    slope = {"slope": lambda x, _: jnp.log(abs(3.9 - 7.8 * x)), "x": js.Trace(start=0)}
    chaos = js.lyapunov_spectrum(
        js.Map(lambda x: 3.9 * x * (1 - x), jax.random.uniform), replicas=4, steps=500, observe=slope
    )
    slopes = np.log(abs(3.9 - 7.8 * chaos["x"].values))
    np.testing.assert_allclose(chaos["exponents"][:, 0], slopes[:, :-1].mean(1), rtol=1e-9)
    np.testing.assert_allclose(chaos["slope"], slopes[:, 1:].mean(1), rtol=1e-9)


@pytest.mark.parametrize(
    ("model", "keywords", "message"),
    [
        (PAIR, {"part": lambda x: 2 * x[0]}, "compute nothing"),
        (PAIR, {"part": lambda x: x[2:]}, "picks none"),
        (PAIR, {"part": [2]}, "each coordinate of part"),
        (PAIR, {"part": [0], "method": "two-orbit"}, "only one of"),
        (PAIR, {"part": [0], "exponents": 2}, "exponents must be"),
        (js.models.Replicator(2), {"part": [0]}, "write this model as a Flow"),
        (PAIR, {"transverse_to": lambda x: x / 2}, "must be a projection"),
        (PAIR, {"transverse_to": lambda x: x.at[0].set(0.3)}, "not invariant"),
        (PAIR, {"transverse_to": lambda x: x}, "no direction"),
        (PAIR, {"transverse_to": lambda x: x.mean()}, "has the shape"),
        (PAIR, {"observe": {"exponents": "mean"}}, "is taken"),
    ],
)
def test_bad_parts_are_refused(model, keywords, message):
    with pytest.raises(ValueError, match=message):
        js.lyapunov_spectrum(model, **keywords)


@pytest.mark.medium
def test_a_map_with_its_own_integrator_has_exponents_per_unit_of_time():
    fixed = js.Map(lambda x: 1 + math.exp(-0.2) * (x - 1), jax.random.normal, dt=0.1)
    chaos = js.lyapunov_spectrum(fixed, replicas=2, steps=100)
    np.testing.assert_allclose(chaos["exponents"], -2)
    assert js.doubts(chaos).empty
    euler = js.Map(lambda x, dt: x + dt * (1 - 2 * x), jax.random.normal, dt=0.2)
    assert "time step" in set(js.doubts(js.lyapunov_spectrum(euler, replicas=2, steps=100))["kind"])


@pytest.mark.medium
def test_the_command_line_takes_a_part_and_observables(capsys):
    arguments = "lyapunov henon --a 0.1 --b 0.5 --part 0 --observe exponents,mean --replicas 2 --steps 50 --json"
    assert main(arguments.split()) == 0
    (point,) = json.loads(capsys.readouterr().out)["points"]
    x = point["observables"]["mean"]["mean"][0]
    assert point["observables"]["exponents"]["mean"] == pytest.approx([math.log(0.2 * x)])


@pytest.mark.slow
@pytest.mark.parametrize("replicas", [4, 64])
def test_a_lattice_runs_once_after_its_pilot(replicas, monkeypatch):
    work = []
    watching_tiles(monkeypatch, "advance", lambda tile, steps: work.append(steps * len(tile.rows)))
    chaos = js.lyapunov_spectrum(
        lattice(32), exponents="all", replicas=replicas, steps=120_000 // replicas, burn_in=200
    )
    assert chaos["resolved"].all()
    assert sum(work) < 1.3 * (120_000 + 200 * replicas)
