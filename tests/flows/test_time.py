"""Steps, fields and observables that read the time."""

import math
from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import xarray as xr

import jaxsim as js
from jaxsim.numerics.period import Period
from jaxsim.numerics.wide import Count
from tests.support import BACKENDS

KEY = jax.random.key(0)

FORCED = js.Flow(
    lambda x, t, omega: jnp.cos(omega * t) - x,
    jax.random.normal,
    {"omega": 1.0},
    dt=0.07,
    period=lambda omega: 2 * math.pi / omega,
)
"""It settles on (cos ωt + ω sin ωt)/(1 + ω²)."""


@pytest.mark.parametrize("steps", [0, 1, 10**7, 2**24, 2**32 + 5, 10**14])
def test_the_phase_is_exact_after_any_number_of_steps(steps):
    share = float(Fraction(0.01 / (2 * math.pi)) * steps % 1)
    assert abs(Period.of(2 * math.pi, 0.01).time(Count.of(steps)) - 2 * math.pi * share) < 1e-6


@pytest.mark.medium
@pytest.mark.parametrize("backend", BACKENDS)
def test_steps_and_observables_get_the_count(backend, tmp_path):
    model = js.Map(lambda total, t: total + t, lambda key: 0)
    wanted = {
        "final": js.Final(lambda total, output, t: total * 1000 + t),
        "times": js.Trace(lambda total, output, t: t, every=50, start=0),
        "passage": js.FirstPassage(lambda total, t: t >= 77),
    }
    with BACKENDS[backend]():
        js.simulate(model, replicas=1, burn_in=10, steps=100, observe=wanted, checkpoint=tmp_path)
        runs = js.simulate(model, replicas=1, burn_in=10, steps=150, observe=wanted, checkpoint=tmp_path)
    assert [runs[name].values[0].tolist() for name in wanted] == [sum(range(160)) * 1000 + 160, [10, 60, 110, 160], 77]
    assert js.rollout(model, KEY, steps=150, burn_in=10, observe=()).state == sum(range(160))


def test_a_parameter_or_a_state_called_t_keeps_its_meaning():
    for model in (
        js.Map(lambda x, t: x + t, parameters={"t": 2.0}),
        js.Map(lambda t: t + 2),
        js.Map(lambda x, t=2: x + t),
    ):
        assert js.rollout(model, KEY, steps=2, state=0.0, observe={"x": lambda state, t: t}).observed["x"] == 3


@pytest.mark.medium
def test_a_forced_flow_its_stroboscopic_map_and_its_orbit():
    omega = np.array([1.0, 2])
    wanted = {
        "strobe": js.Section("period", crossings=3),
        "cosine": lambda x, output, t, model: x * jnp.cos(model.values["omega"] * t),
    }
    runs = js.simulate(FORCED, sweep={"omega": omega}, replicas=2, burn_in=300_000, steps=20_000, observe=wanted)
    np.testing.assert_allclose(runs["strobe"][:, 0].T, [1 / (1 + omega**2)] * 3, atol=2e-5)
    np.testing.assert_allclose(runs["cosine"][:, 0], 0.5 / (1 + omega**2), atol=5e-4)
    assert js.doubts(runs).empty
    (orbit,) = js.periodic_orbits(FORCED, 2 * math.pi, replicas=4)
    np.testing.assert_allclose([orbit.period, *orbit.points[0], *orbit.exponents], [2 * math.pi, 0.5, -1], rtol=1e-5)


@pytest.mark.parametrize(
    ("keywords", "steps", "advice"),
    [({"period": 6.0}, 100, "does not repeat"), ({}, 200_000, "rounds the time"), ({"dt": 2.0}, 100, "lower dt")],
)
def test_doubts(keywords, steps, advice):
    flow = js.Flow(lambda x, t: jnp.cos(t) - x, jax.random.normal, **{"dt": 0.07, "substeps": 1} | keywords)
    runs = js.simulate(flow, replicas=4, steps=steps, observe=(), dtype="float32")
    assert any(advice in own for own in js.doubts(runs)["advice"])


