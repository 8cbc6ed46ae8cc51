import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsim as js
from tests.support import CSG


def test_a_map_passes_each_function_the_parameters_that_it_names():
    model = js.Map(
        lambda x, rate, size: rate * x,
        lambda key, size: jnp.ones(size),
        {"rate": 0.5, "size": 3},
        absorbed=lambda x, **parameters: x.max() < parameters["rate"],
    )
    runs = js.simulate(model, replicas=2, steps=4, observe=["final_state", "lifetime"])
    np.testing.assert_array_equal(runs["final_state"], np.full((2, 3), 1 / 16))
    assert runs["lifetime"].values.tolist() == [2, 2]


def test_a_map_that_names_a_key_gets_fresh_noise():
    walk = js.Map(lambda x, key: x + jax.random.normal(key), lambda key: 0.0)
    ends = js.simulate(walk, replicas=4000, steps=100, observe="final_state")["final_state"]
    assert float(ends.var()) == pytest.approx(100, abs=4 * 100 * np.sqrt(2 / 4000))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: CSG(memory=0), "memory must be a whole number of at least 1, not 0"),
        (lambda: CSG(memory=2.5), "memory must be a whole number"),
        (lambda: CSG(gamma=np.nan), "gamma must be a finite number"),
        (lambda: CSG(gamma=[8, 12]), "use sweep="),
        (lambda: CSG(eta=0), "eta must be a finite number above 0"),
        (lambda: CSG().replace(gama=3), "did you mean 'gamma'"),
        (lambda: js.models.Henon(a=np.inf), "a must be a finite number"),
        (lambda: js.Map(lambda x, a: x, parameters={"a": np.nan}), "a must be a finite number"),
        (lambda: js.Map(lambda x, a: x, parameters={"b": 1.0}), "does not fit the parameters"),
        (lambda: js.Map(3), "step must be a function"),
    ],
)
def test_bad_parameters_are_named(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()
