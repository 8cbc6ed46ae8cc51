"""Noise, Hamiltonians, delays and sections, against exact values."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy

import jaxsim as js
from tests.support import assert_agrees, float64

KEY = jax.random.key(0)


@pytest.mark.medium
@pytest.mark.parametrize(("calculus", "shift"), [("ito", 0.5), ("stratonovich", 0)])
def test_the_exponent_of_geometric_noise(calculus, shift):
    """The orbit rests at 0, where it neither overflows nor underflows."""
    flow = js.Flow(
        lambda x, a: a * x, lambda key: 0.0, {"a": 1.0, "b": 1.0}, dt=0.02, noise=lambda x, b: b * x, calculus=calculus
    )
    chaos = js.lyapunov_spectrum(flow, steps=10_000, burn_in=0, sweep={"b": [1.0, 2]})
    assert_agrees(js.summarize(chaos.isel(index=0)), "exponents", 1 - shift * np.array([1, 4]))


@pytest.mark.medium
def test_each_entry_has_its_own_noise_and_ito_adds_no_drift():
    """dx = x y dW and dy = x dW' are martingales, although each strength depends on the other entry."""
    flow = js.Flow(lambda s: 0 * s, lambda key: jnp.ones(2), dt=0.01, noise=lambda s: [s[0] * s[1], s[0]])
    wanted = {"x": js.Final(), "xy": js.Final(lambda s, _: s[0] * s[1])}
    summary = js.summarize(js.simulate(flow, steps=10, replicas=100_000, observe=wanted))
    assert_agrees(summary, "x", 1, at_most=0.002)
    assert_agrees(summary, "xy", 1, at_most=0.002)


@pytest.mark.medium
def test_additive_noise_on_any_state():
    flow = js.Flow(
        lambda s: {"x": -s["x"], "y": -2 * s["y"]}, lambda key: {"x": 0.0, "y": 0.0}, dt=0.05, noise=lambda s: 1
    )
    summary = js.summarize(js.simulate(flow, steps=4000, burn_in=200, observe="mean_square"))
    assert_agrees(summary, "mean_square_x", 1 / 2)
    assert_agrees(summary, "mean_square_y", 1 / 4)


@pytest.mark.medium
def test_a_noisy_step_gives_means_to_the_second_order():
    """The integral of W² has the mean t²/2. Noise that is held over the step would give t²/3."""
    squared = js.Flow(lambda s: [0, s[0] ** 2], lambda key: jnp.zeros(2), dt=0.05, noise=lambda s: [1, 0])
    runs = js.simulate(squared, steps=1, replicas=100_000, observe={"area": js.Final(lambda s, _: s[1])})
    assert_agrees(js.summarize(runs), "area", 0.05**2 / 2, at_most=0.01)


HAMILTONIANS = {
    "separable": lambda q, p: p**2 / 2 - jnp.cos(q),
    "mixed": lambda q, p: (1 + q**2) * (1 + p**2) / 2,
}


@pytest.mark.medium
@pytest.mark.parametrize("name", HAMILTONIANS)
def test_a_hamiltonians_step_is_symplectic_and_of_the_fourth_order(name):
    flow = js.HamiltonianFlow(HAMILTONIANS[name], lambda key: (1.0, 0.5), dt=0.1)
    with float64():
        slopes = jax.jit(jax.grad(lambda y: HAMILTONIANS[name](*y)))
        exact = scipy.integrate.solve_ivp(
            lambda t, y: slopes(y)[::-1] * np.array([1, -1]), (0, 2), [1, 0.5], rtol=1e-12, atol=1e-12
        ).y[:, -1]
        errors = [
            np.abs(np.array(js.rollout(flow.replace(dt=2 / n), KEY, steps=n, observe=()).state) - exact).max()
            for n in (20, 40)
        ]
        np.testing.assert_allclose(np.linalg.det(js.jacobian(flow, (1.0, 0.5))), 1, rtol=1e-11)
    assert 14 < errors[0] / errors[1] < 18
    runs = js.simulate(flow, replicas=1, steps=50_000, observe={"H": js.Trace("energy", every=500)}, dtype="float64")
    np.testing.assert_allclose(runs["H"], HAMILTONIANS[name](1.0, 0.5), rtol=1e-4)


