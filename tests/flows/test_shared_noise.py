"""Noise from sources that all entries share."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxsim as js
from tests.support import assert_agrees

MIXING = np.array([[1.0, 0.0, 0.5], [0.8, 0.6, 0.0]])


def test_additive_sources_give_their_covariance():
    flow = js.Flow(lambda x: -x, lambda key: jnp.zeros(2), dt=0.05, substeps=1, noise=lambda x: MIXING)
    summary = js.summarize(js.simulate(flow, observe={"moments": lambda x, _: jnp.outer(x, x)}))
    assert_agrees(summary, "moments", MIXING @ MIXING.T / 2)


@pytest.mark.medium
@pytest.mark.parametrize("sources", [2, 6])
@pytest.mark.parametrize(("calculus", "rate"), [("ito", 0), ("stratonovich", 0.5)])
def test_multiplicative_sources_follow_their_calculus(calculus, rate, sources):
    """Both entries obey dx = x Σ dW / √sources, with the same W."""

    def noise(state):
        return {name: x * jnp.ones(sources) / sources**0.5 for name, x in state.items()}

    flow = js.Flow(
        lambda s: {"x": 0.0, "y": 0.0},
        lambda key: {"x": 1.0, "y": 2.0},
        dt=0.02,
        substeps=1,
        noise=noise,
        calculus=calculus,
    )
    runs = js.simulate(flow, steps=50, replicas=50_000, observe="final_state", check=False)
    np.testing.assert_allclose(runs["final_state_y"], 2 * runs["final_state_x"], rtol=1e-9)
    assert_agrees(js.summarize(runs), "final_state_x", np.exp(rate))


@pytest.mark.medium
def test_itos_noise_along_a_circle_adds_no_drift():
    """dx = J x dW turns the point. In Itô's sense its squared radius grows as exp(t), and its mean stays."""
    flow = js.Flow(lambda x: 0 * x, lambda key: jnp.array([1.0, 1.0]), dt=0.05, noise=lambda x: [[-x[1]], [x[0]]])
    runs = js.simulate(flow, steps=20, replicas=50_000, observe={"x": js.Final()})
    np.testing.assert_allclose((runs["x"] ** 2).sum("x_axis_0").mean(), 2 * np.e, rtol=5e-3)
    assert_agrees(js.summarize(runs), "x", 1)


def test_a_matrix_of_another_shape_is_refused():
    with pytest.raises(ValueError, match=r"shape \(3, 2\), but the state has \(2,\)"):
        js.simulate(js.Flow(lambda x: -x, lambda key: jnp.zeros(2), dt=0.1, noise=lambda x: MIXING.T))
