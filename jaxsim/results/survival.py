"""`survival`: the share of the replicas that are still waiting, against time."""

import warnings
from collections.abc import Sequence

import numpy as np
import scipy
import xarray as xr
from jaxtyping import Bool, Float

from jaxsim import checks
from jaxsim.results.allowances import Allowances
from jaxsim.results.doubt import CENSORED, EVERY, as_attribute, stored
from jaxsim.results.format import lane_dims, point_dims
from jaxsim.results.joined import joined
from jaxsim.results.summary import counted_replicas, require_replicas, summary_of

MOST_TIMES = 2000
ONE_SIGMA = 0.6826894921370859


def survival(result: xr.Dataset, name: str = "lifetime", *, times: Sequence[float] | None = None) -> xr.Dataset:
    """Return Kaplan and Meier's estimate of the chance that a waiting time such as `lifetime` exceeds each `time`.

    It gives `survival` and Greenwood's `survival_stderr` at each point of the sweep, and NaN past the end of a run
    with replicas that were still waiting. With repeats, the error comes from the scatter between the starts.
    By default the times are those at which replicas stopped, or 2000 of them, with 0 and the run's end.

    >>> import jaxsim as js
    >>> countdown = js.Map(lambda n: n - 1, absorbed=lambda n: n <= 0)
    >>> runs = js.simulate(countdown, initial_states=[2, 2, 5, 99], steps=10, observe="lifetime", check=False)
    >>> js.survival(runs)["survival"].to_series().to_dict()
    {0: 1.0, 2: 0.5, 5: 0.25, 10: 0.25}
    """
    require_replicas(result, "survival")
    dims, lanes, parts = point_dims(result), lane_dims(result), joined(result)
    waits = [str(key) for key, variable in result.data_vars.items() if variable.attrs.get("censored")]
    values = result[checks.choice("waiting time", name, waits)]
    if values.ndim > len(dims) + len(lanes):
        raise ValueError(f"{name} has the dimensions {values.dims}; select one waiting time for each replica")
    arrays = xr.broadcast(
        values.fillna(parts.ends), values.notnull(), counted_replicas(result), xr.DataArray(parts.ends)
    )
    waited, stopped, counted, ends = (array.transpose(*dims, *lanes).values for array in arrays)
    if times is None:
        grid = np.unique(waited[counted]).astype(np.int64)
        grid = np.union1d(0, grid[np.linspace(0, len(grid) - 1, min(len(grid), MOST_TIMES)).round().astype(int)])
    else:
        grid = np.unique(checks.real("times", times, 0, vector=True))

    curves = np.full((2, *waited.shape[: len(dims)], len(grid)), np.nan)
    for point in np.ndindex(waited.shape[: len(dims)]):
        if counted[point].any():
            curves[:, *point] = _curve(waited[point], stopped[point], counted[point], ends[point], grid)
    summary = summary_of(result[["status"]], parts)
    doubts = [doubt for doubt in stored(summary.attrs) if doubt.kind != CENSORED and doubt.variable in (EVERY, name)]
    if (bias := Allowances(result, doubts).of(name, summary["ok"].variable.transpose(*dims))) is not None:
        curves[:, np.isinf(bias.values)] = np.nan
    variables = {
        key: ((*dims, "time"), curve) for key, curve in zip(["survival", "survival_stderr"], curves, strict=True)
    }
    return (
        summary.assign(variables)
        .assign_coords(time=grid)
        .assign_attrs(doubts=as_attribute(doubts), chosen_times=int(times is not None))
    )


def _curve(
    waited: Float[np.ndarray, "replicas *repeats"],
    stopped: Bool[np.ndarray, "..."],
    counted: np.ndarray,
    ends: np.ndarray,
    times: np.ndarray,
) -> Float[np.ndarray, "2 times"]:
    curve = scipy.stats.ecdf(scipy.stats.CensoredData.right_censored(waited[counted], ~stopped[counted])).sf
    share = curve.evaluate(times)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # Greenwood's sum has no value at 0.
        low, high = (bound.evaluate(times) for bound in curve.confidence_interval(ONE_SIGMA))
        error = np.nan_to_num(np.maximum(high - share, share - low))  # Either side may be cut off at 0 or 1.
        if waited.ndim > 1:
            share, error = _over_starts(np.where(stopped, waited, np.inf), counted, ends[:, 0], times)
    unknown = (times > waited[counted].max()) & (share > 0)
    return np.where(unknown, np.nan, [share, error])


def _over_starts(lives: np.ndarray, counted: np.ndarray, ends: np.ndarray, times: np.ndarray) -> list[np.ndarray]:
    """Return the mean over the starts of the share of their repeats still waiting at each time, and its error.

    At each time, only those starts count that were run for so long.
    """
    found = []
    for time in times:
        kept = counted.any(1) & (ends >= min(time, ends.max()))
        shares = ((lives > time) & counted)[kept].sum(1) / counted[kept].sum(1)
        found.append((shares.mean(), shares.std(ddof=1) / len(shares) ** 0.5))
    return list(np.transpose(found))
