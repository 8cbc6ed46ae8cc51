"""The witnesses' steps in float64 are those of the model, whatever it is written with."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jaxsim as js
from jaxsim.diagnostics.widening import in_float64
from tests.support import float64

MATRIX = np.array([[0.5, 0.25], [-0.25, 0.5]])

FUNCTIONS = {
    "an array": lambda x: MATRIX @ x,
    "named types": lambda x: (x * jnp.arange(2, dtype=jnp.float32)).astype(jnp.float32),
    "scan": lambda x: lax.scan(lambda own, row: (jnp.sin(own + row), own), x, MATRIX)[0],
    "while": lambda x: lax.while_loop(lambda own: own.sum() < 9, lambda own: own * 1.5, x),
    "cond": lambda x: lax.cond(x[0] > 0, jax.jit(lambda x: MATRIX @ x), jnp.cos, x),
    "scatter": lambda x: x.at[jnp.argmax(x)].add(jnp.sort(x)[0]),
    "solve": lambda x: jnp.linalg.solve(jnp.outer(x, x) + jnp.eye(2), x),
    "complex": lambda x: jnp.fft.ifft(jnp.fft.fft(x) * 0.5j).imag,
    "custom_jvp": lambda x: jax.nn.softplus(jax.nn.relu(x)),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_float32_trace_gives_sixteen_digits(name):
    x, function = np.array([0.3, 0.7]), FUNCTIONS[name]
    narrow = jax.jit(function)(x.astype("float32"))
    with float64():
        wide = jax.jit(lambda x: in_float64(function, "float32", x))
        values = np.array([wide(x + shift) for shift in (0, 1e-10, 1e-5)])
    np.testing.assert_allclose(values[0], narrow, rtol=1e-5)
    np.testing.assert_allclose((values[1] - values[0]) * 1e5, values[2] - values[0], rtol=1e-3)
    assert (values[1] != values[0]).any()


def test_the_noise_is_that_of_the_run():
    with float64():
        drawn = in_float64(lambda: jax.random.normal(jax.random.key(1), (4,)), "float32")
    np.testing.assert_allclose(drawn, jax.random.normal(jax.random.key(1), (4,)), rtol=1e-5)


@pytest.mark.slow  # JAX must forget all that it has compiled.
@pytest.mark.parametrize("held", ["read", "parameter"])
def test_a_numpy_array_serves_both_precisions_in_any_order(held):
    centre = np.array([1.0, 2.0])
    if held == "read":
        flow = js.Flow(lambda x: centre - x, lambda key: jax.random.normal(key, (2,)), dt=0.1)
    else:
        flow = js.Flow(lambda x, c: c - x, lambda key: jax.random.normal(key, (2,)), {"c": centre}, dt=0.1)
    for dtype in ("float32", "float64", "float32"):
        runs = js.simulate(flow, replicas=2, steps=10, burn_in=400, observe="mean", dtype=dtype)
        np.testing.assert_allclose(runs["mean"][0], centre, rtol=1e-5)
        assert js.doubts(runs).empty