@pytest.mark.parametrize(
    "flow",
    [
        js.HamiltonianFlow(lambda q, p, t: p**2 / 2 + q * jnp.cos(t), lambda key: (1.0, 0.0), dt=0.1),
        js.HamiltonianFlow(lambda q, p, t: -p * jnp.sin(t), lambda key: (1.0, 0.0), dt=0.1),
        js.DelayFlow(lambda x, past, t: -jnp.sin(t), lambda key: 1.0, delay=1, dt=0.1),
        js.Flow(lambda x, t: -jnp.sin(t), lambda key: 1.0, dt=0.1, noise=lambda x, t: 0 * t),
    ],
)
def test_every_kind_of_flow_gets_the_time(flow):
    np.testing.assert_allclose(
        jax.tree.leaves(js.rollout(flow, KEY, steps=20, observe=()).state)[0], math.cos(2), atol=3e-6
    )


@pytest.mark.parametrize("method", ["forward", "jacobian"])
def test_a_schedule_drives_any_model(method):
    model = js.Driven(
        js.Map(lambda x, a, b: a * x + b, lambda key: 0.0, {"a": 1.0, "b": 0.0}), a=optax.linear_schedule(0.1, 0.9, 800)
    )
    chaos = js.lyapunov_spectrum(model, replicas=1, burn_in=0, steps=800, sweep={"b": [0.0, 1]}, method=method)
    np.testing.assert_allclose(chaos["exponents"], np.log(0.1 + 0.001 * np.arange(800)).mean(), rtol=1e-5)


@pytest.mark.medium
def test_a_driven_flow_and_a_driven_generator():
    ramp = js.Driven(
        js.Flow(lambda x, a, rate: a + 0 * x, lambda key: 0.0, {"a": 0.0, "rate": 3.0}, dt=0.1),
        a=lambda t, rate: rate * t,
    )
    np.testing.assert_allclose(js.rollout(ramp, KEY, steps=20, observe=()).state, 6, rtol=1e-6)
    csg = js.models.ConfusedSequenceGenerator(10)
    call = {"replicas": 2, "steps": 5, "burn_in": 0, "dtype": "float64"}
    xr.testing.assert_allclose(
        js.simulate(js.Driven(csg, gamma=lambda t: 8 + 0 * t), **call),
        js.simulate(csg.replace(gamma=8), **call),
        rtol=1e-4,
    )
    for wrong in ({"memory": lambda t: t}, {"gamma": 3}):
        with pytest.raises((TypeError, ValueError), match=next(iter(wrong))):
            js.Driven(csg, **wrong)


def test_what_needs_a_model_without_a_clock_refuses():
    with pytest.raises(ValueError, match="does not read the time"):
        js.find_cycles(js.Map(lambda n, t: (n + t) % 5, lambda key: 0))
    with pytest.raises(ValueError, match="multiple of the force's"):
        js.periodic_orbits(FORCED, 5)
    with pytest.raises(TypeError, match="needs t="):
        FORCED.step(0.0, KEY)


@pytest.mark.medium
def test_the_time_goes_on_with_a_run():
    clock = js.Flow(lambda x, t: jnp.cos(t), lambda key: 0.0, dt=0.1, period=2 * np.pi)
    observe = ["final_state", {"t": js.Final(lambda state, output, t: t)}]
    runs = js.simulate(clock, replicas=1, burn_in=3, steps=7, observe=observe)
    for time in (2.0, 3.0):
        runs = js.simulate(clock, initial_states=runs, steps=10, observe=observe)
        assert [runs["t"].item(), runs["final_state"].item()] == pytest.approx([time, np.sin(time)], abs=1e-5)
    finer = js.simulate(clock.replace(dt=0.05), initial_states=runs, steps=10, observe=observe)
    assert finer["t"].item() == pytest.approx(3.5, abs=1e-3)


@pytest.mark.medium
def test_the_phase_goes_on_under_a_new_frequency():
    model = js.Flow(
        lambda x, t, w: w * jnp.cos(w * t), lambda key: 0.0, {"w": 1.0}, dt=0.1, period=lambda w: 2 * np.pi / w
    )
    first = js.simulate(model, replicas=1, steps=100, observe="final_state")
    second = js.simulate(model.replace(w=1.3), initial_states=first, steps=100, observe="final_state")
    assert second["final_state"].item() == pytest.approx(np.sin(10 + 13), abs=1e-3)
    with pytest.warns(js.DoubtWarning, match="force jumps"):
        js.simulate(model, initial_states=first, steps=100, sweep={"w": [1.1, 1.2]})


