"""The burn-in, steps and substeps that a run has chosen for each point, and how a result's attributes hold them.

If one setting holds for all of a result, the attributes `burn_in`, `steps` and `substeps` have it, and `first_guess`
has the lengths with which the run began, if those were others. Else the attributes have the first guess, and `chosen`
lists the points that differ.
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from jaxsim.results.doubt import point_count, points_hit
from jaxsim.results.format import flat_values, point_dims

CHOSEN, FIRST_GUESS = "chosen", "first_guess"
LENGTHS = ("burn_in", "steps")


class Choice(NamedTuple):
    point: Mapping[str, Any]
    burn_in: int
    steps: int
    substeps: int


def chosen(result: xr.Dataset) -> pd.DataFrame:
    """Return the `burn_in`, `steps` and `substeps` of each point of a result or its summary, beside its swept values.

    What counts time from the start, such as a trace, keeps the lengths that the result's attributes give.

    >>> import jaxsim as js
    >>> decay = js.Flow(lambda x, rate: 1 - rate * x, lambda key: 0.0, {"rate": 1.0}, dt=0.1)
    >>> js.chosen(js.simulate(decay, sweep={"rate": [1.0, 0.02]}, observe="mean"))
       rate  burn_in  steps  substeps
    0  1.00     1000  10000         1
    1  0.02    22000  22000         1
    """
    if not isinstance(result, xr.Dataset) or "sweep" not in result.attrs:
        raise TypeError(f"chosen takes a whole result of jaxsim or its summary, not this {type(result).__name__}")
    along = [str(name) for name, it in result.coords.items() if it.dims and {*it.dims} <= {*point_dims(result)}]
    return pd.DataFrame({name: flat_values(result, name) for name in along}, range(point_count(result))).assign(
        **pd.DataFrame(by_point(result))  # type: ignore[arg-type]
    )


def by_point(result: xr.Dataset) -> list[dict[str, Any]]:
    """Return the setting of each point, in their flat order. Substeps that the model itself has count as well."""
    fixed = json.loads(result.attrs.get("parameters", "{}")).get("substeps", 1)
    usual = {name: result.attrs.get(name) for name in LENGTHS} | {"substeps": result.attrs.get("substeps", fixed)}
    settings, choices = [usual] * point_count(result), choices_in(result.attrs)
    for choice, places in zip(choices, points_hit(result, choices), strict=True):
        for place in places:
            settings[place] = {"burn_in": choice.burn_in, "steps": choice.steps, "substeps": choice.substeps * fixed}
    return settings


def choices_in(attrs: Mapping[str, Any]) -> list[Choice]:
    return [Choice(**fields) for fields in json.loads(attrs.get(CHOSEN, "[]"))]


def as_listed(choices: Iterable[Choice]) -> dict[str, str]:
    entries = list(dict.fromkeys(json.dumps(choice._asdict()) for choice in choices))
    return {CHOSEN: f"[{', '.join(entries)}]"} if entries else {}


def as_attributes(first: Mapping[str, int], choices: Sequence[Choice], points: int, is_mixed: bool) -> dict[str, Any]:
    """Return the attributes for these departures from the first guess. `is_mixed` says that some variables kept it."""
    if len(choices) < points or len({choice[1:] for choice in choices}) > 1 or is_mixed:
        return as_listed(choices)
    lengths = {name: value for name in LENGTHS if (value := getattr(choices[0], name)) != first[name]}
    substeps = {"substeps": choices[0].substeps} if choices[0].substeps > 1 else {}
    return lengths | substeps | ({FIRST_GUESS: json.dumps(dict(first))} if lengths else {})


def with_listed_choices(result: xr.Dataset) -> xr.Dataset:
    """Return the result with the first guess in its attributes, and all else in `chosen`."""
    if not {FIRST_GUESS, "substeps"} & result.attrs.keys():
        return result
    attrs = dict(result.attrs)
    choice = Choice({}, int(attrs["burn_in"]), int(attrs["steps"]), int(attrs.pop("substeps", 1)))
    swept = [name for name in json.loads(attrs["sweep"]) if name in result.coords]
    columns = {name: flat_values(result, name).tolist() for name in swept}
    points = [{name: column[place] for name, column in columns.items()} for place in range(point_count(result))]
    attrs |= json.loads(attrs.pop(FIRST_GUESS, "{}")) | as_listed(choice._replace(point=point) for point in points)
    return result.drop_attrs(deep=False).assign_attrs(attrs)


def in_words(setting: Mapping[str, Any], attrs: Mapping[str, Any], where: str) -> list[str]:
    """Return a note for a table, if a point's setting is not the one in the heading."""
    if CHOSEN not in attrs:
        return []
    parts = [f"{setting['substeps']} substeps"] if setting["substeps"] > 1 else []
    if any(not np.array_equal(setting[name], attrs[name]) for name in LENGTHS):
        parts.insert(0, f"{setting['steps']} steps after a burn-in of {setting['burn_in']}")
    return [f"The averages{where} took {', and '.join(parts)}."] if parts else []
