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
"""Of the points."""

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
        name: own.item() for name, own in result.coords.items() if not own.ndim
    }
    counts, changed = set(), set[str]()
    for point in np.unique(np.linspace(0, new.size - 1, COMPARED).astype(int)).tolist():
        before, after = fixed | old.point(sources[point]), now | new.point(point)
        reals = {name: own for name, own in before.items() if isinstance(own, float) and name in now}
        changed |= {name for name, own in reals.items() if own != after[name]}
        if steps and model.time_step() is not None:
            counts.add(_same_time(steps, model.replace(**reals), model.replace(**new.point(point))))
    return Past(min(counts) if len(counts) == 1 else steps, len(counts) > 1, tuple(sorted(changed)))


def _same_time(steps: int, before: Model, after: Model) -> int:
    """The count at which the new model has the old one's time, or its phase."""
    (old, dt), (first, second) = (before.time_step(), after.time_step()), map(_period_of, (before, after))
    if (old, first) == (dt, second) or old is None or dt is None:
        return steps
    if first is None or second is None:
        return round(steps * old / dt)
    counts = (steps * old / first % 1 + np.arange(TURNS)) * second / dt
    return round(counts[abs(counts - counts.round()).argmin()])


def _period_of(model: Model) -> Any:
    return None if (period := model._period()) is None else float(period.length)
