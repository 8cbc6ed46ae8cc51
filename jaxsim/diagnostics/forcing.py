"""The tests of whether a model that reads the time gets the right one, and is observed at enough phases."""

import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from jaxsim.core import tracing
from jaxsim.core.contract import checked_step
from jaxsim.core.jaxprs import Equation, Trace, called_by, interpret, is_call, jaxpr_of
from jaxsim.core.model import Map, Model, State
from jaxsim.diagnostics.replay import BURST, Replay, Rows
from jaxsim.dynamics.driven import Driven, is_driven
from jaxsim.dynamics.wrapper import innermost
from jaxsim.ensemble.groups import Group
from jaxsim.ensemble.plan import Plan
from jaxsim.numerics.precision import precision, wider_floats, with_array_parameters
from jaxsim.results.doubt import EVERY, ROUNDING, SETTINGS, Doubt

LONGEST = 2**17
"""The steps after which float32 rounds a flow's time by a hundredth of one."""

ALIASED = 6e-3
"""The share by which the phases of the observations may shift a moment. That of |cos| is 1% at 14 in a period."""

ARITHMETIC: dict[str, Callable[..., int]] = {"add": operator.add, "sub": operator.sub, "mul": operator.mul}
ARITHMETIC |= {"neg": operator.neg, "integer_pow": pow, "square": lambda base: base**2, "convert_element_type": int}


def doubts_of_the_clock(plan: Plan, group: Group) -> Iterator[Doubt]:
    model, length = group.model, plan.elapsed + plan.burn_in + plan.steps
    if plan.past.jumps:
        yield Doubt(
            SETTINGS,
            "The points have new time steps or periods, so the force jumps as the run goes on. Run each alone.",
        )
    if plan.dtype == "float32" and model._period() is None:
        coarse = (
            isinstance(innermost(model), Map)
            and not is_driven(model)
            and length > (2**24 if model.time_step() is None else LONGEST)
        )
        if coarse or length >= 2**31 or (isinstance(model, Driven) and _is_too_quick(model, length)):
            yield Doubt(
                ROUNDING, f"After {length} steps, float32 rounds the time. Give a period, or use {wider_floats()}."
            )
        yield from overflows(plan, group, lambda model, state, t: checked_step(model, state, jax.random.key(0), t))


def _is_too_quick(model: Driven, length: int) -> bool:
    """Tell whether a schedule changes by a visible part of its range from one float32 time to the next."""
    if length <= (2**24 if (dt := model.time_step()) is None else LONGEST):
        return False
    times = np.float32(np.geomspace(0.01, 1, 256) * length * (dt or 1))
    with precision("float32"):
        now, next_ = (
            jax.vmap(lambda t: model._values_at(t if dt else t.astype(int)))(moments)
            for moments in (times, np.nextafter(times, np.inf))
        )
    return any(np.max(abs(next_[name] - values)) > 1e-3 * np.ptp(values) for name, values in now.items())


def overflows(
    plan: Plan, group: Group, function: Callable[[Model, State, Array], Any], variable: str = EVERY
) -> Iterator[Doubt]:
    """Yield a doubt if the function's arithmetic with a map's time overflows.

    That time is a whole number of 32 bits, whose square no longer fits after 46,341 steps.
    """
    if plan.dtype == "float32" and group.model.time_step() is None:
        with precision(plan.dtype), tracing.afresh():
            program = jax.make_jaxpr(lambda t, state: function(with_array_parameters(group.model), state, t))(
                np.int32(0), group.state
            )
        known = _whole_numbers(program, plan.elapsed + plan.burn_in + plan.steps - 1)
        if any(abs(number) >= 2**31 for number in known):
            advice = "t is a whole number of 32 bits, and arithmetic with it overflows. Write (1.0 * t) for t there."
            yield Doubt(ROUNDING, advice, variable)


def _whole_numbers(trace: Trace, time: int) -> list[int]:
    """Return the exact results of the trace's arithmetic on whole numbers, if its first input is this time."""
    found: list[int] = []

    def constant(like: Any, value: Any) -> int | None:
        return int(value) if _is_whole(like) else None

    def apply(equation: Equation, operands: list[int | None]) -> Sequence[int | None]:
        name = equation.primitive.name
        if is_call(equation):
            return interpret(called_by(equation)[0], operands, apply, constant)
        if name not in ARITHMETIC or None in operands or not _is_whole(equation.outvars[0].aval):
            return [None] * len(equation.outvars)
        found.append(ARITHMETIC[name](*operands, *([equation.params["y"]] if name == "integer_pow" else [])))
        return found[-1:]

    interpret(trace, [time, *[None] * (len(jaxpr_of(trace).invars) - 1)], apply, constant)
    return found


def _is_whole(like: Any) -> bool:
    return like.dtype == np.int32 and not like.shape


def wrong_periods(replay: Replay, owners: Rows) -> Iterator[tuple[int, Doubt]]:
    """Yield a doubt for each point whose step is not the same a period later."""
    ends = replay.ends[owners]
    now, later = (replay.trail(ends, owners, 4, periods=periods)[-1] for periods in (0.37, 1.37))
    differs = abs(later - now).max(1) > 1e-3 * abs(now - ends).max(1) + 1e-7 * replay.scales(owners)[:, 0]
    advice = "The model does not repeat after its period. If that depends on a parameter, make it a function of that."
    for point in np.flatnonzero(replay.shares(differs, owners) > 0.5).tolist():
        yield point, Doubt(SETTINGS, advice)


def aliased_points(replay: Replay, owners: Rows) -> set[int]:
    """Return the points whose steps meet the force at only a few phases, so that their means are not those over time.

    The moments of the coordinates at the steps are compared with those halfway between. A `dt` of whole periods is
    taken to ask for a stroboscope.
    """
    found, points = set[int](), replay.points[owners]
    for loudness in (0, 1) if replay.retakes else (1,):  # Noise can hide the response, or be what is forced.
        trail = replay.trail(replay.ends[owners], owners, 16 * BURST, dt=0.5, loudness=loudness)
        window = np.hanning(len(trail)) / np.hanning(len(trail)).sum()
        swings = (trail - np.tensordot(window, trail, 1)) / replay.scales(owners)
        for moment in swings, abs(swings), swings**2:
            shifts = np.tensordot(window * (-1) ** np.arange(len(trail)), moment, 1)
            shifts = np.nan_to_num(shifts / (np.tensordot(window, abs(moment), 1) + 1e-9))
            counts = replay.totals(np.ones_like(shifts), owners)
            means = replay.totals(shifts, owners) / counts
            errors = np.sqrt(replay.totals((shifts - means[points]) ** 2, owners)) / counts
            found.update(np.flatnonzero((abs(means) > ALIASED + 4 * errors).any(1)).tolist())
    laps = 1 / replay.group.periods()
    return found - set(np.flatnonzero((laps > 0.5) & (abs(laps - np.round(laps)) < 1e-6)).tolist())
