"""Exponents over short times: of windows along an orbit, and of single steps."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Float, Key

from jaxsim import calls, checks
from jaxsim.analyses.lyapunov.spectrum import lyapunov_spectrum
from jaxsim.analyses.tangent import jacobian, measuring_steps, time_unit
from jaxsim.core.contract import require_model
from jaxsim.core.model import Model, State
from jaxsim.results.format import lane_dims


@calls.explains_keywords(lyapunov_spectrum, but="running_every")
def finite_time_exponents(
    model: Model, *, window: int = 100, bins: int | Sequence[float] = 100, **keywords: Any
) -> xr.Dataset:
    """Return the exponents of successive windows of `window` steps, and their distribution.

    The frame stays aligned from one window to the next, so the windows average to the long-time exponents. The
    other keywords are those of `lyapunov_spectrum`. `bins` is a number, or the edges.

    Returns:
        All that `lyapunov_spectrum` does. `finite_time`, over the `time` at which each window ends and the `index`.
        `variance`, of the windows about the mean of all replicas. `density`, over the `exponent` and the `index`.

    >>> import jaxsim as js
    >>> windows = js.finite_time_exponents(js.models.Henon(), window=50, steps=1000, replicas=8)
    >>> dict(windows["finite_time"].sizes)
    {'replica': 8, 'time': 20, 'index': 2}
    """
    require_model(model)
    steps = measuring_steps(model) if keywords.get("steps") is None else checks.integer("steps", keywords["steps"])
    window = checks.integer("window", window, 1, steps)
    if np.ndim(bins) == 0:
        bins = checks.integer("bins", bins, 1, 10_000)
    elif np.size(bins) < 2 or np.any(np.diff(checks.real("bins", bins, vector=True)) <= 0):
        raise ValueError(f"bins must be a number or at least two rising edges, not {bins}")
    chaos = lyapunov_spectrum(model, running_every=window, **keywords)

    sums = chaos["running"] * chaos["time"]
    windows = ((sums - sums.shift(time=1, fill_value=0)) / window).where(sums != -np.inf, -np.inf)
    counted = windows.where(chaos["status"] == "ok")
    variance = ((windows - counted.mean([*lane_dims(chaos), "time"])) ** 2).mean("time", skipna=False)

    finite = counted.values[np.isfinite(counted.values)]
    low, high = (finite.min(), finite.max()) if finite.size else (0, 0)
    margin = 1e-3 * max(high - low, abs(low), abs(high)) or 1
    edges = np.histogram_bin_edges([], bins, (low - margin, high + margin))
    counts = xr.apply_ufunc(
        lambda values: np.histogram(values, edges)[0],
        windows, input_core_dims=[["time"]], output_core_dims=[["exponent"]], vectorize=True,
    )  # fmt: skip
    density = (counts / (np.diff(edges) * windows.sizes["time"])).transpose(..., "exponent", "index")
    return (
        chaos.drop_vars("running")
        .assign(finite_time=windows.assign_attrs(summary="none"), variance=variance, density=density)
        .assign_coords(exponent=(edges[1:] + edges[:-1]) / 2)
        .assign_attrs(window=window)
    )


def one_step_exponents(
    model: Model, state: State, key: Key[Array, ""] | None = None, *, singular: bool = False
) -> Float[Array, " dimension"]:
    """Return ln|Λ| for the eigenvalues Λ of one step's `jacobian`, in descending order. It is a pure function.

    With `singular`, it takes the singular values, which bound what the step can do to a vector. Neither kind
    averages to the Lyapunov exponents, apart from their sum.

    >>> import jaxsim as js
    >>> js.one_step_exponents(js.models.Logistic(r=4.0), 0.375).tolist()
    [0.0]
    """
    matrix = jacobian(model, state, key)
    sizes = jnp.linalg.svd(matrix, compute_uv=False) if singular else jnp.abs(jnp.linalg.eigvals(matrix))
    return jnp.log(jnp.sort(sizes)[::-1]) / time_unit(model)
