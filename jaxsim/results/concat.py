"""`concat`: results of further replicas or points, joined into that of one large run."""

import collections
import itertools
import json
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Int

from jaxsim.results.chosen import CHOSEN, FIRST_GUESS, as_listed, by_point, choices_in, with_listed_choices
from jaxsim.results.doubt import CENSORED, IMPRECISE, as_attribute, concerning, distinct, place_of, stored
from jaxsim.results.format import POINT, STATUSES, flat_values, point_dims, pooled_parts, repeats_of
from jaxsim.results.joined import joined
from jaxsim.results.moments import Moments
from jaxsim.results.origins import remember
from jaxsim.results.own_time import has_own_time, in_own_time
from jaxsim.results.summary import require_replicas

SAME = ["analysis", "model", "steps", "burn_in", "dtype", "method", "window", "order", "lead_out"]
SAME += ["quantity", "source_score", "target_score"]

PAST = ["start", "leg", "elapsed"]
"""The settings that tell of a run's past. They may differ between points, as along a hysteresis loop."""


class Part(NamedTuple):
    result: xr.Dataset
    points: Int[np.ndarray, " points"]
    replicas: Int[np.ndarray, " replicas"]
    """The places of this result's replicas in the joined one. `points` holds those of its points."""


def concat(results: Iterable[xr.Dataset]) -> xr.Dataset:
    """Join results of the same call with other replicas or other points, or say why they do not fit.

    A parameter in which they differ becomes a dimension. Points that fill no grid lie along the dimension `point`.
    Where a point has fewer replicas than another, the missing ones have NaN and an empty `status`.

    >>> import jaxsim as js
    >>> table = js.models.DecisionTable(3)
    >>> parts = [js.simulate(table, replicas=own, steps=10) for own in (4, range(4, 12))]
    >>> js.concat(parts).equals(js.simulate(table, replicas=12, steps=10))
    True
    """
    if isinstance(results, xr.Dataset) or not (results := list(results)):
        raise TypeError("concat takes a list of one or more results")
    results = list(map(_with_its_own_settings, results))
    settings = {
        str([result.attrs.get(name) for name in ("burn_in", "steps", "substeps", FIRST_GUESS)]) for result in results
    }
    results = list(map(with_listed_choices, results)) if len(settings) > 1 else results
    _require_alike(results)
    fixed, values = _parameters(results)
    coordinates, places = _points(values, POINT in point_dims(results[0]))
    if len(np.unique(all_places := np.concatenate(places))) < len(all_places):
        _require_same(results, PAST)
        _require_same_choices(results, places, values)
    sizes = {str(name): len(coordinate) for name, coordinate in coordinates.items() if coordinate.dims == (name,)}
    numbers, replicas = _replicas(results, places, values)
    parts = list(map(Part, results, places, replicas))

    whole = xr.Dataset(coords=coordinates | {"replica": numbers} | _own_axes(parts))
    whole = whole.assign_coords(
        {name: coordinate for name, coordinate in _dependent(parts, sizes) if name not in whole.coords}
    )
    pooled = {
        name: pooled_parts(str(name)) for name, variable in results[0].data_vars.items() if variable.attrs.get("pooled")
    }
    for name in results[0].data_vars:
        if name in pooled:
            whole = whole.assign(_pooled(parts, pooled[name], whole, sizes))
        elif not any(name in names for names in pooled.values()):
            whole[name] = _filled(parts, str(name), whole, sizes)
    whole.attrs = _attributes(parts, fixed, values) | {"points": math.prod(sizes.values()), "replicas": len(numbers)}
    whole.attrs |= {"first_replica": int(numbers[0])} if numbers[0] else {}
    remember(whole := in_own_time(whole) if has_own_time(results[0]) else whole)
    return whole


def _refuse(reason: str) -> ValueError:
    return ValueError(f"these results cannot be joined, since {reason}")


def _with_its_own_settings(result: xr.Dataset) -> xr.Dataset:
    """Return the result with its settings and doubts brought up to date, after any selection or join in xarray."""
    require_replicas(result, "concat")
    if result.attrs.get("analysis") == "attractors":
        raise _refuse("each numbers its own attractors; find them in one call")
    found = joined(result)
    return result.assign_attrs(found.attrs, doubts=as_attribute(concerning(result, found.doubts)))


def _require_same(results: Sequence[xr.Dataset], names: list[str]) -> None:
    def traits(result: xr.Dataset) -> dict[str, Any]:
        settings = {name: result.attrs.get(name) for name in names}
        return settings | {"repeats": repeats_of(result), "variables": sorted(map(str, result.data_vars))}

    for other in results[1:]:
        for (name, ours), theirs in zip(traits(results[0]).items(), traits(other).values(), strict=True):
            if not np.array_equal(ours, theirs):
                raise _refuse(f"they differ in {name}: {ours} and {theirs}")


