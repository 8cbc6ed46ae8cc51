"""The runs that two figures share."""

import functools

import numpy as np
import xarray as xr

from experiments.study import averages
from jaxsim import models

ETAS = np.array([0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3])
GRID = np.geomspace(ETAS[0], ETAS[-1], 100)


@functools.cache
def learning(players: int, quick: bool) -> xr.Dataset:
    """Perceptrons with M = 100 at each of the rates. The slowest relaxes in about 10,000 steps."""
    replicas, steps, burn_in = (4, 5000, 30_000) if quick else (32, 20_000, 60_000)
    observe = ["volatility", "center_norm", "agreement"]
    game = models.PerceptronMinorityGame(players)
    return averages(game, replicas=replicas, steps=steps, burn_in=burn_in, sweep={"eta": ETAS}, observe=observe)
