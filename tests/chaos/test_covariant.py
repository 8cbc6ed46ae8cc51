import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsim as js
from tests.support import float64


@pytest.mark.medium
def test_the_cat_maps_vectors_are_its_eigenvectors():
    found = js.covariant_vectors(js.models.Cat(), steps=20, replicas=2, dtype="float64")
    values, vectors = np.linalg.eigh([[2, 1], [1, 1]])
    np.testing.assert_allclose(abs(found["vectors"].values @ vectors[:, ::-1]) - np.eye(2), 0, atol=1e-12)
    np.testing.assert_allclose(found["growth"].values - np.log(values[::-1]), 0, atol=1e-12)


@pytest.mark.slow
def test_the_jacobian_carries_each_vector_to_its_successor():
    """Any vector that is pushed does so. Only covariant ones also grow at each exponent's rate."""
    towel = js.models.FoldedTowel()
    found = js.covariant_vectors(towel, steps=2000, replicas=4, dtype="float64")
    one = found.isel(replica=3)
    with float64():
        matrices = np.asarray(jax.vmap(lambda point: js.jacobian(towel, point))(one["points"].values))
    pushed = np.einsum("tij,tvj->tvi", matrices, one["vectors"].values)
    stretched = np.exp(one["growth"].values[:-1, :, None]) * one["vectors"].values[1:]
    np.testing.assert_allclose(pushed[:-1], stretched, atol=1e-12)
    spectrum = js.lyapunov_spectrum(towel, steps=2000, replicas=64, dtype="float64")["exponents"]
    assert (abs(found["exponents"] - spectrum.mean("replica")) < 4 * spectrum.std("replica")).all()
    np.testing.assert_allclose(js.subspace_angle(one["vectors"].values[:, :2], 1), one["angles"][:, 0], atol=1e-9)
    assert js.plot.covariant_vectors(found).axes[1].collections
    assert "exponents" in js.table(found)


@pytest.mark.medium
def test_a_flows_neutral_vector_is_its_velocity():
    lorenz = js.models.Lorenz()
    found = js.covariant_vectors(lorenz, steps=300, replicas=2, dtype="float64").isel(replica=0)
    velocity = np.asarray(jax.vmap(lorenz.velocity)(found["points"].values))
    assert js.subspace_angle(np.stack([velocity, found["vectors"].sel(index=2)], 1), 1).max() < 1e-3
    assert found["exponents"].sum() == pytest.approx(-41 / 3, abs=1)


@pytest.mark.medium
def test_equal_exponents_have_no_vectors():
    rotation = js.Map(lambda z: 0.9j * z, lambda key: 0j)
    with pytest.warns(UserWarning, match=r"vectors \[1, 2\] are not resolved"):
        assert not js.covariant_vectors(rotation, steps=5, replicas=2)["resolved"].any()


@pytest.mark.slow
def test_the_pure_function_differentiates():
    def slant(shear):
        model = js.Map(lambda x, c: jnp.array([2 * x[0] + c * x[1], x[1]]), lambda key: jnp.zeros(2), {"c": shear})
        x, y = js.covariant_orbit(model, jax.random.key(0), steps=1, burn_in=64, lead_out=63).vectors[0, 1]
        return x / y

    np.testing.assert_allclose(jax.jit(jax.value_and_grad(slant))(0.7), [-0.7, -1], rtol=1e-5)


@pytest.mark.slow
def test_vectors_that_float32_rounds_away_are_not_resolved():
    """Two computations with the same rounding would agree on them."""
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    matrix = axes @ np.diag([0.9, 1e-7, 3e-8]) @ axes.T
    model = js.Map(lambda x, matrix: matrix @ x, lambda key: jnp.zeros(3), {"matrix": matrix})
    found = js.covariant_vectors(model, steps=20, replicas=8, burn_in=100, lead_out=100, dtype="float32")
    assert found["resolved"].any("replica").values.tolist() == [True, False, False]
