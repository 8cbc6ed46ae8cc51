import numpy as np
import pytest
from scipy import stats

import jaxsim as js
from jaxsim import models, theory
from tests.support import assert_agrees

pytestmark = pytest.mark.optimised

GAME = models.StochasticMinorityGame


@pytest.mark.slow
@pytest.mark.parametrize(
    ("players", "p", "guessers", "patterns"), [(801, 2 / 801, 0, 1), (20, 0.3, 0, 4), (50, 0.04, 51, 1)]
)
def test_against_the_exact_chain(players, p, guessers, patterns):
    game = GAME(players, options=2, switch_probability=p, guessers=guessers, patterns=patterns, history="real")
    summary, chain = js.summarize(js.simulate(game)), theory.stochastic_chain(players, p, guessers)
    assert_agrees(summary, "volatility", chain.volatility)
    assert_agrees(summary, "antipersistence", (1 - chain.correlation) / 2)
    assert_agrees(summary, "gain", np.array([chain.gain, chain.guesser_gain][: 1 + bool(guessers)]))


@pytest.mark.slow
def test_the_volatility_after_a_million_steps():
    summary = js.summarize(
        js.simulate(GAME(1001, options=2, switch_probability=0.4), replicas=16, steps=10**6, observe="volatility")
    )
    assert_agrees(summary, "volatility", theory.stochastic_chain(1001, 0.4).volatility, at_most=1e-4)


@pytest.mark.slow
def test_a_million_players_with_a_tiny_probability():
    summary = js.summarize(js.simulate(GAME(10**6 + 1, options=2, switch_probability=1e-6), observe="mean_square"))
    assert_agrees(summary, "mean_square", theory.stochastic_small_steps(0.5).mean_square)


@pytest.mark.slow
def test_the_three_peaks():
    sweep = {"switch_probability": [0.3, 0.9]}
    runs = js.simulate(GAME(4001, options=3), replicas=16, steps=1000, sweep=sweep, observe="sorted_occupations")
    centers = theory.stochastic_peak_centers(sweep["switch_probability"])
    np.testing.assert_allclose(js.summarize(runs)["sorted_occupations"], centers, atol=3e-4)


def plain_loop(p, options, informed, steps, replicas=3000):
    random = np.random.default_rng(0)
    rooms = random.integers(0, options, (replicas, len(p)))
    for _ in range(steps):
        counts = np.eye(options, dtype=int)[rooms].sum(1)
        winner = np.argmin(counts + random.random(counts.shape), 1)[:, None]
        goal = winner if informed else (rooms + random.integers(1, options, rooms.shape)) % options
        rooms = np.where((rooms != winner) & (random.random(rooms.shape) < p), goal, rooms)
    return counts


@pytest.mark.slow
@pytest.mark.parametrize(("p", "informed"), [(0.45, False), (0.45, True), (np.linspace(0, 0.9, 90), False)])
def test_the_occupations_are_distributed_as_in_a_plain_loop(p, informed):
    last = {"last": js.Final(lambda state, played: played.occupations)}
    ours = js.simulate(
        GAME(90, options=4, switch_probability=p, informed=informed), replicas=3000, steps=20, burn_in=0, observe=last
    )["last"].values
    theirs = plain_loop(np.broadcast_to(p, 90), 4, informed, 20)
    for measure in (lambda counts: counts[:, 0], lambda counts: counts.min(1), lambda counts: counts.var(1)):
        assert stats.ks_2samp(measure(ours), measure(theirs), method="asymp").pvalue > 1e-3
