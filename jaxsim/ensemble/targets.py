"""`target_error`: rounds of further replicas, at the points whose errors are still too large."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from jaxtyping import Float, Int

from jaxsim import checks
from jaxsim.ensemble.sweeps import Sweep
from jaxsim.results.doubt import IMPRECISE, Doubt, as_attribute, stored
from jaxsim.results.joined import joined
from jaxsim.results.summary import summary_of

FEWEST, LIMIT = 8, 2**16
"""The fewest replicas of the first round, so that their errors mean something; and the default limit on all rounds."""

MARGIN, LEAST_GROWTH, MOST_GROWTH = 1.1, 1.25, 16


class Target(NamedTuple):
    errors: dict[str, float]
    limit: int


def checked_target(errors: Any, limit: int | None, replicas: int, with_starts: bool) -> Target | None:
    if errors is None:
        if limit is not None:
            raise ValueError("max_replicas is the limit for target_error; without that, give replicas")
        return None
    if not isinstance(errors, Mapping) or not errors:
        raise TypeError(f"target_error must be a dict of errors by name, such as {{'mean': 1e-3}}, not {errors!r}")
    if with_starts:
        raise ValueError("target_error draws further replicas from init, so it cannot go with initial_states")
    if replicas < FEWEST:
        raise ValueError(f"target_error needs at least {FEWEST} replicas to begin with, not {replicas}")
    limit = max(LIMIT, replicas) if limit is None else checks.integer("max_replicas", limit, replicas, 2**30)
    return Target(
        {name: checks.positive(f"the target_error of {name}", error) for name, error in errors.items()}, limit
    )


def further(
    target: Target, sweep: Sweep, points: Int[np.ndarray, " points"], result: xr.Dataset
) -> tuple[Int[np.ndarray, " points"], range] | None:
    """Return those of the points that need more replicas, and the numbers of these. All get equally many."""
    first, count = int(result["replica"][0]), result.sizes["replica"]
    worst = np.fmax.reduce([*_excess(target, sweep, result).values()])
    if not len(points := points[worst[points] > 1]) or count >= target.limit:
        return None
    growth = np.clip(MARGIN * worst[points].min() ** 2, LEAST_GROWTH ** min(len(points), 3), MOST_GROWTH)
    return points, range(first + count, first + min(math.ceil(count * growth), target.limit))


def with_doubts(target: Target, sweep: Sweep, result: xr.Dataset) -> xr.Dataset:
    """Return the result with a doubt for each error that is still too large."""
    excess = _excess(target, sweep, result)
    doubts = [
        Doubt(IMPRECISE, _advice(ratios[point], target.limit), name, sweep.point(point))
        for name, ratios in excess.items()
        for point in np.flatnonzero(~(ratios <= 1)).tolist()
    ]
    return result.assign_attrs(doubts=as_attribute(stored(result.attrs) + doubts))


def _excess(target: Target, sweep: Sweep, result: xr.Dataset) -> dict[str, Float[np.ndarray, " points"]]:
    """Return the ratio of each error to its target, at each point. Of a vector's entries, the largest counts."""
    # More replicas would not lower a bias, so the errors are those of the scatter alone.
    summary = summary_of(result, joined(result)._replace(doubts=[]))
    offered = [str(name) for name in summary.data_vars if f"{name}_stderr" in summary]
    errors = {name: summary[f"{checks.choice('target_error', name, offered)}_stderr"] for name in target.errors}
    rows = {name: error.transpose(*sweep.sizes, ...).values.reshape(sweep.size, -1) for name, error in errors.items()}
    return {name: np.fmax.reduce(table, 1) / target.errors[name] for name, table in rows.items()}


def _advice(excess: float, limit: int) -> str:
    if math.isnan(excess):
        return "It has no error, so target_error could not be tested."
    return (
        f"After {limit} replicas its error is {excess:.3g} times the target. "
        f"Raise steps, or max_replicas to about {MARGIN * limit * excess**2:.2g}."
    )
