"""Perceptrons and evolving players."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsim as js
from jaxsim import models
from tests.models.replay import record
from tests.support import assert_agrees

pytestmark = pytest.mark.optimised


@pytest.mark.slow
def test_the_perceptrons_stationary_state():
    game, observe = (
        models.PerceptronMinorityGame(51, options=2, memory=100, eta=0.1),
        ["volatility", "center_norm", "agreement"],
    )
    summary = js.summarize(js.simulate(game, replicas=64, observe=observe))
    assert_agrees(summary, "volatility", 0.643, 0.002)
    assert_agrees(summary, "center_norm", 0.0938, 0.0002)
    assert_agrees(summary, "agreement", 0.733, 0.001)


@pytest.mark.parametrize("options", [2, 3])
def test_perceptrons_against_a_plain_loop(options):
    start, rounds = record(
        models.PerceptronMinorityGame(15, options=options, memory=40, eta=0.7, history="real", start_overlap=0.3)
    )
    relative, center = start.populations["perceptrons"]
    w = relative.value + center
    np.testing.assert_allclose(relative.value.sum(0), 0, atol=1e-12)
    np.testing.assert_allclose(np.linalg.norm(relative.value, axis=1), 1, atol=1e-5)
    assert (w @ w.T)[np.triu_indices(15, 1)].mean() / np.mean(np.sum(w**2, 1)) == pytest.approx(0.3, abs=1e-4)
    for _, played in rounds:
        x = played.news.winners
        assert np.array_equal(played.choice["perceptrons"].rooms, np.argmax(w @ np.eye(options)[x], 1))
        w += 0.7 / 40 * (options * (x == played.winner) - 1)


@pytest.mark.slow
def test_rooms_missing_from_a_short_window_are_chosen_fairly():
    game = models.PerceptronMinorityGame(21, options=4, memory=2, eta=0.0)
    assert_agrees(js.summarize(js.simulate(game, steps=2000, observe="win_shares")), "win_shares", 0.25)


@pytest.mark.parametrize("strategy", ["follow", "side", "vector"])
def test_evolving_players_against_a_plain_loop(strategy):
    start, rounds = record(
        models.EvolutionaryMinorityGame(300, options=3, threshold=-2, strategy=strategy, imitate=True, mutation=0)
    )
    (p, scores), surprises = start.populations["evolving"], []
    for state, played in rounds:
        rooms, favourite = played.choice["evolving"], played.news.winners[0] if strategy == "follow" else 1
        odds = p if strategy == "vector" else np.where(np.arange(3)[:, None] == favourite, p, (1 - p) / 2)
        surprises.append(((rooms == np.arange(3)[:, None]) - odds) * np.sign(odds - 1 / 3))
        scores = scores + np.where(rooms == played.winner, 2, -1)
        dead, new = scores < -2, state.populations["evolving"]
        scores[dead] = 0
        assert np.array_equal(new.scores, scores)
        assert np.array_equal(new.probabilities[:, ~dead], p[:, ~dead])
        copies = np.isclose(new.probabilities[:, :, None], p[:, None], rtol=1e-12).all(0) & ~np.eye(300, dtype=bool)
        assert copies[dead].any(1).all()
        p = new.probabilities
    assert np.abs(np.mean(surprises, (0, 2))).max() < 0.008


@pytest.mark.slow
def test_evolution_sends_the_odds_to_the_extremes():
    game, observe = models.EvolutionaryMinorityGame(101), ["probability_histogram", "antipersistence"]
    runs = js.simulate(game, replicas=32, observe=observe)
    runs["ends"] = 5 * runs["probability_histogram"].where(abs(runs["probability"] - 0.5) > 0.4).sum("probability")
    assert_agrees(js.summarize(runs), "ends", 2.48, 0.04, at_most=0.03)
    assert_agrees(js.summarize(runs), "antipersistence", 0.5)


@pytest.mark.slow
def test_imitation_makes_specialists():
    game = models.EvolutionaryMinorityGame(1001, options=3, strategy="vector", imitate=True)
    runs = js.simulate(game, replicas=7, steps=100, burn_in=100_000, observe=["self_overlap", "self_overlap_histogram"])
    # Clans of generalists die out slowly: in a plain loop, half the replicas have one after 50,000 steps, a sixth now.
    assert abs(runs["self_overlap"].median() - 0.982) < 0.005
    np.testing.assert_allclose(runs["self_overlap_histogram"] @ runs["overlap"], runs["self_overlap"], atol=0.01)


@pytest.mark.slow
def test_the_default_burn_in_outlasts_a_start_at_a_large_overlap():
    runs = js.simulate(models.PerceptronMinorityGame(start_overlap=0.99), replicas=16, observe="volatility")
    assert_agrees(js.summarize(runs), "volatility", 0.643, 0.002)


@pytest.mark.parametrize("history", ["real", "random"])
def test_the_history_table_against_a_plain_loop(history):
    start, rounds = record(models.MinorityGame([models.EvolvingPlayers(301, patterns=9)], 3, history))
    p, _, table = start.populations["evolving"]
    table, surprises = table.copy(), []
    for state, played in rounds:
        news = jax.tree.map(jnp.asarray, played.news)
        pattern = int(3 * news.winners[0] + news.winners[1] if history == "real" else news.pattern(9))
        surprises.append(((played.choice["evolving"] == table[pattern]) - p[0]) * np.sign(p[0] - 1 / 3))
        table[pattern] = played.winner
        assert np.array_equal(state.populations["evolving"].table, table)
        p = state.populations["evolving"].probabilities
    assert abs(np.mean(surprises)) < 0.007


def test_a_game_without_a_history_table_has_no_parameter_for_it():
    """Checkpoints list the parameters, and those of the release lack this one."""
    plain, reading = (models.MinorityGame([models.EvolvingPlayers(5, patterns=count)]) for count in (1, 4))
    assert reading.parameters().keys() - plain.parameters().keys() == {"evolving_patterns"}
    assert reading.replace(evolving_threshold=-3).populations[0].patterns == 4
    assert reading.replace(evolving_patterns=1).replace(evolving_players=5).parameters() == plain.parameters()
    with pytest.raises(ValueError, match="patterns must be 1, not 4"):
        models.EvolvingPlayers(5, strategy="side", patterns=4)


@pytest.mark.medium
@pytest.mark.parametrize("burn_in", [0, 37])
def test_lifetimes_against_a_count_of_the_deaths(burn_in):
    """A fresh strategy shows that a player was replaced. The threshold is swept, so the observable cannot know it."""
    p = js.Trace(lambda state, played: state.populations["evolving"].probabilities[0], start=0)
    runs = js.simulate(
        models.EvolutionaryMinorityGame(31),
        replicas=2,
        steps=300,
        burn_in=burn_in,
        sweep={"threshold": [0.0, -2.5]},
        observe=["player_lifetime", "lifetime_by_probability", {"p": p}],
    )
    before, died = runs["p"].values[:, :, :-1], np.diff(runs["p"].values, axis=2) != 0
    np.testing.assert_allclose(runs["player_lifetime"], 1 / died.mean((2, 3)), rtol=1e-6)
    inside = (10 * before).astype(int)[..., None] == np.arange(10)
    deaths = (inside & died[..., None]).sum((2, 3))
    expected = inside.sum((2, 3)) / np.where(deaths, deaths, np.nan)
    np.testing.assert_allclose(runs["lifetime_by_probability"], expected, rtol=1e-6)
