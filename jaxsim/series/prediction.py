"""How well the predictors of the thesis foresee a series, learning as they go."""

import os
from collections.abc import Iterable
from typing import TypeGuard

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import scipy
import xarray as xr
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, Real

from jaxsim import __version__, checks
from jaxsim.numerics.precision import precision
from jaxsim.readers.containers import tells_something
from jaxsim.readers.series import read_series
from jaxsim.results.format import FORMAT
from jaxsim.series.coding import to_bits
from jaxsim.series.patterns import continuations

PREDICTORS = ("hebb", "rosenblatt", "table")
MEMORIES = (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 16, 20, 32)
MAX_MEMORY = 1000
LEVEL = 0.95


def predictability(
    series: Real[ArrayLike, " time"] | pd.Series | pd.DataFrame,
    memory: int | Iterable[int] | None = None,
    *,
    coding: str = "auto",
    burn_in: int = 0,
    weights: Float[ArrayLike, " memory"] | None = None,
) -> xr.Dataset:
    """The share of bits that each predictor gets right, seeing only those before.

    "hebb" and "rosenblatt" are perceptrons, which predict sign(w·x) with sign 0 = +1, and add s x/M to w after every
    bit or only after a mistake. "table" expects what followed the pattern last time; a new pattern scores 1/2.

    Args:
        series: numbers, oldest first. A DataFrame, or a Series with dates, is read as by `read_series`.
        memory: M, one or several; by default 1 to 32, as far as the series is long enough.
        coding: "binary" for a series of two values, "sign", or "change" for up and down. A zero, or no change,
            counts as down. "auto" is "binary" if it can be, else "sign" if both signs occur, else "change".
        burn_in: the bits to learn from without being scored, after the first M, which only fill the window.
        weights: the perceptrons' start, in units of the learning rate, for one memory. By default they start at 0.

    Returns:
        `success` over `predictor` and `memory`, and the `scored` bits. Guessing lands between `guessing_low` and
        `guessing_high` at least 95 times in 100. `majority` is the success of always naming the commoner bit.

    >>> result = predictability([0, 0, 1] * 100, memory=2, burn_in=3)
    >>> result["success"].sel(predictor="table").item()
    1.0
    """
    if isinstance(series, str | os.PathLike):
        raise TypeError(f"series must be numbers; jaxsim.read_series({os.fspath(series)!r}) reads them from a file")
    series = read_series(series) if _needs_reading(series) else series
    bits, coding, ties = to_bits(series, coding)
    burn_in = checks.integer("burn_in", burn_in, 0)
    memories = _memories(memory, weights, len(bits), burn_in)
    starts = np.zeros((len(memories), memories.max()))
    if weights is not None:
        starts[0] = checks.real("weights", weights, vector=True) * memories[0]
    with precision("float64"):
        hits = np.asarray(_perceptron_hits(np.where(bits, np.int8(1), np.int8(-1)), memories, starts, burn_in))
    scored = len(bits) - memories - burn_in
    same, seen = np.transpose(
        [np.subtract(continuations(bits, m), continuations(bits[: m + burn_in], m)) for m in memories.tolist()]
    )
    tables = (same + (scored - seen) / 2) / scored
    low, high = scipy.stats.binom.interval(LEVEL, scored, 0.5)
    ups = np.array([bits[-count:].mean() for count in scored])
    by_memory = {"guessing_low": low / scored, "guessing_high": high / scored, "majority": np.maximum(ups, 1 - ups)}
    variables = {name: ("memory", values) for name, values in (by_memory | {"scored": scored}).items()}
    settings = {"coding": coding, "ties": ties, "bits": len(bits), "burn_in": burn_in}
    return xr.Dataset(
        {"success": (("predictor", "memory"), np.vstack([hits / scored, tables]))} | variables,
        {"predictor": list(PREDICTORS), "memory": memories},
        {"format": FORMAT, "analysis": "predict", "jaxsim_version": __version__} | settings,
    )


def _needs_reading(series: object) -> TypeGuard[pd.Series | pd.DataFrame]:
    if isinstance(series, pd.Series):
        return tells_something(series.index) or np.asarray(series).dtype == object
    return isinstance(series, pd.DataFrame)


def _memories(
    memory: int | Iterable[int] | None, weights: ArrayLike | None, bits: int, burn_in: int
) -> Int[np.ndarray, " memories"]:
    if memory is None:
        memory = np.size(weights) if weights is not None else [m for m in MEMORIES if m == 1 or 4 * m <= bits - burn_in]
    given = memory if isinstance(memory, Iterable) and getattr(memory, "shape", None) != () else [memory]
    memories = sorted({checks.integer("memory", size, 1, MAX_MEMORY) for size in given})
    if not memories:
        raise ValueError("memory must list at least one value")
    if weights is not None and [np.shape(weights)] != [(size,) for size in memories]:
        raise ValueError(f"weights of shape {np.shape(weights)} need that one memory, not {memories}")
    if bits <= memories[-1] + burn_in:
        raise ValueError(f"the series gives {bits} bits, too few for memory {memories[-1]} and burn-in {burn_in}")
    return np.array(memories)


@jax.jit
def _perceptron_hits(
    spins: Int[Array, " time"],
    memories: Int[Array, " memories"],
    starts: Float[Array, "memories lags"],
    burn_in: Int[Array, ""],
) -> Float[Array, "2 memories"]:
    """Both rules and all memories at once. Weights are in units of η/M, so that a step is exact."""
    lags = starts.shape[1]
    within = jnp.arange(lags)[None, :] < memories[:, None]
    always: Bool[Array, "2 1"] = jnp.array([[True], [False]])
    backwards = jnp.concatenate([spins[::-1], jnp.zeros(lags, spins.dtype)])

    def step(time: Int[Array, ""], carry: tuple[Array, Array]) -> tuple[Array, Array]:
        w, hits = carry
        window = lax.dynamic_slice_in_dim(backwards, len(spins) - time, lags).astype(float)
        x, s = (within * window[None])[None], spins[time].astype(float)
        right, ready = (jnp.sum(w * x, -1) >= 0) == (s > 0), (time - memories)[None]
        learns = (ready >= 0) & (always | ~right)
        return w + learns[..., None] * s * x, hits + (right & (ready >= burn_in))

    return lax.fori_loop(0, len(spins), step, (jnp.stack([starts, starts]), jnp.zeros((2, len(memories)))))[1]
