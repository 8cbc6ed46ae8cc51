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


def test_a_parameter_that_only_init_reads_need_not_be_the_steps():
    model = js.Map(lambda x, a: a * x, lambda key, first: first, {"a": 0.5, "first": 2.0})
    runs = js.simulate(model, replicas=1, steps=1, observe="final_state", sweep={"first": [2.0, 6.0]})
    assert runs["final_state"].values.ravel().tolist() == [1, 3]


@pytest.mark.medium
@pytest.mark.parametrize("engine", ["scan", "kernel"])
def test_a_run_stops_once_all_its_replicas_are_absorbed(engine):
    countdown = js.Map(lambda n: jnp.maximum(n - 1, 0), absorbed=lambda n: n == 0)
    runs = js.simulate(countdown, initial_states=[3, 700], steps=10**13, burn_in=100, observe="lifetime", engine=engine)
    assert runs["lifetime"].values.tolist() == [3, 700]


@pytest.mark.medium
def test_a_replicator_starts_from_given_probabilities():
    """Without its third moves, this game is matching pennies."""
    payoffs, pennies = np.array([[9.0, 9, 9], [0, 1, -1], [0, -1, 1]]), np.array([[1.0, -1], [-1, 1]])
    games = (
        js.models.Replicator(payoffs=payoffs, strategies=([0, 0.2, 0.8], [0, 0.5, 0.5])),
        js.models.Replicator(payoffs=pennies, strategies=([0.2, 0.8], [0.5, 0.5])),
    )
    wide, narrow = (js.simulate(game, replicas=1, steps=50, burn_in=0, observe="strategies") for game in games)
    np.testing.assert_allclose(narrow["strategies_row"][0, 0], [0.2, 0.8], atol=1e-3)
    np.testing.assert_allclose(wide["strategies_row"], np.pad(narrow["strategies_row"], [(0, 0), (0, 0), (1, 0)]))
    with pytest.raises(ValueError, match="add up to 1"):
        games[1].replace(strategies=([1, 1], [1, 0]))
