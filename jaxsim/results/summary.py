"""`summarize`: means over the replicas, with errors from the scatter between them. `doubts`: what those omit."""

import functools
import json
import operator
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxsim import checks
from jaxsim.results.allowances import Allowances
from jaxsim.results.doubt import (
    CENSORED,
    IN_THE_ERROR,
    NOT_INDEPENDENT,
    SETTINGS,
    WITHHELD,
    Doubt,
    as_attribute,
    concerning,
    distinct,
    point_count,
    stored,
    warn_of,
)
from jaxsim.results.format import POINT, STATUSES, UNFINISHED, lane_dims, point_dims, pooled_parts, repeats_of
from jaxsim.results.jackknife import Derived, jackknife
from jaxsim.results.joined import Joined, joined
from jaxsim.results.moments import mean_of, starts_in, variance_parts
from jaxsim.results.origins import has_replicas
from jaxsim.results.waiting import mean_wait

_FOUND_HERE = CENSORED, NOT_INDEPENDENT, SETTINGS


def counted_replicas(result: xr.Dataset) -> xr.DataArray:
    """Tell which replicas enter the means: never a diverged one, and no absorbed one for Lyapunov exponents."""
    left_out = {"diverged", "absorbed"} if result.attrs.get("analysis") == "lyapunov" else {"diverged"}
    # A replica that `where` has masked has no status at all.
    return functools.reduce(operator.or_, (result["status"] == name for name in STATUSES if name not in left_out))


def statuses_of(result: xr.Dataset) -> tuple[str, ...]:
    return STATUSES if result.attrs.get("analysis") == "cycles" else STATUSES[:UNFINISHED]


def require_replicas(result: Any, function: str) -> None:
    if not isinstance(result, xr.Dataset) or "status" not in result or "replica" not in result.dims:
        raise TypeError(f"{function} takes a whole result, with its `status` and its dimension `replica`")


def summarize(result: xr.Dataset, *, derived: Derived | None = None, variances: bool = False) -> xr.Dataset:
    """Average a result over its replicas.

    Each variable `x` gives `x`, the mean, and `x_stderr`. `ok`, `absorbed` and `diverged` count the replicas.
    Diverged ones are left out of every mean, and absorbed ones out of Lyapunov means. No other replica is ever
    dropped: if one has NaN, so has the mean. A flag such as `resolved` holds if it holds for every replica in the
    mean, and texts such as `kaplan_yorke_reason` are listed once each.

    A waiting time such as `lifetime` is NaN for the replicas that are still waiting. Its mean takes them to go on
    stopping at the rate that the end of the run shows. The error of an exponent includes its `end_term`.

    A small bias that the run has found is part of the error. A mean that is known to be wrong is NaN, and `doubts`
    gives the reason.

    Args:
        derived: functions by name. Each gets a Dataset of the means at all points of the sweep, and gives a number
            or a DataArray. A jackknife over the replicas corrects its bias, and gives its error.
        variances: whether to split the variance of each `x` in a run with `repeats`, into `x_disorder_variance`
            between the starts and `x_noise_variance` between the repeats of one.

    >>> import jaxsim as js
    >>> runs = js.simulate(js.Map(lambda x: x), initial_states=[1.0, 3.0], steps=10, observe="mean")
    >>> summary = js.summarize(runs)
    >>> float(summary["mean"]), float(summary["mean_stderr"]), int(summary["ok"])
    (2.0, 1.0, 2)
    """
    require_replicas(result, "summarize")
    if checks.switch("variances", variances) and repeats_of(result) < 2:
        raise ValueError("variances are split by the repeats of each start, so the run needs repeats=2 or more")
    summary = summary_of(result, derived=derived, variances=variances)
    known = stored(result.attrs)
    warn_of(doubt for doubt in stored(summary.attrs) if doubt.kind in _FOUND_HERE and doubt not in known)
    return summary


