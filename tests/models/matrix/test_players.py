"""Each player beside a plain loop, and beside the theory."""

import jax
import numpy as np
import pytest

import jaxsim as js
from jaxsim import models, theory
from tests.models.replay import record
from tests.support import B5, C5, assert_agrees

pytestmark = pytest.mark.optimised

OBLONG = C5[:3, :4]
RULES = [("imp1", "absolute"), ("imp2", "absolute"), ("hebb", "signed"), ("imp2", "signed"), ("hebb", "absolute")]


@pytest.mark.parametrize(("rule", "decision"), RULES)
@pytest.mark.parametrize("kind", [models.Network, models.PottsNetwork])
def test_networks_against_a_plain_loop(kind, rule, decision):
    player = kind(7, 0.3, rule, decision)
    start, rounds = record(models.MatrixGame(OBLONG, player, player), 60)
    for side, payoff in ("row", OBLONG), ("column", -OBLONG.T):
        w, replies = np.array(player.weights(getattr(start, side).player)), []
        for state, play in rounds:
            x, move, reply = getattr(play, side)[:3]
            if kind is models.PottsNetwork:
                assert x[: len(replies)].tolist() == replies[:7]
                x, replies = w.shape[1] * (np.arange(w.shape[1])[:, None] == x) - 1, [reply, *replies]
            fields = np.tensordot(w, x, x.ndim)
            assert move == np.argmax(fields if decision == "signed" else np.abs(fields))
            g = payoff[:, reply] - (rule == "imp2") * payoff[move, reply]
            w += 0.3 / 7 * np.multiply.outer(g if rule == "hebb" else np.sign(fields) * g, x)
            np.testing.assert_allclose(player.weights(getattr(state, side).player), w, atol=1e-11)


def test_fictitious_play_against_a_plain_loop():
    _, rounds = record(models.MatrixGame(C5[:4], models.FictitiousPlay(), models.FictitiousPlay()), 300)
    rows, columns = np.zeros(4), np.zeros(5)
    for _, play in rounds:
        i, j = np.argmax(C5[:4] @ columns), np.argmin(rows @ C5[:4])
        assert (play.row.move, play.column.move, play.row.earned) == (i, j, C5[i, j])
        rows[i] += 1
        columns[j] += 1


@pytest.mark.medium
def test_stationary_players():
    game = models.MatrixGame(C5, models.EquilibriumStrategy(), models.FixedStrategy(B5))
    observe, best = ["row_histogram", "column_histogram", "payoff", "row_overlap"], js.equilibrium(C5).row
    summary = js.summarize(js.simulate(game, replicas=128, observe=observe))
    assert_agrees(summary, "row_histogram", best)
    assert_agrees(summary, "column_histogram", B5)
    assert_agrees(summary, "payoff", best @ C5 @ B5)
    assert summary["row_overlap"] == pytest.approx(1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("player", "payoff"),
    [(models.Network(2000), [[1, 0], [1, 1]]), (models.ReducedLearner(2000, 0.5), [[3, -1], [-2, 1]])],
)
def test_two_moves_follow_the_odes(player, payoff):
    observe = ["row_norms", "column_norms", "row_strategy"]
    summary = js.summarize(js.simulate(models.MatrixGame(payoff, player, player), replicas=24, observe=observe))
    for name in observe:
        assert_agrees(
            summary, name, getattr(theory.network_learning(payoff, [5], eta=player.eta), name)[0], at_most=0.02
        )


@pytest.mark.slow
def test_five_moves_follow_the_exact_equation():
    game = models.MatrixGame(C5, models.Network(1000), models.FixedStrategy(B5))
    summary = js.summarize(js.simulate(game, replicas=24, steps=5000, observe="row_norms"))
    assert_agrees(summary, "row_norms", theory.network_learning(C5, [5], B5).row_norms[0])


@pytest.mark.slow
def test_hebbs_rule_follows_its_equations():
    player = models.Network(1000, 0.7, "hebb")
    game = models.MatrixGame(C5, player, models.FixedStrategy(B5), models.GaussianPatterns(0.5))
    observe = {"parallel": js.Final(lambda state, play: player.weights(state.row.player).sum(1) / 1000**0.5)}
    runs = js.simulate(game, replicas=48, steps=5000, observe=[observe, "row_norms"])
    expected = theory.hebb_learning(C5, 5, B5, 0.5, 0.7)
    runs["rest"] = runs["row_norms"].copy(data=np.sqrt(runs["row_norms"].values ** 2 - runs["parallel"].values ** 2))
    assert_agrees(js.summarize(runs), "parallel", expected.parallel, at_most=0.2)
    assert_agrees(js.summarize(runs), "rest", expected.norms)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("decision", "integral"), [("signed", theory.outputs_signed), ("absolute", theory.outputs_absolute)]
)
def test_frozen_networks_play_the_integrals(decision, integral):
    norms = np.array([1, 2, 3, 1.5, 1])
    game = models.MatrixGame(C5, models.Network(6, 0, decision=decision, start_norm=norms), models.FixedStrategy())
    observe = ["row_histogram", "row_strategy", "row_norms", "row_angles"]
    summary = js.summarize(js.simulate(game, replicas=128, steps=4000, observe=observe))
    assert_agrees(summary, "row_histogram", integral(norms))
    assert_agrees(summary, "row_strategy", integral(norms))
    np.testing.assert_allclose(summary["row_norms"], norms, rtol=1e-6)
    np.testing.assert_allclose(summary["row_angles"], np.pi / 2 * (1 - np.eye(5)), atol=1e-6)


@pytest.mark.parametrize("shared", [False, True])
def test_gaussian_patterns(shared):
    game = models.MatrixGame(C5, models.Network(16), models.Network(16), models.GaussianPatterns(2, shared))
    x, y = np.moveaxis([(play.row.pattern, play.column.pattern) for _, play in record(game, 1000)[1]], 1, 0)
    assert (x.mean(), x.std(), y.mean()) == pytest.approx((0.5, 1, 0.5), abs=0.03)
    assert np.corrcoef(x.ravel(), y.ravel())[0, 1] == pytest.approx(float(shared), abs=0.03)


def test_an_artificial_series_slides_by_draws_from_the_opponents_equilibrium():
    game = models.MatrixGame([[3, -1], [-2, 1]], *[models.PottsNetwork(4)] * 2, models.EquilibriumMoves())
    windows = jax.tree.map(lambda *rows: np.array(rows), *[play for _, play in record(game, 2000)[1]])
    assert np.array_equal(windows.row.pattern[1:, 1:], windows.row.pattern[:-1, :-1])
    assert (windows.row.pattern.mean(), windows.column.pattern.mean()) == pytest.approx((5 / 7, 4 / 7), abs=0.04)