@pytest.mark.medium
def test_a_parameter_that_only_init_reads_is_not_varied_in_silence():
    model = js.Map(lambda x, a, b: a * x, lambda key, b: b, {"a": 1.0, "b": 1.0})
    first = js.simulate(model, replicas=1, steps=4, observe="final_state")
    assert js.doubts(js.simulate(model.replace(a=-1.0), initial_states=first, steps=4, observe="final_state")).empty
    with pytest.warns(js.DoubtWarning, match="init reads b"):
        js.simulate(model.replace(b=2.0), initial_states=first, steps=4, observe="final_state")
    with pytest.warns(js.DoubtWarning, match="init reads b"):
        js.simulate(js.Driven(model, b=lambda t: 1.0 + t), replicas=1, steps=4)


def test_a_delay_takes_a_schedule_and_starts_without_a_past():
    fading = js.Driven(js.models.MackeyGlass(), beta=lambda t: 0 * t)
    runs = js.simulate(fading, initial_states=[1.0, 2.0], steps=20, observe={"x": js.Final()}, check=False)
    np.testing.assert_allclose(runs["x"], np.exp(-1) * np.array([1, 2]), rtol=1e-5)


def test_noise_with_a_root_loses_no_replica():
    model = js.Flow(lambda x: 1 - x, lambda key: 0.01, dt=0.02, noise=lambda x: jnp.sqrt(jnp.maximum(x, 0)))
    assert js.summarize(js.simulate(model, steps=1000, check=False))["diverged"] == 0


def test_a_schedule_may_square_the_time_or_look_it_up():
    held = js.Map(lambda x, a: a, lambda key: 0.0, {"a": 0.0})
    for schedule, last in [(lambda t: 1e-9 * t**3, 8), (lambda t: jnp.arange(7.0)[t % 7], 2000 % 7)]:
        runs = js.simulate(js.Driven(held, a=schedule), replicas=1, steps=2001, observe="final_state")
        np.testing.assert_allclose(runs["final_state"], last, rtol=1e-6)
        assert js.doubts(runs).empty


def test_an_overflow_of_a_maps_time_is_doubted():
    cubed, observe = js.Map(lambda x, t: 1e-9 * t**3, lambda key: 0.0), {"y": js.Final(lambda x, _, t: 2_000_000 * t)}
    assert js.doubts(js.simulate(cubed, replicas=1, steps=1000, observe=observe, dtype="float32")).empty
    assert js.doubts(js.simulate(cubed, replicas=1, steps=2000, observe=observe)).empty
    doubts = js.doubts(js.simulate(cubed, replicas=1, steps=2000, observe=observe, dtype="float32"))
    assert [own.variable for own in doubts.itertuples() if "overflows" in own.advice][1:] == ["y"]


@pytest.mark.medium
def test_a_models_own_observables_follow_a_schedule():
    """With a coupling of 1 both players get the same, and with -1 the opposite."""
    game = js.Driven(js.models.Replicator(moves=3), coupling=lambda t: jnp.where(t < 0.1, -1, 1))
    row, column = js.simulate(game, replicas=2, burn_in=10, steps=10, observe="payoff", check=False)["payoff"].T
    np.testing.assert_allclose(row, column, rtol=1e-5)


@pytest.mark.slow
def test_a_ramp_is_doubted_for_its_frequency_and_where_its_step_is_coarse():
    def advice(model, **keywords):
        return " ".join(
            js.doubts(js.simulate(model, replicas=1, observe="final_state", dtype="float32", **keywords))["advice"]
        )

    assert "phase" in advice(js.Driven(js.models.Duffing(), omega=lambda t: 1 + 1e-4 * t), steps=10)
    spring = js.Flow(
        lambda x, w: [x[1], -(w**2) * x[0]], lambda key: jnp.array([1.0, 0]), {"w": 1.0}, dt=0.1, substeps=1
    )
    # A step is wrong by (w dt)⁴/120 of its length. Over the first stretch that is 0.6%, or twice what is allowed.
    assert "lower dt" in advice(js.Driven(spring, w=lambda t: 1 + 9 * jnp.exp(-t / 30)), steps=3000)
    assert advice(js.Driven(spring, w=lambda t: 1 + 0.05 * t), steps=100) == ""
    assert "rounds the time" in advice(js.Driven(spring, w=lambda t: 1 + 0.01 * jnp.cos(t)), steps=10**6)
    assert "rounds the time" not in advice(js.Driven(spring, w=lambda t: 1 + 1e-6 * t), steps=10**6)
