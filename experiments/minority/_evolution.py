"""How the evolutionary game is run. It keeps ageing, so all its experiments use one burn-in."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

import jaxsim as js
from experiments.study import Study, average


def evolve(study: Study, game: js.Model, observe: list[Any], **keywords: Any) -> xr.Dataset:
    replicas, burn_in = study.size((32, 50_000), (4, 10_000))
    return js.simulate(game, replicas=replicas, steps=10_000, burn_in=burn_in, observe=observe, **keywords)


def final(name: str) -> dict[str, js.Observable]:
    """The last `probabilities` or `scores`. One snapshot costs nothing, unlike a histogram of every step."""
    return {name: js.Final(lambda state, played: getattr(state.populations["evolving"], name))}


def draw_density(axes: Axes, values: np.ndarray, low: float = 0, **style: Any) -> None:
    """The density of each replica's values, averaged."""
    edges = np.linspace(low, 1, 26)
    density = [np.histogram(np.minimum(row, 1), edges, density=True)[0] for row in values.reshape(len(values), -1)]
    axes.errorbar((edges[1:] + edges[:-1]) / 2, *average(density), **style)
