import jax.numpy as jnp
import numpy as np
import pytest

import jaxsim as js
from jaxsim import models
from tests.support import C5, assert_agrees

pytestmark = pytest.mark.optimised

FICTITIOUS = models.FictitiousPlay()


class Counter(models.Player):
    def init(self, key, seat):
        return jnp.int32(0)

    def choose(self, count, pattern, key):
        return count

    def learn(self, count, turn, key):
        return count + 1


@pytest.mark.slow
def test_the_observables_of_random_games_and_their_traces():
    game = models.MatrixGame(models.RandomPayoff(6, 4), FICTITIOUS, FICTITIOUS)
    names = ["row_histogram", "column_histogram", "duality_gap", "column_histogram_overlap", "payoff"]
    own = {"matrix": js.Final(lambda state, play: game.matrix(state))}
    runs = js.simulate(
        game, replicas=300, steps=500, observe=[*names, *(f"{name}_trace" for name in names), "trace", own]
    )
    c, a, b = (runs[name].values for name in ("matrix", "row_histogram", "column_histogram"))
    assert (c.mean(), c.var()) == pytest.approx((0, 6), abs=0.3)
    gap = np.einsum("rij,rj->ri", c, b).max(1) - np.einsum("ri,rij->rj", a, c).min(1)
    np.testing.assert_allclose(runs["duality_gap"], gap, atol=1e-5)
    best = js.equilibrium(c).column
    cosine = (b * best).sum(1) / np.linalg.norm(b, axis=1) / np.linalg.norm(best, axis=1)
    np.testing.assert_allclose(runs["column_histogram_overlap"], cosine, atol=1e-5)
    for name in names:
        np.testing.assert_allclose(runs[f"{name}_trace"].sel(time=500), runs[name], atol=1e-6)
    assert runs["time"].values.tolist()[:10] == [1, 2, 3, 4, 5, 6, 8, 10, 13, 16]
    np.testing.assert_allclose(runs["payoff_trace"].sel(time=100), runs["trace"].values[:, :100].mean(1), atol=1e-5)


@pytest.mark.medium
def test_equilibrium_players_earn_each_replicas_own_value():
    game = models.LearningGame(moves=4, row="nash", column="nash")
    observe = ["payoff", {"matrix": js.Final(lambda state, play: game.matrix(state))}]
    runs = js.simulate(game, replicas=16, observe=observe, dtype="float64")
    np.testing.assert_allclose(runs["payoff"], js.equilibrium(runs["matrix"].values).value, atol=0.08)


@pytest.mark.medium
def test_a_random_strategy_is_uniform_on_the_simplex():
    game = models.MatrixGame(C5, models.FixedStrategy("random"), FICTITIOUS)
    runs = js.simulate(game, replicas=4096, steps=1, observe="row_strategy")
    assert_agrees(js.summarize(runs.assign(squares=runs["row_strategy"] ** 2)), "squares", 2 / 30, at_most=0.03)


@pytest.mark.medium
def test_the_parts_parameters_sweep_and_labels_are_kept():
    game = models.MatrixGame(C5[:2], models.Network(5), FICTITIOUS, row_labels=["up", "down"])
    runs = js.simulate(game, replicas=2, steps=50, sweep={"row_eta": [0, 2], "patterns_bias": [0, 1]})
    alone = js.simulate(game.replace(row_eta=2.0, patterns_bias=1.0), replicas=2, steps=50)
    np.testing.assert_allclose(runs["row_norms"].sel(row_eta=0), 1, rtol=1e-6)
    np.testing.assert_allclose(runs["row_norms"].sel(row_eta=2, patterns_bias=1), alone["row_norms"], rtol=1e-4)
    assert runs["row_move"].values.tolist() == ["up", "down"]


@pytest.mark.medium
def test_a_move_that_does_not_exist_spoils_the_replica():
    game = models.MatrixGame(C5, Counter(), FICTITIOUS)
    assert [js.simulate(game, replicas=1, steps=steps)["status"].item() for steps in (5, 6)] == ["ok", "diverged"]


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: models.MatrixGame(C5, models.Network, FICTITIOUS), "row must be a player"),
        (lambda: models.MatrixGame(C5, models.Network(), FICTITIOUS, models.OpponentMoves()), "reads numbers"),
        (lambda: models.MatrixGame(C5, FICTITIOUS, FICTITIOUS, row_labels="aabcd"), "5 distinct names"),
        (lambda: models.MatrixGame(C5, FICTITIOUS, models.FixedStrategy([0.5, 0.5])), "has 5 moves"),
        (lambda: models.FixedStrategy([0.5, 0.6]), "adds up to 1"),
        (lambda: models.LearningGame(moves=3000), "past the limit"),
        (lambda: models.LearningGame(memory=10**12), "lower memory"),
        (lambda: models.LearningGame(row="1:-1"), "at least 0"),
        (lambda: models.LearningGame(rule="imp3"), "unknown rule"),
    ],
)
def test_bad_input(build, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        js.simulate(build())
