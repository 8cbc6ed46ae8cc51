"""What a summary must know of a result that was joined from several: each part's settings, and what does not fit."""

import itertools
import json
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxsim.results.chosen import as_listed, choices_in
from jaxsim.results.doubt import NOT_ALIKE, NOT_INDEPENDENT, SETTINGS, UNCHECKED, Doubt, point_count, stored
from jaxsim.results.origins import Part, has_replicas, parts_of

LISTED = ("steps", "burn_in", "seed", "dtype")
"""The settings for which a summary's attribute lists all the values, where the parts differ in them."""


class Joined(NamedTuple):
    attrs: dict[str, Any]
    doubts: list[Doubt]
    ends: xr.DataArray | int
    """The steps that each replica took, burn-in included."""


def joined(result: xr.Dataset) -> Joined:
    origins, parts = parts_of(result) if has_replicas(result) else ([], [])
    unknown = not origins or any((part.calls < 0).any() for part in parts)
    # The result's attributes come last, so that the place -1 of an unknown call finds them.
    calls = [*(origin.attrs for origin in origins), *([result.attrs] if unknown else [])]
    distinct = {
        name: list(dict.fromkeys(value for call in calls for value in np.ravel(call.get(name, [])).tolist()))
        for name in LISTED
    }
    attrs = result.attrs | {
        name: values if len(values) > 1 else values[0] for name, values in distinct.items() if values
    }
    attrs |= as_listed(choice for call in calls for choice in choices_in(call)) if len(calls) > 1 else {}
    doubts = [*_of_calls(result, calls, parts), *_repeated(calls, parts), *_mixed(result, calls, parts)]
    more_points = unknown and len(origins) < 2 and point_count(result) > result.attrs.get("points", math.inf)
    if more_points or any(((part.calls < 0) & (part.prints != 0)).any() for part in parts[1:]):
        doubts.append(
            Doubt(UNCHECKED, "Results were joined or changed, and the later ones' doubts and settings are lost.")
        )
    if has_replicas(result) and (result["status"].isnull().any() or np.diff(result["replica"]).max(initial=0) > 1):
        doubts = [doubt for doubt in doubts if doubt.kind != NOT_ALIKE]  # A group has been selected.

    ends = np.array([np.max(call.get("burn_in", 0)) + np.max(call.get("steps", 0)) for call in calls])
    if not np.ptp(ends):
        return Joined(attrs, doubts, int(ends[0]))
    like = result["status"].transpose(..., "replica")
    replica_ends = np.repeat(
        [ends[part.calls] for part in parts], [part.replicas.stop - part.replicas.start for part in parts], 0
    )
    return Joined(attrs, doubts, like.copy(data=replica_ends.T.reshape(like.shape)))


def _of_calls(result: xr.Dataset, calls: list[dict[str, Any]], parts: list[Part]) -> Iterator[Doubt]:
    """Yield the doubts of the calls. One that changes a summary does so only at the points that its call has made."""
    for place, call in enumerate(calls):
        for doubt in stored(call):
            if doubt.errors and len(calls) > 1 and len(parts[0].calls) == point_count(result):
                within = np.any([part.calls % len(calls) == place for part in parts], 0)
                doubt = doubt._replace(errors={**doubt.errors, "within": np.flatnonzero(within).tolist()})
            yield doubt


def _fixed(attrs: dict[str, Any], result: xr.Dataset) -> dict[str, Any]:
    """Return a call's parameters, except those along which the result was joined."""
    return {
        name: value for name, value in json.loads(attrs.get("parameters", "{}")).items() if name not in result.coords
    }


def _repeated(calls: list[dict[str, Any]], parts: list[Part]) -> list[Doubt]:
    if len(parts) < 2:
        return []
    # On one line, each seed has a stretch of its own for its replicas. Those with unknown numbers take up no room.
    seeds = [str(call.get("seed")) for call in calls]
    lows = np.array(
        [seeds.index(seed) * 2**32 + call.get("first_replica", 0) for seed, call in zip(seeds, calls, strict=True)]
    )
    counts = np.array([call.get("replicas", 0) if call.get("start") == "init" else 0 for call in calls])
    places, prints = np.array([part.calls for part in parts]), np.sort([part.prints for part in parts], 0)
    starts, ends = np.sort(lows[places], 0), np.sort(lows[places] + counts[places] * (places >= 0), 0)
    if not (starts[1:] < ends[:-1]).any() and not ((prints[1:] == prints[:-1]) & (prints[1:] != 0)).any():
        return []
    advice = "The same replicas were joined more than once, so the errors are too small. Give each call its own seed."
    return [Doubt(NOT_INDEPENDENT, advice)]


def _mixed(result: xr.Dataset, calls: list[dict[str, Any]], parts: list[Part]) -> list[Doubt]:
    """Return a doubt for each setting in which the joined calls must not differ, but do.

    Points may differ in their lengths, but the replicas of one mean may not.
    """
    doubts = []
    for name in ("model", "parameters", "method", "steps", "burn_in", "dtype"):
        values = np.array([str(_fixed(call, result) if name == "parameters" else call.get(name)) for call in calls])
        if any((values[one.calls] != values[other.calls]).any() for one, other in itertools.pairwise(parts)):
            effect = "and are averaged together"
        elif name not in LISTED and len(set(values)) > 1:
            effect = "and tables and figures name the first one's"
        else:
            continue
        listed = " and ".join(value[:80] for value in list(dict.fromkeys(values))[:2])
        advice = f"The joined results differ in {name} ({listed}), {effect}. Summarise each by itself, or use a sweep."
        doubts.append(Doubt(SETTINGS, advice))
    return doubts