def _require_same_choices(results: Sequence[xr.Dataset], places: list[np.ndarray], values: list[pd.DataFrame]) -> None:
    """Refuse results that share a point, and have chosen other lengths or substeps for it."""
    seen: dict[int, dict[str, Any]] = {}
    for result, points, frame in zip(results, places, values, strict=True) if _have_choices(results) else ():
        for row, (point, setting) in enumerate(zip(points.tolist(), by_point(result), strict=True)):
            if seen.setdefault(point, setting) != setting:
                where = place_of(frame.iloc[row].to_dict())
                raise _refuse(
                    f"one chose {place_of(seen[point])}{f' at {where}' if where else ''}, and another "
                    f"{place_of(setting)}. Give both calls the same"
                )


def _have_choices(results: Sequence[xr.Dataset]) -> bool:
    return any(CHOSEN in result.attrs for result in results)


def _require_alike(results: Sequence[xr.Dataset]) -> None:
    _require_same(results, SAME)
    codes: dict[Any, str] = {}
    for result in results:
        for key, code in json.loads(result.attrs.get("code", "{}")).items():
            # A hash covers `init` only where that has run.
            if (
                codes.setdefault((key, *map(result.attrs.get, ["start", "jax_version", "jaxsim_version"])), code)
                != code
            ):
                raise _refuse("their models or observables compute different things")


def _parameters(results: Sequence[xr.Dataset]) -> tuple[dict[str, Any], list[pd.DataFrame]]:
    """Return the parameters that all points share, and for each result a table of the others, with a row a point."""
    fixed = [json.loads(result.attrs["parameters"]) for result in results]
    swept = list(dict.fromkeys(name for result in results for name in json.loads(result.attrs["sweep"])))
    changed = [
        name
        for name in fixed[0]
        if name not in swept and any(parameters.get(name) != fixed[0][name] for parameters in fixed)
    ]
    frames = []
    for result, parameters in zip(results, fixed, strict=True):
        columns = {}
        for name in changed + swept:
            if name not in result.coords and not isinstance(parameters.get(name), int | float | str):
                raise _refuse(f"{name} was renamed, or differs between them and is no single number or name")
            columns[name] = flat_values(result, name) if name in result.coords else parameters[name]
        frames.append(pd.DataFrame(columns, range(math.prod(result.sizes[dim] for dim in point_dims(result)))))
        if len(frames[-1]) > 1 and (not columns or frames[-1].duplicated().any()):
            raise _refuse(f"the parameters do not tell the points along {', '.join(point_dims(result))} apart")
    return {name: value for name, value in fixed[0].items() if name not in changed + swept}, frames


def _points(values: list[pd.DataFrame], listed: bool) -> tuple[dict[str, Any], list[Int[np.ndarray, " points"]]]:
    """Return the coordinates of the joined sweep, and the places of each result's points in it."""
    if not len(values[0].columns):
        return {}, [np.zeros(1, int)] * len(values)
    distinct = pd.concat(values).drop_duplicates()
    axes = {str(name): np.array(column.unique().tolist()) for name, column in distinct.items()}
    if listed or math.prod(map(len, axes.values())) > len(distinct):
        index = pd.MultiIndex.from_frame(distinct)
        columns = {POINT: np.arange(len(distinct))} | {name: np.array(distinct[name].tolist()) for name in axes}
        coordinates = {name: xr.Variable(POINT, column) for name, column in columns.items()}
    else:
        for name, axis in axes.items():
            first = values[0][name].unique()
            if axis.dtype.kind in "iuf" and len(axis) > len(first) and pd.Index(first).is_monotonic_increasing:
                axis.sort()
        index = pd.MultiIndex.from_product(list(axes.values()))
        coordinates = {name: xr.Variable(name, axis) for name, axis in axes.items()}
    return coordinates, [index.get_indexer(pd.MultiIndex.from_frame(frame)) for frame in values]


def _dependent(parts: Sequence[Part], sizes: dict[str, int]) -> Iterator[tuple[str, Any]]:
    """Yield the name and values of each coordinate that follows from the swept ones and has a value at every point."""
    columns: dict[str, list[pd.Series]] = collections.defaultdict(list)
    for result, points, _ in parts:
        for name in (
            str(name) for name, coordinate in result.coords.items() if {*coordinate.dims} <= {*point_dims(result)}
        ):
            columns[name].append(pd.Series(flat_values(result, name), points))
    for name, pieces in columns.items():
        if len(column := pd.concat(pieces).groupby(level=0).first()) == math.prod(sizes.values()) and name != POINT:
            yield name, (tuple(sizes), np.reshape(column.tolist(), tuple(sizes.values())))


