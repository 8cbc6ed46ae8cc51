import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsim as js
from jaxsim import models, theory
from jaxsim.models.minority import advice, tables
from jaxsim.models.minority.population import MAX_SCORE
from tests.models.replay import record
from tests.support import assert_agrees, float64

pytestmark = pytest.mark.optimised

GAME = models.StandardMinorityGame


def entries(state, patterns, options):
    packed = jnp.asarray(state.tables.value)
    return np.array([advice.read(packed, jnp.int32(pattern), options) for pattern in range(patterns)])


@pytest.mark.slow
def test_the_volatility_at_equal_players_and_patterns():
    observe = ["volatility", "information", "attendance_information", "antipersistence", "frozen_fraction"]
    summary = js.summarize(js.simulate(GAME(201, patterns=201), replicas=96, steps=40_000, observe=observe))
    assert_agrees(summary, "volatility", 0.347, 0.005, at_most=0.02)
    assert_agrees(summary, "volatility", 0.3567, 0.0007)  # From 1500 replicas of a plain compiled loop.
    assert_agrees(summary, "attendance_information", theory.mg_replica_solution(1).attendance_information, 0.003, 0.03)
    assert_agrees(summary, "information", 0.058, 0.002, at_most=0.04)
    assert_agrees(summary, "antipersistence", 0.429, 0.005, at_most=0.015)
    assert_agrees(summary, "frozen_fraction", 0.422, 0.011, at_most=0.03)


@pytest.mark.parametrize(("options", "count", "payoff"), [(2, 2, "sign"), (3, 3, "linear"), (5, 4, "sign")])
def test_against_a_plain_loop(options, count, payoff):
    """The initial scores leave no ties, so that each choice is determined."""
    start, rounds = record(
        GAME(20, options=options, patterns=options**2, tables=count, payoff=payoff, history="real", start_gap=5.0)
    )
    own = start.populations["tables"]
    table, unit = entries(own, options**2, options), 2 if payoff == "sign" else options
    scores, (last, before) = np.vstack([np.zeros(20), own.gaps]) * unit / count, start.winners
    assert np.abs(np.bincount(table.ravel()) / table.size * options - 1).max() < 0.25
    for _, played in rounds:
        named = table[options * last + before]
        assert np.array_equal(played.choice["tables"], named[scores.argmax(0), np.arange(20)])
        scores += 2 * (named == played.winner) - 1 if payoff == "sign" else 20 - options * played.occupations[named]
        last, before = played.winner, last


def test_start_gaps_leave_no_tie_however_xla_rounds():
    """With these options XLA can compute a score twice with different rounding, which would rank it above itself."""
    options = {"xla_backend_optimization_level": 0, "xla_cpu_parallel_codegen_split_count": 1}
    players = models.TablePlayers(20, tables=4, start_gap=5.0)
    with float64():
        draw = jax.jit(lambda key: players.init(key, 5).gaps, compiler_options=options)
        gaps = np.hstack([draw(jax.random.key(seed)) for seed in range(50)])
    assert (np.sort(gaps % 4, 0).T == [1, 2, 3]).all()


def test_start_gaps_have_the_stated_spread():
    gaps = record(GAME(20_001, patterns=2, start_gap=30.0), 1)[0].populations["tables"].gaps
    assert gaps.std() == pytest.approx(30, rel=0.02)


@pytest.mark.parametrize("options", [2, 3])
def test_opposite_tables_never_agree(options):
    start, _ = record(GAME(101, options=options, patterns=27, opposite=True), 1)
    table = entries(start.populations["tables"], 27, options)
    shares = np.histogram2d(table[:, 0].ravel(), table[:, 1].ravel(), options)[0] / (27 * 101)
    np.testing.assert_allclose(shares, (1 - np.eye(options)) / (options**2 - options), rtol=0.15)


def test_runaway_scores_keep_their_order():
    gaps = jnp.array([[MAX_SCORE + 8, -MAX_SCORE - 8, 3], [MAX_SCORE + 2, 4, -7]])
    assert tables._bounded(gaps).tolist() == [[MAX_SCORE, 4 - MAX_SCORE, 3], [MAX_SCORE - 6, 4, -7]]


@pytest.mark.parametrize(("payoff", "fee"), [("linear", 0.375), ("sign", -0.125)])
def test_speculators_against_a_plain_loop(payoff, fee):
    populations = [models.TablePlayers(5, 4, 1), models.GrandCanonicalPlayers(30, 4, 1, payoff, fee)]
    start, rounds = record(models.MinorityGame(populations, history="real"))
    table, scores, active = entries(start.populations["speculators"], 4, 2)[:, 0], np.zeros(30), []
    for _, played in rounds:
        named = table[2 * played.news.winners[0] + played.news.winners[1]]
        assert np.array_equal(played.choice["speculators"], np.where(scores > 0, named, -1))
        signal = played.occupations[0] - played.occupations[1] if payoff == "linear" else 2 * played.winner - 1
        scores += (2 * named - 1) * signal - fee
        active.append(np.mean(scores > 0))
    assert 0.05 < np.mean(active) < 0.95
