"""The doubts that only some observables can raise."""

import functools
from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, PyTree

from jaxsim.analyses.averages.observation import Observation
from jaxsim.core import captures
from jaxsim.core.model import Model, State
from jaxsim.core.parameters import contents
from jaxsim.diagnostics.forcing import overflows
from jaxsim.diagnostics.halves import Drift, mean_and_error
from jaxsim.ensemble.collect import Column
from jaxsim.ensemble.groups import Group
from jaxsim.ensemble.plan import Plan
from jaxsim.observables.autocorrelation import block_length
from jaxsim.observables.selection import Request
from jaxsim.observables.timed import at_time
from jaxsim.results.allowances import errors_of, is_wrong
from jaxsim.results.doubt import BIASED, SETTINGS, Doubt


def doubts_of_fixed_model(model: Model, request: Request) -> Iterator[Doubt]:
    """Yield a doubt for each observable that reads the model from a variable, and so misses any swept parameters."""
    advice = (
        "The observable reads the model from a variable, whose parameters do not vary with the run's. "
        "Write a function of (state, output, model)."
    )
    for name, wanted in request:
        if any(value is model for _, item in contents(wanted) for value in (item, *captures.read_by(item))):
            yield Doubt(SETTINGS, advice, name)


def doubts_of_whole_time(plan: Plan, group: Group, program: Observation) -> Iterator[Doubt]:
    """Yield a doubt for each observable that reads a map's whole time and overflows with it."""

    def value(place: int, model: Model, state: State, t: Array) -> PyTree:
        item: Any = at_time(program.observers(model).each[place], t)
        return item.finish(item.start(state, group.traced.blank_output()), state, jnp.ones(()))

    for place, ((name, _), item) in enumerate(zip(program.request, program.observers(group.model).each, strict=True)):
        if at_time(item, np.zeros(())) is not None:
            yield from overflows(plan, group, functools.partial(value, place), name)


def long_memories(
    name: str,
    times: Column,
    of_long_blocks: Column,
    counted: Bool[np.ndarray, "points replicas"],
    steps: int,
    lanes: int,
) -> Iterator[tuple[int, Drift]]:
    """Yield each point at which the correlations outlast an autocorrelation time's blocks, by its first lanes."""
    ours, theirs = (
        np.where(counted[..., None], column.values.reshape(*counted.shape, -1), np.nan).swapaxes(1, 2)[..., :lanes]
        for column in (times, of_long_blocks)
    )
    (mean, error, _), (change, change_error, _) = mean_and_error(ours), mean_and_error(ours - theirs)
    lasting = (mean > block_length(steps) / 6) | (abs(change) > np.maximum(mean, 0) / 12 + 4 * change_error)
    # The extrapolation to long blocks leaves about this much of its own correction.
    bias = np.where(lasting, abs(change) * np.minimum(6 * abs(change) / np.maximum(mean, 0.5), 1), 0)
    sizes = np.where(is_wrong(bias, error, np.maximum(mean, 0.5)), np.inf, bias)
    advice = f"The correlations are not much shorter than the blocks of {block_length(steps)} steps that measure them."
    for point in np.flatnonzero(lasting.any(1)).tolist():
        errors = errors_of(sizes[point], times.labels(np.arange(sizes.shape[1])))
        yield (
            point,
            Drift(Doubt(BIASED, f"{advice} Raise steps tenfold or more.", name), False, False, False, errors, errors),
        )
