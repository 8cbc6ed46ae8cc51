import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsim as js
from jaxsim import models, theory
from jaxsim.models import Guessers, MinorityGame, StochasticPlayers, TablePlayers
from tests.models.replay import record
from tests.support import assert_agrees

pytestmark = pytest.mark.optimised


class Fixed(models.Population):
    room: int = 0

    def choose(self, state, news, key):
        return jnp.full(self.players, self.room)


@pytest.mark.slow
@pytest.mark.parametrize(("players", "options"), [(4, 2), (7, 3), (1_000_001, 5)])
def test_guessers_give_one_and_no_room_is_favoured(players, options):
    observe = ["volatility", "win_shares", "antipersistence", "sigma_min_squared", "information"]
    summary = js.summarize(js.simulate(MinorityGame([Guessers(players)], options), steps=2000, observe=observe))
    assert_agrees(summary, "volatility", 1)
    assert_agrees(summary, "win_shares", 1 / options)
    assert_agrees(summary, "antipersistence", 1 - 1 / options)
    assert abs(summary["information"]) < 4 * summary["information_stderr"]
    if players > 1000:
        assert_agrees(summary, "sigma_min_squared", theory.guessing_sigma_min_squared(options))


@pytest.mark.medium
def test_a_game_worked_by_hand():
    game = MinorityGame({"few": Fixed(1, 0), "many": Fixed(5, 1), "some": Fixed(3, 2)}, options=3)
    runs = js.simulate(game, replicas=1, steps=100, observe=list(game.observables())).isel(replica=0)
    expected = {
        "volatility": (4 + 4 + 0) / 3 / (9 * 2 / 9),
        "sigma_min_squared": 4 / 9,
        "information": (2 / 3) ** 2 + 2 / 9,
        "attendance_information": 4 / 3,
        "antipersistence": 0,
        "gain": [2, -1, -1],
        "sorted_occupations": np.array([1, 3, 5]) / 9,
        "trace": [6] * 100,
    }
    for name, value in expected.items():
        np.testing.assert_allclose(runs[name], value, rtol=1e-6, err_msg=name)
    assert runs["attendance_histogram"].sel(attendance=6) == 1
    assert runs["population"].values.tolist() == ["few", "many", "some"]


@pytest.mark.slow
def test_information_has_no_bias_from_a_short_run():
    """Squaring the frequencies would give P/4T = 0.1."""
    game = MinorityGame([StochasticPlayers(0), TablePlayers(1, 200), Guessers(1_000_000)])
    runs = js.simulate(game, replicas=512, steps=500, burn_in=0, observe=["information", "attendance_information"])
    assert abs(runs["information"].mean()) < 0.003
    assert abs(runs["attendance_information"].mean()) < 0.012


@pytest.mark.medium
def test_every_kind_of_player_in_one_game():
    populations = [
        TablePlayers(10, 8),
        TablePlayers(7, 4, 3, "linear"),
        models.GrandCanonicalPlayers(9, 8),
        models.Perceptrons(6, 5),
        models.EvolvingPlayers(5),
        StochasticPlayers(4, [0.1, 0.2, 0.3, 0.4], patterns=2),
        Guessers(3),
    ]
    game = MinorityGame(populations, history="real")
    assert {"tables_1_frozen_fraction", "tables_2_frozen_fraction", "center_norm"} <= set(game.observables())
    winners = []
    for _, played in record(game)[1]:
        assert np.array_equal(sum(played.counts.values()), played.occupations)
        assert played.occupations[played.winner] == played.occupations.min()
        assert played.news.winners[: len(winners)].tolist() == winners[:-6:-1]
        winners.append(played.winner)


@pytest.mark.parametrize("options", [2, 3, 4])
def test_a_random_history_is_uniform_and_the_same_for_all_memories(options):
    def read(key):
        news = models.News(options, jnp.zeros(1, jnp.int32), jax.random.key_data(key))
        return news.window(40), news.pattern(options**2)

    windows, patterns = map(np.asarray, jax.vmap(read)(jax.random.split(jax.random.key(0), 40_000)))
    assert np.array_equal(patterns, options * windows[:, 0] + windows[:, 1])
    np.testing.assert_allclose((windows == 0).mean(0), 1 / options, atol=0.011)
    np.testing.assert_allclose(np.corrcoef(windows.T), np.eye(40), atol=0.023)


@pytest.mark.slow
def test_a_populations_parameters_sweep():
    game, sweep = MinorityGame([StochasticPlayers(11), Guessers(4)]), {"stochastic_switch_probability": [0.1, 0.5]}
    summary = js.summarize(js.simulate(game, steps=2000, sweep=sweep))
    chains = [theory.stochastic_chain(11, p, 4) for p in (0.1, 0.5)]
    assert_agrees(summary, "gain", np.array([(chain.gain, chain.guesser_gain) for chain in chains]))


def test_a_room_that_does_not_exist_is_not_taken_for_sitting_out():
    assert (js.simulate(MinorityGame([Fixed(3, -1)]), replicas=2, steps=5)["status"] == "diverged").all()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: models.StandardMinorityGame(patterns=100, history="real"), "power of options = 2, such as 64 or 128"),
        (lambda: models.StandardMinorityGame(options=3, history="real"), "81 or 243"),
        (lambda: models.StandardMinorityGame(patterns=2**40), "too large for memory"),
        (lambda: models.StandardMinorityGame(10**7, patterns=2**26), "168 TB for each replica"),
        (lambda: models.StandardMinorityGame(0), "total number of players"),
        (lambda: models.StandardMinorityGame(options=1), "options"),
        (lambda: models.StandardMinorityGame(tables=3, opposite=True), "tables must be 2"),
        (lambda: models.StochasticMinorityGame(switch_probability=1.5), "from 0 to 1"),
        (lambda: models.StochasticMinorityGame(guessers=-1), "guessers"),
        (lambda: models.StochasticMinorityGame(informed="no"), "True or False"),
        (lambda: models.PerceptronMinorityGame(start_overlap=-0.5), "overlap"),
        (lambda: models.EvolutionaryMinorityGame(threshold=3), "threshold"),
        (lambda: StochasticPlayers(3, [0.1, 0.2]), "one number or 3"),
        (lambda: Guessers(2.5), "players"),
        (lambda: MinorityGame([models.GrandCanonicalPlayers(5)], 3), "options = 2"),
        (lambda: MinorityGame(Guessers(3)), "list or dict"),
    ],
)
def test_bad_games_are_refused(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


@pytest.mark.parametrize("players", [5, 6, 4001, 10_000, 1_000_001])
def test_the_attendances_bins_lie_evenly_about_zero(players):
    histogram = MinorityGame([Guessers(players)]).observables()["attendance_histogram"]
    centres = histogram.axes()["attendance"]
    assert np.array_equal(centres, -centres[::-1])
    assert histogram.range[1] > players
    assert (histogram.range[1] - players) % 2 == 1


@pytest.mark.medium
def test_information_sees_patterns_whose_counts_do_not_divide():
    """With one table each, the history fixes the attendance."""
    game = MinorityGame([TablePlayers(21, 4, 1), TablePlayers(10, 3, 1)])
    runs = js.simulate(game, replicas=2, burn_in=0, steps=50_000, observe=["attendance_information", "volatility"])
    np.testing.assert_allclose(runs["attendance_information"], runs["volatility"], rtol=0.03)