def doubts(result: xr.Dataset) -> pd.DataFrame:
    """List why the numbers of a result or its summary may be wrong by more than their errors.

    The table is empty if all is well. Each row has the swept values of its `point`, the `variable`, the `kind`, and
    the `advice`, which gives the evidence and says what to change.

    >>> import warnings, jaxsim as js
    >>> with warnings.catch_warnings(action="ignore"):
    ...     runs = js.simulate(js.Map(lambda x: 0.99 * x), initial_states=[1.0, 1.1, 1.2], steps=99, observe="mean")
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
    every = own_doubts(result, joined(result)) if has_replicas(result) else concerning(result, joined(result).doubts)
    return distinct(
        doubt._replace(errors=WITHHELD if doubt.withholds() else {}) for doubt in every if doubt.kind != IN_THE_ERROR
    )


def own_doubts(result: xr.Dataset, parts: Joined | None = None) -> list[Doubt]:
    """Return the doubts of a result's calls and waiting times. Without `parts`, it is taken to come from one call."""
    parts = parts or Joined(result.attrs, stored(result.attrs), result.attrs["burn_in"] + result.attrs["steps"])
    times = [name for name, values in result.data_vars.items() if values.attrs.get("censored")]
    return stored(summary_of(result[["status", *times]], parts).attrs) if times else concerning(result, parts.doubts)


def settings_of(result: xr.Dataset) -> dict[str, Any]:
    """Return a result's attributes. A setting in which its joined parts differ comes as a list of their values."""
    return joined(result).attrs if "replica" in result.dims else result.attrs


def summary_of(
    result: xr.Dataset, parts: Joined | None = None, derived: Derived | None = None, variances: bool = False
) -> xr.Dataset:
    """Return the summary that `summarize` gives, but without a warning."""
    if "repeat" in point_dims(result):
        parts = parts or joined(result)
        ends = parts.ends if isinstance(parts.ends, int) else parts.ends.rename(repeat="repeat ")
        return summary_of(result.rename(repeat="repeat "), parts._replace(ends=ends), derived).rename(
            {"repeat ": "repeat"}
        )
    counted, lanes, (attrs, found, ends) = counted_replicas(result), lane_dims(result), parts or joined(result)
    found = [doubt for doubt in found if doubt.kind != CENSORED]
    if "basin" in result.dims and attrs.get("analysis") == "attractors" and attrs["replicas"] != len(result["replica"]):
        found.append(Doubt(SETTINGS, "The shares and means of the attractors are those of other replicas than these."))
    result, kept = _with_sound_pools(result, counted, found), counted.variable
    summary: dict[Any, Any] = {}
    samples, shared = {}, {}
    with np.errstate(all="ignore"):
        for name, array in result.drop_vars("status").data_vars.items():
            values, how = array.variable, array.attrs.get("summary")
            if how == "none":
                continue
            if "replica" not in values.dims:
                summary[name] = values
            elif how == "all":
                summary[name] = values.where(kept, True).astype(bool).all(lanes) & kept.any(lanes)
            elif how == "min":
                summary[name] = values.min(lanes)
            elif values.dtype.kind in "UOT":
                summary[name] = _distinct_texts(values.where(kept, ""), lanes)
            else:
                samples[str(name)] = sample = (
                    _waits(array, ends, counted, found) if array.attrs.get("censored") else values
                )
                summary[name], summary[f"{name}_stderr"] = mean_of(sample, kept)
                summary[name].attrs = {key: array.attrs[key] for key in ("long_name", "units") if key in array.attrs}
                if array.attrs.get("censored"):
                    summary[f"{name}_censored"] = (values.isnull() & kept).sum(lanes)
                for part, (mean, error) in variance_parts(sample, kept).items() if variances else ():
                    summary |= {f"{name}_{part}": mean, f"{name}_{part}_stderr": error}
                if (source := array.attrs.get("shared_error")) in result:
                    shared[name] = mean_of(result[source].variable, kept)[0]
                    summary[f"{name}_stderr"] = (summary[f"{name}_stderr"] ** 2 + shared[name] ** 2) ** 0.5
        _allow_for(Allowances(result, found), summary, shared)
        statuses = {status: (result["status"].variable == status).sum(lanes) for status in statuses_of(result)}
        dims = {dim for variable in (summary | statuses).values() for dim in variable.dims}
        coordinates = {
            name: coordinate.variable for name, coordinate in result.coords.items() if set(coordinate.dims) <= dims
        }
        whole = xr.Dataset(summary | statuses, coordinates)
        if derived:
            whole = whole.assign(
                jackknife(
                    _checked(derived, whole),
                    whole[list(samples)].transpose(*point_dims(result), ..., missing_dims="ignore"),
                    samples,
                    kept,
                    xr.Dataset(shared),
                )
            )
            attrs = attrs | {"derived": json.dumps(list(derived))}
    return whole.assign_attrs(attrs, doubts=as_attribute(concerning(result, found)), points=point_count(result))