def _replicas(
    results: Sequence[xr.Dataset], places: list[np.ndarray], values: list[pd.DataFrame]
) -> tuple[Int[np.ndarray, " replicas"], list[np.ndarray]]:
    """Return the numbers of all replicas, and the places of each result's replicas among them.

    Where results of different seeds share a point, each seed's replicas are numbered on from those of the last.
    """
    numbers, renumber = [result["replica"].values for result in results], False
    if any(len(np.unique(numbering)) < len(numbering) for numbering in numbers):
        raise _refuse("one has two replicas of one number")
    for first, second in itertools.combinations(range(len(results)), 2):
        _, *shared = np.intersect1d(places[first], places[second], return_indices=True)
        if len(shared[0]):
            renumber |= _are_of_other_seeds(results[first], results[second], shared, values[first])
    seeds, end = [str(result.attrs["seed"]) for result in results], 0
    for seed in dict.fromkeys(seeds) if renumber else ():  # A replica keeps one number at all points.
        alike = [place for place, other_seed in enumerate(seeds) if other_seed == seed]
        shift = end - min(numbers[place].min() for place in alike) if end else 0
        for place in alike:
            numbers[place] = numbers[place] + shift
            end = max(end, numbers[place].max() + 1)
    all_numbers = np.unique(np.concatenate(numbers))
    return all_numbers, [np.searchsorted(all_numbers, numbering) for numbering in numbers]


def _are_of_other_seeds(one: xr.Dataset, other: xr.Dataset, shared: list[np.ndarray], values: pd.DataFrame) -> bool:
    """Tell whether two results that share some points have different seeds.

    Refuse them if their replicas at those points are not independent of each other.
    """
    ours, theirs = (set(np.ravel(result.attrs["seed"]).tolist()) for result in (one, other))
    if len(ours | theirs) > 1:
        if ours & theirs:
            raise _refuse("they share a seed, and one was joined from several seeds")
        if "start_seed" in one.attrs and one.attrs["start_seed"] == other.attrs.get("start_seed"):
            raise _refuse("they have other seeds, and go on from the same states; use repeats for that")
        return True
    numbers, *columns = np.intersect1d(one["replica"], other["replica"], return_indices=True)
    twice = np.logical_and(
        *(_holds(result)[np.ix_(*at)] for result, *at in zip((one, other), shared, columns, strict=True))
    )
    for point, replica in np.argwhere(twice)[:1]:
        where, end = (
            place_of(values.iloc[shared[0][point]].to_dict()),
            max(result["replica"].max() for result in (one, other)),
        )
        raise _refuse(
            f"two hold replica {numbers[replica]}{f' at {where}' if where else ''}. Run further ones with "
            f"replicas=range({int(end) + 1}, ...), or with another seed"
        )
    return False


def _holds(result: xr.Dataset) -> Any:
    """Tell for each point and replica whether it was run and is not masked."""
    status = result["status"].transpose(*point_dims(result), "replica", ...)
    return status.isin(STATUSES).values.reshape(-1, result.sizes["replica"], repeats_of(result)).any(2)


def _are_apart(parts: Sequence[Part]) -> bool:
    """Tell whether no point is in two of the parts."""
    return len(np.unique(np.concatenate([part.points for part in parts]))) == sum(len(part.points) for part in parts)


def _own_axes(parts: Sequence[Part]) -> dict[str, np.ndarray]:
    """Return the joined values of each dimension other than the sweep's and `replica`.

    An axis may be longer at other points, as in a sweep over a size; and a spectrum may have more exponents.
    """
    first, axes = parts[0].result, {}
    for dim in (str(dim) for dim in first.dims if dim not in (*point_dims(first), "replica")):
        versions = sorted((part.result[dim].values for part in parts), key=len, reverse=True)
        axes[dim] = versions[0]
        if not all(np.array_equal(axis, versions[0]) for axis in versions):
            leading = all(np.array_equal(axis, versions[0][: len(axis)]) for axis in versions)
            if not leading and (dim in ("time", "exponent") or not _are_apart(parts)):
                remedy = "; give each the same edges as bins" if dim == "exponent" else ""
                raise _refuse(f"they differ in their values of {dim}{remedy}")
            if not leading:
                axes[dim] = (
                    pd.unique(np.concatenate(versions))
                    if versions[0].dtype.kind in "UO"
                    else np.unique(np.concatenate(versions))
                )
    return axes


