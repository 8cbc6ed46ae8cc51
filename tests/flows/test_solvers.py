import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsim as js


def van_der_pol(state, mu):
    x, v = state
    return jnp.array([v, mu * (1 - x**2) * v - x])


@pytest.mark.slow
@pytest.mark.optimised
def test_a_stiff_oscillator_has_its_exponents():
    """The second is the mean divergence over three cycles."""
    flow = js.Flow(
        van_der_pol, lambda key: jnp.array([2.0, 0]), {"mu": 80.0}, dt=0.01, solver=diffrax.Kvaerno5(), tolerance=1e-8
    )
    chaos = js.lyapunov_spectrum(flow, replicas=1, burn_in=2000, steps=39_600, dtype="float64")
    np.testing.assert_allclose(chaos["exponents"][0], [0, -142], atol=0.7)


@pytest.mark.slow
def test_a_solver_gets_the_time_and_fails_aloud():
    flow = js.Flow(
        lambda x, t, a: jnp.cos(t) + a * x**2,
        lambda key: 1.0,
        {"a": 0.0},
        dt=2.0,
        solver=diffrax.Tsit5(),
        tolerance=1e-9,
    )
    runs = js.simulate(flow, replicas=1, steps=3, sweep={"a": [0.0, 1]}, observe="trace")
    np.testing.assert_allclose(runs["trace"][0, 0], 1 + np.sin([2, 4, 6]), atol=2e-5)
    assert runs["status"].values.ravel().tolist() == ["ok", "diverged"]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"solver": diffrax.Euler()}, "adaptive"),
        ({"solver": diffrax.KenCarp3()}, "KenCarp3 is made"),
        ({"solver": diffrax.Tsit5(), "noise": lambda x: 1}, "not both"),
    ],
)
def test_bad_solvers(keywords, message):
    with pytest.raises((TypeError, ValueError), match=message):
        js.Flow(lambda x: x, dt=0.1, **keywords)


@pytest.mark.slow
def test_a_step_that_is_too_long_for_the_exponents_at_rest_is_doubted():
    matrix = jnp.array([[-0.1, -5], [5, -0.1]])
    focus = js.Flow(lambda x: matrix @ x, lambda key: jax.random.normal(key, (2,)), dt=0.5, solver=diffrax.Kvaerno5())
    with pytest.warns(js.DoubtWarning, match="lower dt"):
        js.lyapunov_spectrum(
            focus.replace(substeps=1), replicas=2, steps=200, burn_in=1500, exponents=1, dtype="float64"
        )


@pytest.mark.slow
def test_an_implicit_solvers_step_is_tested_in_float32():
    flow = js.Flow(lambda x: [x[1] - x[0], -300 * x[1]], lambda key: jnp.ones(2), dt=0.1, solver=diffrax.Kvaerno5())
    kinds = set(
        js.doubts(js.lyapunov_spectrum(flow.replace(substeps=1), replicas=2, steps=200, burn_in=50, dtype="float32"))[
            "kind"
        ]
    )
    assert "time step" in kinds
    assert "unchecked" not in kinds


@pytest.mark.slow
def test_a_section_between_distant_samples_is_doubted():
    flow = js.Flow(lambda x, t: jnp.cos(t) - x, lambda key: 0.5, dt=1.0, period=2 * np.pi, solver=diffrax.Tsit5())
    observe = {"cut": js.Section("period", crossings=3)}
    runs = js.simulate(flow, sweep={"dt": [0.2, 1.5]}, replicas=1, steps=100, observe=observe)
    np.testing.assert_allclose(runs["cut"].sel(dt=0.2), 0.5, rtol=1e-3)
    assert [(own.point, own.variable) for own in js.doubts(runs).itertuples()] == [({"dt": 1.5}, "cut")]
