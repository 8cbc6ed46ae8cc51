"""How often two errors cover the truth, for generating functions and passage times that are known exactly."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import integrate

import jaxsim as js

COIN = js.Map(lambda x, key: 1.0 * jax.random.bernoulli(key), lambda key: 0.0)
TENT = js.Map(lambda x, a: jnp.where(x < a, x / a, (1 - x) / (1 - a)), jax.random.uniform, {"a": 0.25})
MEMORY = js.Map(lambda x, key: 0.8 * x + jax.random.normal(key), lambda key: 0.0)
HEADS = js.Map(lambda run, key: jnp.where(jax.random.bernoulli(key), run + 1, 0), lambda key: 0)
WELLS = js.Flow(lambda x: x - x**3, lambda key: -1.0, {"D": 0.0125}, dt=0.05, noise=lambda x, D: jnp.sqrt(2 * D))


def of_the_tent(tilt: float, a: float = 0.25) -> float:
    return math.log(a ** (1 - tilt) + (1 - a) ** (1 - tilt))


def between_the_wells(D: float) -> float:
    """Return the mean time from -1 to 1, by the double integral that holds for any diffusion on a line."""

    def weight(x: float) -> float:
        return math.exp((x**2 / 2 - x**4 / 4) / D)

    return integrate.quad(lambda y: integrate.quad(weight, -3, y, points=[-1])[0] / weight(y), -1, 1, points=[0])[0] / D


CALLS = {
    "Coin, tilt 2": (partial(js.large_deviations, COIN, "mean", tilt=2.0), math.log((1 + math.e**2) / 2)),
    "Noise with a memory, tilt 0.2": (partial(js.large_deviations, MEMORY, "mean", tilt=0.2), 0.5),
    "Skew tent, tilt -1": (partial(js.large_deviations, TENT, "exponent", tilt=-1.0), of_the_tent(-1)),
    "Skew tent, tilt 3": (partial(js.large_deviations, TENT, "exponent", tilt=3.0), of_the_tent(3)),
    "29 heads in a row": (partial(js.rare_passage, HEADS, lambda run: run, source=0, target=29), 2**30 - 2),
    "Two wells": (partial(js.rare_passage, WELLS, lambda x: x, source=-1, target=1), between_the_wells(0.0125) / 0.05),
}


def rows(seeds: int) -> Iterator[dict[str, Any]]:
    for name, (call, truth) in CALLS.items():
        summaries = [js.summarize(call(seed=seed, progress=False)) for seed in range(seeds)]
        variable = "passage" if "passage" in summaries[0] else "generating_function"
        found, errors = (np.array([it[key].item() for it in summaries]) for key in (variable, f"{variable}_stderr"))
        yield {
            "call": name,
            "known": truth,
            "mean": np.nanmean(found),
            "usual error": np.nanmedian(errors),
            "covered": np.mean(abs(found - truth) <= 2 * errors),
            "missing": np.isnan(found).mean(),
        }
