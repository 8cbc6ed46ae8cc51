"""Correlations of series, by FFT. Time is the last axis, and the others are a batch.

JAX arrays stay in JAX, and work under `jit`, `vmap` and `grad`. Anything else is computed by NumPy in float64.
"""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, ArrayLike, Float, Real

from jaxsim import checks
from jaxsim.series.coding import time_last

Series = Real[ArrayLike, "*batch time"]


def _floats(series: Series) -> tuple[Any, Any]:
    """The array library, and the series as its floats."""
    if isinstance(series, Mapping):
        raise TypeError('a series must be an array, such as result["trace"], not a whole result')
    xp = jnp if isinstance(series, jax.Array) else np
    values = xp.asarray(time_last(series))
    if values.ndim == 0 or values.shape[-1] == 0 or values.dtype.kind not in "biuf":
        raise ValueError(f"a series must be real numbers along the last axis, not {values.dtype} of {values.shape}")
    return xp, values.astype(float) if xp is np or values.dtype.kind != "f" else values


def autocorrelation(series: Series, lags: int | None = None, *, periodic: bool = False) -> Float[Array, "*batch lag"]:
    """The sums C_j = Σ_i x_i x_{i+j}, for j from 0 to `lags`; by default for all.

    An aperiodic sum has p - j terms, and a periodic one wraps round and has p. Nothing is centred or normalised.

    >>> autocorrelation([1, 1, 1, -1]).tolist(), autocorrelation([1, 1, 1, -1], periodic=True).tolist()
    ([4.0, 1.0, 0.0, -1.0], [4.0, 0.0, 0.0, 0.0])
    """
    xp, values = _floats(series)
    length = values.shape[-1]
    lags = length - 1 if lags is None else checks.integer("lags", lags, 0, length - 1)
    size = length if periodic else scipy.fft.next_fast_len(length + lags, real=True)
    spectrum = xp.fft.rfft(values, size)
    sums = xp.fft.irfft(spectrum.real**2 + spectrum.imag**2, size)[..., : lags + 1]
    # The sums of a series of whole numbers are whole. Adding the difference leaves the derivative alone.
    whole = xp.all(values == xp.round(values), -1, keepdims=True)
    correction = xp.where(whole, xp.round(sums) - sums, 0)
    return sums + (correction if xp is np else jax.lax.stop_gradient(correction))


def _spins(series: Series) -> Any:
    xp, values = _floats(series)
    return xp.where(xp.all((values == 0) | (values == 1), -1, keepdims=True), 2 * values - 1, values)


def bernasconi_energy(series: Series, *, periodic: bool = False) -> Float[Array, "*batch"]:
    """H = Σ_{j≥1} C_j², for open or periodic boundaries. A series of 0 and 1 is taken as -1 and +1.

    >>> float(bernasconi_energy([1, 1, 1, 1, 1, -1, -1, 1, 1, -1, 1, -1, 1]))
    6.0
    """
    return (autocorrelation(_spins(series), periodic=periodic)[..., 1:] ** 2).sum(-1)


def merit_factor(series: Series) -> Float[Array, "*batch"]:
    """Golay's F = C₀²/(2H), which is p²/(2H) for p bits, and near 1 for random ones. 0 is taken as in the energy."""
    sums = autocorrelation(_spins(series))
    with np.errstate(divide="ignore"):
        return 0.5 / ((sums[..., 1:] / sums[..., :1]) ** 2).sum(-1)


def power_spectrum(series: Series) -> Float[Array, "*batch frequency"]:
    """|Σ_t x_t exp(-2πi k t/p)|²/p at the frequencies k/p, for k from 0 to p/2. Random ±1 bits give 1 on average."""
    xp, values = _floats(series)
    spectrum = xp.fft.rfft(values)
    return (spectrum.real**2 + spectrum.imag**2) / values.shape[-1]