def _allow_for(allowances: Allowances, summary: dict[Any, Any], shared: dict[Any, Any]) -> None:
    """Widen the errors of a summary by the biases that are known, and replace each wrong number by NaN."""
    for name in [name for name in summary if f"{name}_stderr" in summary]:
        source = name.removesuffix("_disorder_variance").removesuffix("_noise_variance")
        if (bias := allowances.of(source, summary[name])) is not None:
            is_known, added = np.isfinite(bias), bias.where(np.isfinite(bias), 0) * (source == name)
            summary[name] = summary[name].copy(data=summary[name].where(is_known).values)
            summary[f"{name}_stderr"] = ((summary[f"{name}_stderr"] ** 2 + added**2) ** 0.5).where(is_known)
            if name in shared or "replica" in allowances.result.get(name, bias).dims:
                shared[name] = (shared.get(name, 0) ** 2 + added**2) ** 0.5


def _checked(derived: Derived, summary: xr.Dataset) -> Derived:
    if not isinstance(derived, Mapping):
        raise TypeError(f"derived must be a dict of functions by name, not a {type(derived).__name__}")
    for name, function in derived.items():
        checks.function(f"derived {name!r}", function, "means")
        if not isinstance(name, str) or {name, f"{name}_stderr"} & {
            *summary.variables,
            *(f"{other}_stderr" for other in derived.keys() - {name}),
        }:
            raise ValueError(f"the name {name!r} is taken in the summary; give the derived value another")
    return derived


def _with_sound_pools(result: xr.Dataset, counted: xr.DataArray, found: list[Doubt]) -> xr.Dataset:
    """Return the result without the means that were pooled over other replicas, and add a doubt for each to `found`.

    A pooled mean cannot follow a choice of replicas.
    """
    for name in [str(name) for name, variable in result.data_vars.items() if variable.attrs.get("pooled")]:
        count = result.get(pooled_parts(name)[-1])
        fewer = repeats_of(result) != result.attrs.get("repeats", 1)
        if (
            fewer
            or "replica" in result[name].dims
            or (count is not None and (count.variable.fillna(0) != starts_in(counted.variable)).any())
        ):
            advice = "It was pooled over other replicas than these, and is left out. Join results with jaxsim.concat."
            found.append(Doubt(SETTINGS, advice, name))
            result = result.drop_vars(pooled_parts(name), errors="ignore")
    return result


def _waits(times: xr.DataArray, ends: xr.DataArray | int, counted: xr.DataArray, found: list[Doubt]) -> xr.Variable:
    """Return a number for each replica, whose mean allows for those still waiting, and add any doubts to `found`."""
    lanes = [dim for dim in ("replica", "repeat") if dim in counted.dims]
    arrays = [array.transpose(..., *lanes) for array in xr.broadcast(times.fillna(ends), times.notnull(), counted)]
    waited, stopped, kept = (array.transpose(*arrays[0].dims).values for array in arrays)
    terms, corner = waited.astype(float), arrays[0].isel(dict.fromkeys(lanes, 0), drop=True)
    labels = {
        str(name): coordinate.variable.to_base_variable().set_dims(corner.sizes).values
        for name, coordinate in corner.coords.items()
        if name in corner.dims or POINT in coordinate.dims
    }
    for place in map(tuple, np.argwhere((~stopped & kept).any(tuple(range(-len(lanes), 0))))):
        terms[place][kept[place]], advice = mean_wait(waited[place][kept[place]], stopped[place][kept[place]])
        if advice:
            point = {name: label.item(place) for name, label in labels.items()}
            found.append(Doubt(CENSORED, advice, str(times.name), point))
    return xr.Variable(arrays[0].dims, terms)


def _distinct_texts(texts: xr.Variable, lanes: list[str]) -> xr.Variable:
    def join(row: np.ndarray) -> str:
        return "; ".join(sorted(set(row.ravel()) - {""}))

    return xr.apply_ufunc(join, texts, input_core_dims=[lanes], vectorize=True, output_dtypes=[object])
