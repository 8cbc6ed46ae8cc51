"""`summarize`: means over the replicas, with errors from the scatter between them."""

import functools
import operator

import numpy as np
import xarray as xr

from jaxsim.results.format import STATUSES, UNFINISHED


def counted_replicas(result: xr.Dataset) -> xr.DataArray:
    """Which replicas enter the means: never a diverged one, and no absorbed one for Lyapunov exponents."""
    left_out = {"diverged", "absorbed"} if result.attrs.get("analysis") == "lyapunov" else {"diverged"}
    # A replica that `where` has masked has no status at all.
    return functools.reduce(operator.or_, (result["status"] == name for name in STATUSES if name not in left_out))


def statuses_of(result: xr.Dataset) -> tuple[str, ...]:
    return STATUSES if result.attrs.get("analysis") == "cycles" else STATUSES[:UNFINISHED]


def summarize(result: xr.Dataset) -> xr.Dataset:
    """Average a result over its replicas.

    Each variable `x` gives `x`, the mean, and `x_stderr`. `ok`, `absorbed` and `diverged` count the replicas.
    Diverged ones are left out of every mean, and absorbed ones out of Lyapunov means. No other replica is ever
    dropped: if one has NaN, so has the mean. A flag such as `resolved` holds if it holds for every replica in the
    mean, and texts such as `kaplan_yorke_reason` are listed once each.

    A waiting time such as `lifetime` is NaN for the replicas that are still waiting. Its mean is the time that all
    replicas waited over the number that stopped, which is exact if all did and else assumes an exponential tail.

    >>> import jaxsim as js
    >>> runs = js.simulate(js.Map(lambda x: x), initial_states=[1.0, 3.0], steps=10, observe="mean")
    >>> summary = js.summarize(runs)
    >>> float(summary["mean"]), float(summary["mean_stderr"]), int(summary["ok"])
    (2.0, 1.0, 2)
    """
    if not isinstance(result, xr.Dataset) or "status" not in result or "replica" not in result.dims:
        raise TypeError("summarize takes a whole result, with its `status` and its dimension `replica`")
    counted = counted_replicas(result)
    summary = {}
    with np.errstate(invalid="ignore", divide="ignore"):
        for name, values in result.drop_vars("status").data_vars.items():
            if values.attrs.get("summary") == "none":
                continue
            if "replica" not in values.dims:
                summary[name] = values
            elif values.attrs.get("summary") == "all":
                summary[name] = values.where(counted, True).astype(bool).all("replica") & counted.any("replica")
            elif values.attrs.get("summary") == "min":
                summary[name] = values.min("replica")
            elif values.dtype.kind in "UOT":
                summary[name] = _distinct_texts(values.where(counted, ""))
            elif values.attrs.get("censored"):
                limit = result.attrs["burn_in"] + result.attrs["steps"]
                summary[name], summary[f"{name}_stderr"] = _ratio(values.fillna(limit), values.notnull(), counted)
                summary[f"{name}_censored"] = (values.isnull() & counted).sum("replica")
            else:
                summary[name], summary[f"{name}_stderr"] = _ratio(values, counted, counted)
    summary |= {status: (result["status"] == status).sum("replica") for status in statuses_of(result)}
    return xr.Dataset(summary, attrs=result.attrs)


def _ratio(values: xr.DataArray, weights: xr.DataArray, counted: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """Σ values / Σ weights over the counted replicas, and its error. With unit weights, a mean and its error."""
    values, weights = values.astype(float).where(counted, 0), weights.astype(float).where(counted, 0)
    count, weight = counted.sum("replica"), weights.sum("replica")
    weight = weight.where(weight > 0)
    mean = values.sum("replica", skipna=False) / weight
    scatter = ((values - mean * weights) ** 2).sum("replica", skipna=False)
    return mean, (scatter * count / (count - 1).where(count > 1)) ** 0.5 / weight


def _distinct_texts(texts: xr.DataArray) -> xr.DataArray:
    def join(row: np.ndarray) -> str:
        return "; ".join(sorted(set(row) - {""}))

    return xr.apply_ufunc(join, texts, input_core_dims=[["replica"]], vectorize=True, output_dtypes=[object])
