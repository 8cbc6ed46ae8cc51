import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy

import jaxsim as js
from tests.support import float64

CYCLE = np.array([[0.5, -1, 1], [1, 0.5, -1], [-1, 1, 0.5]])
"""Rock, paper and scissors, with a reward for a tie."""


def test_a_step_follows_the_equations_for_the_probabilities():
    a, b = np.random.default_rng(0).normal(size=(2, 2, 3))

    def velocity(t, both):
        x, y = both[:2], both[2:]
        rates = [gain - 0.3 * np.log(own) for gain, own in [(a @ y, x), (x @ b, y)]]
        return np.concatenate([own * (rate - own @ rate) for own, rate in zip((x, y), rates, strict=True)])

    with float64():
        played = js.rollout(js.models.Replicator(forgetting=0.3, payoffs=(a, b)), jax.random.key(0), steps=21)
    path = np.hstack(played.observed["trace"])
    np.testing.assert_allclose(
        path[-1], scipy.integrate.solve_ivp(velocity, (0, 1), path[0], rtol=1e-10, atol=1e-12).y[:, -1], 1e-6
    )


def test_one_matrix_is_a_zero_sum_game():
    for matrix in CYCLE, CYCLE[:2, :2], CYCLE[:2].tolist():
        np.testing.assert_array_equal(js.models.Replicator(payoffs=matrix).payoffs, [matrix, np.negative(matrix)])
    for wrong in (CYCLE, CYCLE[:2]), [CYCLE] * 3, CYCLE[0], CYCLE[:1], 1.0:
        with pytest.raises(ValueError, match="payoffs must be one matrix"):
            js.models.Replicator(payoffs=wrong)


def test_random_payoffs_have_their_correlation():
    model = js.models.Replicator(200, coupling=-0.6)
    a, b = model._game(model.init(jax.random.key(0)))
    np.testing.assert_allclose(np.cov(a.ravel(), b.ravel()) / 200, [[1, -0.6], [-0.6, 1]], atol=0.03)


@pytest.mark.slow
def test_a_zero_sum_game_keeps_its_invariant_and_pairs_its_exponents():
    game, call = (
        js.models.Replicator(forgetting=0, payoffs=(CYCLE, -CYCLE)),
        {"replicas": 16, "steps": 40_000, "dtype": "float64"},
    )
    invariant = js.Trace(lambda state, played: jnp.log(played.row).sum() + jnp.log(played.column).sum(), every=1000)
    runs = js.simulate(game, observe=["strategies", {"H": invariant}], **call)
    assert (np.ptp(runs["H"].values, axis=1) < 1e-3).all()
    exponents = js.lyapunov_spectrum(game, **call)["exponents"].values
    np.testing.assert_allclose(exponents, -exponents[:, ::-1], atol=3e-3)
    assert exponents.max() > 0.02
    assert len(js.plot.simplex(runs).axes) == 2


@pytest.mark.medium
def test_players_who_settle_without_forgetting_are_absorbed():
    dilemma = np.array([[3.0, 0], [5, 1]])
    model = js.models.Replicator(payoffs=(dilemma, dilemma.T))
    runs = js.simulate(model, sweep={"forgetting": [0, 0.05]}, replicas=2, burn_in=0, steps=1000, check=False)
    assert runs["status"].values.tolist() == [["absorbed"] * 2, ["ok"] * 2]