@pytest.mark.medium
def test_a_delays_exponent_is_a_root_of_its_characteristic_equation():
    """x' = -x(t - τ) has λ = W(-τ)/τ. Two of these delays are no multiples of dt."""
    flow, delays = js.DelayFlow(lambda x, past: -past, lambda key: 0.0, delay=1.0, dt=0.125), np.array([1, 1.03, 1.1])
    chaos = js.lyapunov_spectrum(flow, sweep={"delay": delays}, replicas=2, exponents=2, steps=40_000)
    np.testing.assert_allclose(
        chaos["exponents"].mean(["replica", "index"]), (scipy.special.lambertw(-delays) / delays).real, rtol=2e-4
    )
    few = js.summarize(js.lyapunov_spectrum(flow, sweep={"delay": delays}, replicas=2, exponents=2, steps=2000))
    assert (
        abs(few["exponents"].T - (scipy.special.lambertw(-delays) / delays).real) < 4 * few["exponents_stderr"].T
    ).all()
    assert "time step" not in set(js.doubts(chaos)["kind"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: js.Flow(lambda x: x, dt=0.1, noise=0.1), "noise must be a function"),
        (lambda: js.Flow(lambda x: x, None, {"b": 1.0}, dt=0.1, noise=lambda x: x), "unexpected keyword argument 'b'"),
        (lambda: js.Flow(lambda x: x, dt=0.1, noise=lambda x: x, calculus="itô"), "unknown calculus"),
        (
            lambda: js.Flow(lambda x: x, dt=0.1, noise=lambda x: jnp.eye(3)).step(jnp.ones(2), KEY),
            "noise gives the shape",
        ),
        (lambda: js.HamiltonianFlow(lambda x: x, dt=0.1), r"step\(q, p, ...\)"),
        (lambda: js.HamiltonianFlow(lambda q, p: q, dt=0.1).step(jnp.ones(2), KEY), r"a pair \(q, p\)"),
        (lambda: js.HamiltonianFlow(lambda q, p: q, dt=0.1).step((jnp.ones(2),) * 2, KEY), "one number"),
        (lambda: js.DelayFlow(lambda x, past: x, delay=0.1, dt=0.1), "from 2 to"),
        (lambda: js.DelayFlow(lambda x, past: x, delay=1, dt=0.1).step(1.0, KEY), "earlier values"),
        (lambda: js.periodic_orbits(js.models.MackeyGlass(), 50), "a delay forbids"),
        (lambda: js.alignment_index(js.models.Henon(), order=3), "only 2 coordinates"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


CIRCLE = js.Flow(
    lambda x, rate: rate * jnp.array([-x[1], x[0]]), lambda key: jnp.array([2.0, 0.0]), {"rate": 1.0}, dt=0.1
)


@pytest.mark.medium
def test_sections_have_a_direction_and_the_accuracy_of_a_cubic():
    wanted = {own: js.Section(lambda x: x[0] - 1, crossings=4, direction=own) for own in ("up", "down", "both")}
    runs = js.simulate(CIRCLE, replicas=1, steps=190, observe=wanted)
    for name, signs in {"up": [-1, -1, -1, np.nan], "down": [1, 1, 1, np.nan], "both": [1, -1, 1, -1]}.items():
        np.testing.assert_allclose(runs[name][0, :, 1], 3**0.5 * np.array(signs), rtol=1e-5)
    assert js.plot.section(runs, "both").axes[0].lines[0].get_ydata().size == 4
    assert "up" not in js.summarize(runs)
    assert js.doubts(runs).empty


@pytest.mark.medium
def test_a_section_across_the_cut_of_an_angle_is_doubted():
    """The angle is t. A crossing that falls on a step needs no interpolation, and is right beside a cut too."""
    rotor = js.Flow(lambda angle: 1.0, lambda key: 0.0, dt=0.125)
    wanted = {
        "sine": js.Section(lambda angle: jnp.sin(angle - 0.05), quantity=lambda angle, output: jnp.exp(1j * angle)),
        "on_a_step": js.Section(lambda angle: angle - 6.25, quantity=lambda angle, output: angle % (2 * np.pi)),
        "wrapped": js.Section(lambda angle: angle - 6.2, quantity=lambda angle, output: angle % (2 * np.pi)),
        "sawtooth": js.Section(lambda angle: angle % (2 * np.pi) - 0.1, direction="down"),
    }
    runs = js.simulate(rotor, replicas=1, steps=100, observe=wanted)
    np.testing.assert_allclose([runs["sine_imag"][0, 0], runs["on_a_step"][0, 0]], [np.sin(0.05), 6.25], atol=1e-5)
    assert abs(runs["wrapped"][0, 0] - 6.2) > 0.1
    assert list(js.doubts(runs)["variable"]) == ["wrapped", "sawtooth"]


@pytest.mark.slow
def test_noise_alone_brings_no_doubt_of_a_section_and_a_wrapped_angle_does():
    rotor = js.Flow(lambda angle: 1.0, lambda key: 0.0, dt=0.01, noise=lambda angle: 0.3)
    wanted = {
        name: js.Section(lambda angle: jnp.sin(angle - 0.02), quantity=quantity, crossings=100)
        for name, quantity in {"cosine": lambda x, output: jnp.cos(x), "wrapped": lambda x, _: x % (2 * np.pi)}.items()
    }
    assert list(js.doubts(js.simulate(rotor, replicas=16, observe=wanted))["variable"]) == ["wrapped"]


@pytest.mark.slow
def test_an_orbit_diagram_of_a_section():
    cut = {"section": lambda x: x[0] - 1, "quantity": lambda x, output: x[1]}
    diagram = js.orbit_diagram(CIRCLE, sweep={"rate": [-1, 1]}, visits=3, replicas=1, steps=500, burn_in=0, **cut)
    np.testing.assert_allclose(diagram["orbit"][:, 0], 3**0.5 * np.array([[1] * 3, [-1] * 3]), rtol=1e-5)
    assert js.plot.orbit_diagram(diagram).axes[0].get_ylabel() == "section"
    assert "orbit" not in set(js.doubts(diagram)["variable"])
    cut["quantity"] = lambda x, output: (x[1] + 3**0.5 - 0.01) % 5
    diagram = js.orbit_diagram(CIRCLE, sweep={"rate": [-1, 1]}, visits=3, replicas=1, steps=500, burn_in=0, **cut)
    assert list(js.doubts(diagram).query("variable == 'orbit'")["point"]) == [{"rate": 1}]
