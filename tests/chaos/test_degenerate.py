import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsim as js
from tests.support import assert_agrees


def uniform(size):
    return lambda key: jax.random.uniform(key, (size,))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxsim.RoundingWarning")
def test_one_collapsed_coordinate_is_enough_and_a_settled_one_is_not():
    model = js.Map(lambda s: jnp.array([4 * s[0] * (1 - s[0]), (s[1] + 0.618034) % 1, s[2] / 2 + 1]), uniform(3))
    summary = js.summarize(js.lyapunov_spectrum(model, dtype="float32"))
    assert 20 < summary["absorbed"] < 100
    assert float(summary["exponents"][0]) == pytest.approx(np.log(2), abs=1e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxsim.RoundingWarning")
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_neutral_directions_count_towards_the_dimension(dtype):
    def turn(x, angle):
        return jnp.array([[jnp.cos(angle), -jnp.sin(angle)], [jnp.sin(angle), jnp.cos(angle)]]) @ x

    rotation = js.Map(turn, uniform(2), {"angle": 1.0})
    assert (
        js.lyapunov_spectrum(rotation, replicas=4, sweep={"angle": [0.3, 1, 2]}, dtype=dtype)["kaplan_yorke"] == 2
    ).all()
    circle = js.Map(lambda x: (x + 0.618 - 0.08 * jnp.sin(2 * jnp.pi * x)) % 1, jax.random.uniform)
    assert (js.lyapunov_spectrum(circle, replicas=16, dtype=dtype)["kaplan_yorke"] == 1).all()


@pytest.mark.slow
def test_a_large_singular_map():
    delayed = js.Map(lambda x: jnp.concatenate([3.9 * x[:1] * (1 - x[:1]), x[:-1]]), uniform(20))
    summary = js.summarize(js.lyapunov_spectrum(delayed, replicas=4, steps=500))
    assert (summary["exponents"][1:] == -np.inf).all()
    assert summary["kaplan_yorke"] == 1


@pytest.mark.medium
def test_a_derivative_that_is_nan_is_named():
    chaos = js.lyapunov_spectrum(js.Map(lambda x: jnp.sqrt(x**2) / 2, uniform(2)), replicas=2, steps=100)
    assert chaos["exponents"].isnull().all()
    assert "derivative" in chaos["kaplan_yorke_reason"].values[0]


@pytest.mark.medium
@pytest.mark.filterwarnings("ignore::jaxsim.RoundingWarning")
def test_two_orbits_across_a_cut():
    summary = js.summarize(js.lyapunov_spectrum(js.models.Cat(), method="two-orbit"))
    assert_agrees(summary, "exponents", [0.96242365], 1e-5)


@pytest.mark.filterwarnings("ignore::jaxsim.RoundingWarning")
def test_covariant_vectors_leave_out_a_collapsed_orbit_but_not_one_that_was_started_there():
    model = js.Map(lambda x: 4 * x * (1 - x))
    found = js.covariant_vectors(model, initial_states=[1.0, 0.0], steps=10, burn_in=5, lead_out=5)
    assert found["status"].values.tolist() == ["absorbed", "ok"]
