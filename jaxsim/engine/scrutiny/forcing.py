"""Whether a model that reads the time gets the right one."""

from collections.abc import Iterator

import numpy as np

from jaxsim.engine.groups import Group
from jaxsim.engine.plan import Plan
from jaxsim.engine.scrutiny.replay import Replay, Rows
from jaxsim.model import Map
from jaxsim.numerics.precision import wider_floats
from jaxsim.results.doubt import ROUNDING, SETTINGS, Doubt

LONGEST = 2**17
"""The steps after which float32 rounds a flow's time by a hundredth of one."""


def doubts_of_the_clock(plan: Plan, group: Group) -> Iterator[Doubt]:
    model, length = group.model, plan.elapsed + plan.burn_in + plan.steps
    if plan.past.jumps:
        yield Doubt(
            SETTINGS,
            "The points have new time steps or periods, so the force jumps as the run goes on. Run each alone.",
        )
    if plan.dtype == "float32" and model._period() is None:
        # A schedule is slow, and so needs few digits.
        coarse = isinstance(model, Map) and length > (2**24 if model.time_step() is None else LONGEST)
        if coarse or length >= 2**31:
            yield Doubt(
                ROUNDING, f"After {length} steps, float32 rounds the time. Give a period, or use {wider_floats()}."
            )


def wrong_periods(replay: Replay, owners: Rows) -> Iterator[tuple[int, Doubt]]:
    """A step must be the same a period later."""
    ends = replay.ends[owners]
    now, later = (replay.trail(ends, owners, 4, periods=own)[-1] for own in (0.37, 1.37))
    differs = abs(later - now).max(1) > 1e-3 * abs(now - ends).max(1) + 1e-7 * replay.scales(owners)[:, 0]
    advice = "The model does not repeat after its period. If that depends on a parameter, make it a function of that."
    for point in np.flatnonzero(replay.shares(differs, owners) > 0.5).tolist():
        yield point, Doubt(SETTINGS, advice)
