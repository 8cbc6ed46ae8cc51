"""Chooses the parents of a population's next members. All of it works on whole arrays, and so suits any device."""

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

UNITS = 2**30
"""Weights are shared out as whole numbers with about this sum, since those add up alike in any order."""

GROUP = 16


def parents_by_weight(weights: Float[Array, " members"], luck: Float[Array, ""]) -> Int[Array, " members"]:
    """Return a parent for each place. Each member gets its due number of places, rounded up or down by `luck`."""
    units = jnp.round(weights * (UNITS / weights.sum())).astype(jnp.int32)
    ends = _running_sums(units)
    first, last = (_place(edge, ends[-1], len(weights), luck) for edge in (ends - units, ends))
    return _parents(first, last)


def parents_within_bins(
    shares: Float[Array, " members"],
    bins: Int[Array, " members"],
    quotas: Int[Array, " bins"],
    luck: Float[Array, " bins"],
) -> Int[Array, " members"]:
    """Do the same within each bin, whose members' `shares` add up to 1, and which gets its quota of the places."""
    units = jnp.round(shares * UNITS).astype(jnp.int32)
    before, totals = _sums_before(units, bins, len(quotas))
    offsets = (_running_sums(quotas) - quotas)[bins]
    first, last = (offsets + _place(edge, totals[bins], quotas[bins], luck[bins]) for edge in (before, before + units))
    return _parents(first, last)


def _place(units: Int[Array, " members"], total: Array, places: Array | int, luck: Array) -> Int[Array, " members"]:
    """Return how many of so many evenly spaced places lie below these units."""
    spacing = total / (1.0 * places)
    below = jnp.floor((units + jnp.floor(luck * spacing)) / spacing).astype(jnp.int32)
    return jnp.where(units == total, places, jnp.where(units == 0, 0, jnp.minimum(below, places)))


def _parents(first: Int[Array, " members"], last: Int[Array, " members"]) -> Int[Array, " members"]:
    """Return the member whose range holds each place. The ranges must cover all places once."""
    numbers = jnp.arange(count := len(first), dtype=jnp.int32)
    changes = jnp.zeros(count + 1, jnp.int32).at[first].add(numbers).at[last].add(-numbers)
    return _running_sums(changes[:count])


def _running_sums(values: Int[Array, "... length"]) -> Int[Array, "... length"]:
    """Return `cumsum` along the last axis, by doubling shifts. A kernel would take `cumsum` one entry at a time."""
    shift, others = 1, [(0, 0)] * (values.ndim - 1)
    while shift < values.shape[-1]:
        values, shift = values + jnp.pad(values[..., :-shift], [*others, (shift, 0)]), 2 * shift
    return values


def _sums_before(
    units: Int[Array, " members"], bins: Int[Array, " members"], count: int
) -> tuple[Int[Array, " members"], Int[Array, " bins"]]:
    """Return the units of the members that come before each one in its bin, and those of each whole bin.

    The members are cut into small groups. Those of one group are compared in pairs, and the groups by their totals.
    """
    members = len(units)
    units, bins = (jnp.pad(values, (0, -members % GROUP)).reshape(GROUP, -1) for values in (units, bins))
    is_before = (bins[:, None] == bins[None]) & jnp.tri(GROUP, k=-1, dtype=bool)[..., None]
    within, groups = jnp.where(is_before, units[None], 0).sum(1, jnp.int32), jnp.indices(bins.shape, jnp.int32)[1]
    totals = jnp.zeros((count, bins.shape[1]), jnp.int32).at[bins, groups].add(units)
    ends = _running_sums(totals)
    return (within + (ends - totals)[bins, groups]).ravel()[:members], ends[:, -1]
