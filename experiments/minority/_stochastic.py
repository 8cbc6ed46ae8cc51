"""The runs that several figures of the stochastic game share."""

import functools

import jax
import xarray as xr

import jaxsim as js
from experiments.study import averages
from jaxsim import models

PROBABILITIES = [0.05, 0.1, 0.4, 0.8]
SIZES = [11, 21, 41, 71, 101, 201, 401, 701, 1001]
TOTAL = 101


@functools.cache
def at_fixed_probability(quick: bool) -> xr.Dataset:
    sweep = {"switch_probability": PROBABILITIES, "players": [101] if quick else [11, 41, 101, 401, 1001]}
    return averages(
        models.StochasticMinorityGame(), replicas=64, sweep=sweep, observe=["mean_square", "antipersistence"]
    )


@functools.cache
def among_guessers(players: int, quick: bool) -> xr.Dataset:
    """Stochastic players at x = 1, and guessers to fill the game. `own` is the distribution of their K."""

    def own_side(state: object, played: models.Round) -> jax.Array:
        return played.counts["stochastic"][1] - players / 2

    own = js.Histogram(own_side, bins=players + 1, range=(-players / 2 - 0.5, players / 2 + 0.5), dims="k")
    game = models.StochasticMinorityGame(players, options=2, switch_probability=2 / TOTAL, guessers=TOTAL - players)
    return averages(game, replicas=32 if quick else 512, observe=["gain", {"own": own}])
