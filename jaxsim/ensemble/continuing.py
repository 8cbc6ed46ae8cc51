"""What a run that goes on from a result must know of the earlier run's parameters: its time, and what has changed."""

import json
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from jaxtyping import Int

from jaxsim.core.model import Model
from jaxsim.ensemble.sweeps import Sweep
from jaxsim.results.format import plain

COMPARED = 32
"""The most points at which the old and the new parameters are compared."""

TURNS = 1000
"""Among so many periods, one begins very near to a whole step."""


class Past(NamedTuple):
    elapsed: int = 0
    """The steps from which the time goes on, if the earlier model read it."""
    jumps: bool = False
    """Whether no one count of steps lets every point go on smoothly."""
    changed: tuple[str, ...] = ()
    """The parameters with new values."""


def past_of(result: xr.Dataset, model: Model, old: Sweep, new: Sweep, sources: Int[np.ndarray, " points"]) -> Past:
    now, steps = plain(model.parameters()), int(result.attrs.get("elapsed", 0))
    fixed = json.loads(result.attrs["parameters"]) | {
        name: coordinate.item() for name, coordinate in result.coords.items() if not coordinate.ndim
    }
    counts, changed = set(), set[str]()
    for point in np.unique(np.linspace(0, new.size - 1, COMPARED).astype(int)).tolist():
        before, after = fixed | old.point(sources[point]), now | new.point(point)
        reals = {name: value for name, value in before.items() if isinstance(value, float) and name in now}
        changed |= {name for name, value in reals.items() if value != after[name]}
        if steps and model.time_step() is not None:
            counts.add(_same_time(steps, model.replace(**reals), model.replace(**new.point(point))))
    return Past(min(counts) if len(counts) == 1 else steps, len(counts) > 1, tuple(sorted(changed)))


def _same_time(steps: int, before: Model, after: Model) -> int:
    """Return the count of steps at which the new model has the old one's time, or its phase if both have a period."""
    (old_dt, dt), (old_period, period) = (before.time_step(), after.time_step()), map(_period_of, (before, after))
    if (old_dt, old_period) == (dt, period) or old_dt is None or dt is None:
        return steps
    if old_period is None or period is None:
        return round(steps * old_dt / dt)
    counts = (steps * old_dt / old_period % 1 + np.arange(TURNS)) * period / dt
    return round(counts[abs(counts - counts.round()).argmin()])


def _period_of(model: Model) -> Any:
    return None if (period := model._period()) is None else float(period.length)
