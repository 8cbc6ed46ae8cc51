"""Fingerprints of the results that this process has made or loaded tell from which call some values came.

xarray keeps only the first attributes when it joins results, and an array of final states has none. A variable that
named each replica's call would be simpler, but would be in the way of every program that goes through the variables.
"""

import collections
import functools
import json
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from jaxtyping import Int, Shaped, UInt64

from jaxsim.results.format import plain

ENTRIES = 4
"""How many entries of each replica's value enter a fingerprint."""

FIRST = 8
"""How many of the first replicas share a further fingerprint, by which a slice of final states is known."""

ATTRIBUTE = "origins"
"""The attribute in which a file keeps the calls of a result that was joined."""


class Origin(NamedTuple):
    attrs: dict[str, Any]
    prints: dict[str, UInt64[np.ndarray, " points"]]


class Part(NamedTuple):
    """Some replicas that one call made, at each point."""

    replicas: slice
    prints: UInt64[np.ndarray, " points"]
    calls: Int[np.ndarray, " points"]
    """The place of each point's call in a list of origins, or -1 where the call is unknown."""


_KNOWN: collections.deque[Origin] = collections.deque(maxlen=512)


def fingerprints(values: Shaped[np.ndarray, "points replicas ..."]) -> UInt64[np.ndarray, " points"]:
    """Return each point's fingerprint. It is 0 where several replicas are all alike, since any call could give that."""
    leading = values.reshape(*values.shape[:2], int(np.prod(values.shape[2:])))[..., :ENTRIES].real
    with np.errstate(all="ignore"):
        bits = np.nan_to_num(leading.astype(np.float32), nan=np.pi).view(np.uint32)
    weights = np.random.default_rng(0).integers(2**64, size=bits.shape[1:], dtype=np.uint64)
    varied = (bits != bits[:, :1]).any((1, 2)) | (bits.shape[1] == 1)
    return np.where(varied, np.einsum("pre,re->p", bits, weights), 0).astype(np.uint64)


def remember(result: xr.Dataset) -> None:
    """Take note of a result that a call has just made, or that has been loaded."""
    if ATTRIBUTE in result.attrs:
        for attrs, prints in json.loads(result.attrs.pop(ATTRIBUTE)):
            _KNOWN.append(Origin(attrs, {name: np.array(numbers, np.uint64) for name, numbers in prints.items()}))
    elif has_replicas(result):
        ends = result.isel(time=-1) if "time" in result.dims else xr.Dataset({"status": result["status"]})
        prints = _prints(result) | {f"last {name}": hashes for name, hashes in _prints(ends).items()}
        prints |= {f"first {name}": hashes for name, hashes in _prints(result.isel(replica=slice(FIRST))).items()}
        _KNOWN.append(Origin(dict(result.attrs), prints))


def has_replicas(result: xr.Dataset) -> bool:
    return "status" in result and "replica" in result["status"].dims and result["status"].size > 0


def for_a_file(result: xr.Dataset) -> dict[str, str]:
    """Return the attribute by which `remember` knows the parts of a joined result again."""
    origins, parts = parts_of(result) if has_replicas(result) else ([], [])
    joined = len(origins) > 1 or len(parts) > 1 or any(not is_own(origin, result) for origin in origins)
    return {ATTRIBUTE: json.dumps(plain(origins))} if joined else {}


def sources_of(values: Shaped[np.ndarray, "replicas ..."]) -> Iterator[dict[str, Any]]:
    """Yield the attributes of each call that gave these values at one of its points."""
    for fingerprint in filter(None, {fingerprints(values[None])[0], fingerprints(values[None, :FIRST])[0]}):
        yield from (
            origin.attrs for origin in list(_KNOWN) if any(fingerprint in prints for prints in origin.prints.values())
        )


def parts_of(result: xr.Dataset) -> tuple[list[Origin], list[Part]]:
    """Return the calls that made a result, and its replicas in runs that one call each has made."""
    count = result.sizes["replica"]
    firsts = np.flatnonzero(result["replica"].values == 0).tolist()
    if len(firsts) < 2 or firsts[0]:
        firsts = list(_firsts_by_size(result))
    known = sorted(_KNOWN.copy(), key=lambda origin: is_own(origin, result))[::-1]  # Its own first, then the latest.
    used: dict[int, int] = {}
    parts = []
    for replicas in map(slice, firsts, [*firsts[1:], count]):
        prints = _prints(result.isel(replica=replicas))
        blank = np.zeros(result["status"].size // count, np.uint64)
        calls, whole = np.full(len(blank), -1), functools.reduce(np.add, prints.values(), blank)
        for place, origin in enumerate(known):
            if not (unknown := (calls < 0) & (whole != 0)).any():
                break
            if (matching := unknown & _match(prints, origin.prints)).any():
                calls[matching] = used.setdefault(place, len(used))
        parts.append(Part(replicas, whole, calls))
    return [known[place] for place in used], parts


def _firsts_by_size(result: xr.Dataset) -> Iterator[int]:
    """Yield the place of each part's first replica.

    A part is as long as the first one, or as the latest call that began at its replica.
    """
    numbers, place = result["replica"].values, 0
    usual = int(np.max(result.attrs.get("replicas", len(numbers))))
    sizes = {
        origin.attrs["first_replica"]: origin.attrs["replicas"]
        for origin in _KNOWN.copy()
        if "first_replica" in origin.attrs
    }
    while place < len(numbers):
        yield place
        place += sizes.get(numbers[place], usual) if place else usual


def is_own(origin: Origin, result: xr.Dataset) -> bool:
    """Tell whether the result's attributes describe the call of this origin."""
    names = "model", "parameters", "steps", "burn_in", "seed", "dtype", "doubts"
    return all(np.array_equal(origin.attrs.get(name, ""), result.attrs.get(name, "")) for name in names)


def _match(ours: Mapping[str, np.ndarray], theirs: Mapping[str, np.ndarray]) -> Any:
    shared = [name for name in ours if name in theirs]
    telling = np.any([ours[name] != 0 for name in shared], 0)
    return telling & np.all([np.isin(ours[name], theirs[name]) for name in shared], 0)


def _prints(result: xr.Dataset) -> dict[str, UInt64[np.ndarray, " points"]]:
    dims = [*(dim for dim in result["status"].dims if dim != "replica"), "replica"]
    prints = {}
    for name, variable in result.data_vars.items():
        if variable.dtype.kind in "biuf" and set(dims) <= set(variable.dims) and variable.size:
            values = variable.variable.transpose(*dims, ...).values
            prints[str(name)] = fingerprints(values.reshape(-1, *values.shape[len(dims) - 1 :]))
    return prints
