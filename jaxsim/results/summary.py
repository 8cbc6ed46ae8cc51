"""`summarize`: means over the replicas, with errors from the scatter between them. `doubts`: what those omit."""

import functools
import operator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxsim.results.doubt import (
    CENSORED,
    NOT_INDEPENDENT,
    SETTINGS,
    Doubt,
    as_attribute,
    concerning,
    point_count,
    stored,
    warn_of,
)
from jaxsim.results.format import STATUSES, UNFINISHED
from jaxsim.results.joined import Joined, joined
from jaxsim.results.origins import has_replicas
from jaxsim.results.waiting import mean_wait

_FOUND_HERE = CENSORED, NOT_INDEPENDENT, SETTINGS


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

    A waiting time such as `lifetime` is NaN for the replicas that are still waiting. Its mean takes them to go on
    stopping at the rate that the end of the run shows. The error of an exponent includes its `end_term`.

    >>> import jaxsim as js
    >>> runs = js.simulate(js.Map(lambda x: x), initial_states=[1.0, 3.0], steps=10, observe="mean")
    >>> summary = js.summarize(runs)
    >>> float(summary["mean"]), float(summary["mean_stderr"]), int(summary["ok"])
    (2.0, 1.0, 2)
    """
    if not isinstance(result, xr.Dataset) or "status" not in result or "replica" not in result.dims:
        raise TypeError("summarize takes a whole result, with its `status` and its dimension `replica`")
    summary = summary_of(result)
    known = stored(result.attrs)
    warn_of(doubt for doubt in stored(summary.attrs) if doubt.kind in _FOUND_HERE and doubt not in known)
    return summary


def doubts(result: xr.Dataset) -> pd.DataFrame:
    """Why the numbers of a result or its summary may be wrong by more than their errors. It is empty if all is well.

    Each row has the swept values of its `point`, the `variable`, the `kind`, and the `advice`, which gives the
    evidence and says what to change.

    >>> import warnings, jaxsim as js
    >>> with warnings.catch_warnings(action="ignore"):
    ...     runs = js.simulate(js.Map(lambda x: 0.999 * x), initial_states=[1.0, 1.1, 1.2, 1.3], observe="mean")
    >>> js.doubts(runs)[["variable", "kind"]]
      variable           kind
    0     mean  not converged
    """
    if not isinstance(result, xr.Dataset):
        raise TypeError(f"doubts takes a whole result of jaxsim or its summary, not this {type(result).__name__}")
    return pd.DataFrame(doubts_of(result), columns=Doubt._fields)[["point", "variable", "kind", "advice"]]


def doubts_of(result: xr.Dataset) -> list[Doubt]:
    if result.attrs.get("analysis") == "predict":
        return []
    return own_doubts(result, joined(result)) if has_replicas(result) else concerning(result, joined(result).doubts)


def own_doubts(result: xr.Dataset, parts: Joined | None = None) -> list[Doubt]:
    """Those of its calls, and of its waiting times. By default its attributes tell of one call."""
    parts = parts or Joined(result.attrs, stored(result.attrs), result.attrs["burn_in"] + result.attrs["steps"])
    times = [name for name, values in result.data_vars.items() if values.attrs.get("censored")]
    return stored(summary_of(result[["status", *times]], parts).attrs) if times else concerning(result, parts.doubts)


def settings_of(result: xr.Dataset) -> dict[str, Any]:
    """Its attributes. Where it was joined from results that differ in a setting, that is a list."""
    return joined(result).attrs if "replica" in result.dims else result.attrs


def summary_of(result: xr.Dataset, parts: Joined | None = None) -> xr.Dataset:
    """`summarize`, without a warning."""
    counted, (attrs, found, ends) = counted_replicas(result), parts or joined(result)
    summary, found = {}, [doubt for doubt in found if doubt.kind != CENSORED]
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
                summary[name], summary[f"{name}_stderr"] = _mean_wait(values, ends, counted, found)
                summary[f"{name}_censored"] = (values.isnull() & counted).sum("replica")
            else:
                summary[name], summary[f"{name}_stderr"] = _mean(values, counted)
            if (shared := values.attrs.get("shared_error")) in result:
                summary[f"{name}_stderr"] = (
                    summary[f"{name}_stderr"] ** 2 + _mean(result[shared], counted)[0] ** 2
                ) ** 0.5
    summary |= {status: (result["status"] == status).sum("replica") for status in statuses_of(result)}
    return xr.Dataset(
        summary, attrs=attrs | {"doubts": as_attribute(concerning(result, found)), "points": point_count(result)}
    )


def _mean(values: xr.DataArray, counted: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """Over the counted replicas, with its error."""
    values, count = values.astype(float).where(counted, 0), counted.sum("replica")
    mean = values.sum("replica", skipna=False) / count.where(count > 0)
    scatter = ((values - mean * counted) ** 2).sum("replica", skipna=False)
    return mean, (scatter / count / (count - 1).where(count > 1)) ** 0.5


def _mean_wait(
    times: xr.DataArray, ends: xr.DataArray | int, counted: xr.DataArray, found: list[Doubt]
) -> tuple[xr.DataArray, xr.DataArray]:
    """It adds its doubts to `found`."""
    waited = times.fillna(ends)
    mean, stderr = _mean(waited, counted)
    each = [own.transpose(*mean.dims, "replica").values for own in xr.broadcast(waited, times.notnull(), counted)]
    for place in map(tuple, np.argwhere((~each[1] & each[2]).any(-1))):
        lengths, stopped, kept = (own[place] for own in each)
        mean.values[place], stderr.values[place], advice = mean_wait(lengths[kept], stopped[kept])
        if advice:
            point = {str(dim): mean[dim].values.item(at) for dim, at in zip(mean.dims, place, strict=True)}
            found.append(Doubt(CENSORED, advice, str(times.name), point))
    return mean, stderr


def _distinct_texts(texts: xr.DataArray) -> xr.DataArray:
    def join(row: np.ndarray) -> str:
        return "; ".join(sorted(set(row) - {""}))

    return xr.apply_ufunc(join, texts, input_core_dims=[["replica"]], vectorize=True, output_dtypes=[object])