def _placed(part: Part, name: str, whole: xr.Dataset, lanes: list[str]) -> tuple[list[str], list[Any], np.ndarray]:
    """Return a variable's inner dimensions, its places along them, and its values with the points on one first axis."""
    variable, dims = part.result[name], point_dims(part.result)
    if not {*dims, *lanes} <= set(variable.dims) or ("replica" in variable.dims and not lanes):
        raise _refuse(f"{name} does not have one value for each {'replica' if lanes else 'point'}")
    variable = variable.transpose(*dims, *lanes, ...)
    inner_dims = list(map(str, variable.dims[len(dims) + len(lanes) :]))
    places = [whole.indexes[dim].get_indexer(variable[dim].values) for dim in inner_dims]
    return inner_dims, places, variable.values.reshape(len(part.points), *variable.shape[len(dims) :])


def _filled(parts: Sequence[Part], name: str, whole: xr.Dataset, sizes: dict[str, int]) -> xr.Variable:
    placed = [_placed(part, name, whole, ["replica"]) for part in parts]
    shape = (math.prod(sizes.values()), *(whole.sizes[dim] for dim in ["replica", *placed[0][0]]))
    dtype = np.result_type(*(values for *_, values in placed))
    if dtype.kind in "iu" and sum(values.size for *_, values in placed) != math.prod(shape):
        dtype = np.dtype(float)
    filled = np.full(shape, {"f": np.nan, "O": ""}.get(dtype.kind, np.zeros((), dtype)), dtype)
    for part, (_, places, values) in zip(parts, placed, strict=True):
        index, holds = np.ix_(part.points, part.replicas, *places), _holds(part.result)
        values = np.where(values == values, values, "") if dtype.kind == "O" else values
        filled[index] = (
            values if holds.all() else np.where(holds.reshape(*holds.shape, *[1] * len(places)), values, filled[index])
        )
    dims = (*sizes, "replica", *placed[0][0])
    return xr.Variable(dims, filled.reshape(*sizes.values(), *shape[1:]), parts[0].result[name].attrs)


def _pooled(parts: Sequence[Part], names: Sequence[str], whole: xr.Dataset, sizes: dict[str, int]) -> dict[str, Any]:
    inner_dims = _placed(parts[0], names[0], whole, [])[0]
    shape = (math.prod(sizes.values()), *(whole.sizes[dim] for dim in inner_dims))
    moments = Moments(*np.zeros((3, *shape)))
    for part in parts:
        (_, places, mean), (*_, stderr), (*_, count) = (_placed(part, name, whole, []) for name in names)
        index, new = np.ix_(part.points, *places), Moments.of(count.reshape(-1, *[1] * len(inner_dims)), mean, stderr)
        for total, both in zip(moments, Moments(*(moment[index] for moment in moments)).joined(new), strict=True):
            total[index] = both
    arrays = *moments.estimate(), moments.count.reshape(shape[0], -1).max(1).astype(int)
    return {
        name: (
            (*sizes, *inner_dims[: array.ndim - 1]),
            array.reshape((*sizes.values(), *array.shape[1:])),
            parts[0].result[name].attrs,
        )
        for name, array in zip(names, arrays, strict=True)
    }


def _attributes(parts: Sequence[Part], fixed: dict[str, Any], values: list[pd.DataFrame]) -> dict[str, Any]:
    def values_of(name: str) -> list[Any]:
        return list(
            dict.fromkeys(value for result in results for value in np.ravel(result.attrs.get(name, [])).tolist())
        )

    results, doubts, choices = [part.result for part in parts], [], []
    outdated = (CENSORED,) if _are_apart(parts) else (CENSORED, IMPRECISE)
    for result, frame in zip(results, values, strict=True):
        same = {name: column.tolist()[0] for name, column in frame.items() if column.nunique() == 1}
        found = (doubt for doubt in stored(result.attrs) if doubt.kind not in outdated)
        doubts += [doubt._replace(point=same | dict(doubt.point)) for doubt in found]
        choices += [choice._replace(point=same | dict(choice.point)) for choice in choices_in(result.attrs)]
    attrs = {name: value for name, value in results[0].attrs.items() if name != "first_replica"} | as_listed(choices)
    attrs |= {name: max(values_of(name)) for name in ("leg", "elapsed") if values_of(name)}
    if "code" in attrs:
        attrs["code"] = json.dumps(
            {key: code for text in values_of("code")[::-1] for key, code in json.loads(text).items()}
        )
    if "closed_orbits" in attrs:
        attrs["closed_orbits"] = sum(result.attrs.get("closed_orbits", 0) for result in results)
    if engines := {engine for text in values_of("engine") for engine in text.split(" and ")}:
        attrs["engine"] = " and ".join(sorted(engines))
    return attrs | {
        "parameters": json.dumps(fixed),
        "sweep": json.dumps(list(values[0])),
        "seed": seeds if len(seeds := values_of("seed")) > 1 else seeds[0],
        "doubts": as_attribute(distinct(doubts)),
    }
