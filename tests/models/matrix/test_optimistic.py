import numpy as np
import pytest

import jaxsim as js
from tests.support import C5

pytestmark = pytest.mark.optimised

PLAYER = js.models.OptimisticGradient()


@pytest.mark.slow
@pytest.mark.parametrize("payoff", [np.array([[1.0, -1], [-1, 1]]), 1e6 * C5[:4], np.array([[3.0, 1], [4, 2]])])
def test_the_last_iterate_converges(payoff):
    game = js.models.MatrixGame(payoff, PLAYER, PLAYER)
    runs = js.simulate(game, replicas=8, steps=20_000, observe=["row_strategy", "column_strategy"], dtype="float64")
    exact = js.equilibrium(payoff)
    np.testing.assert_allclose(runs["row_strategy"].values - exact.row, 0, atol=1e-8)
    np.testing.assert_allclose(runs["column_strategy"].values - exact.column, 0, atol=1e-8)


@pytest.mark.medium
def test_it_starts_elsewhere_and_learns_from_moves_alone():
    class Stubborn(js.models.Player):
        def choose(self, state, pattern, key):
            return 1

    game = js.models.MatrixGame([[1, -1], [-1, 1]], PLAYER, Stubborn())
    trace = js.simulate(game, replicas=8, steps=20, observe="row_strategy_trace")["row_strategy_trace"].values
    assert trace[:, 0, 1].std() > 0.1
    np.testing.assert_allclose(trace[:, -1, 1], 1, atol=1e-6)


def test_the_preset_gives_it_a_rate_of_its_own():
    game = js.models.LearningGame(row="optimistic", column="network").replace(eta=2.0, optimistic_eta=0.1)
    assert (game.row.eta, game.column.eta) == (0.1, 2)
    with pytest.raises(ValueError, match="leave it out when a payoff is given"):
        js.models.LearningGame(C5, moves=3)
