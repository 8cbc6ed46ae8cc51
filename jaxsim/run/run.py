"""A run, from its plan to its result."""

import collections
import dataclasses
import functools
import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Int

from jaxsim.core.digests import digest
from jaxsim.core.program import Program
from jaxsim.ensemble import targets
from jaxsim.ensemble.groups import Group
from jaxsim.ensemble.plan import Plan, Setting
from jaxsim.execute.cache import keeping_compilations
from jaxsim.execute.choice import Choice
from jaxsim.execute.machine import Machine
from jaxsim.execute.processes import Cluster
from jaxsim.results.concat import concat
from jaxsim.results.doubt import as_attribute, stored, warn_of
from jaxsim.results.format import plain
from jaxsim.results.origins import remember
from jaxsim.results.summary import own_doubts
from jaxsim.run.analysis import Analysis
from jaxsim.run.checkpoints.folder import as_begun
from jaxsim.run.conclusions import collected
from jaxsim.run.course import Conclusion, Course, course, of_note, repeated
from jaxsim.run.rounds import Reading, Round, Rounds


def run(
    plan: Plan,
    name: str,
    analysis: Program | Callable[[Plan, Group], Analysis],
    attributes: Mapping[str, Any] = {},
    first_guess: Callable[[Plan], Plan] = lambda plan: plan,
    own_course: Callable[[Plan, Reading], Course[Conclusion]] | None = None,
) -> xr.Dataset:
    """Run a program, or the analysis that is made for each group, in rounds until the result is good enough.

    A round with more steps or substeps replaces what its points had, and one with more replicas joins the result.
    An analysis that has more to choose gives its `own_course`, which every point then takes.
    """
    analyse = functools.partial(Analysis, program=analysis) if isinstance(analysis, Program) else analysis
    plan, machine = as_begun(plan, first_guess), Machine.here(plan.max_memory)
    with Cluster() as cluster, keeping_compilations(), Rounds(name, analyse, machine, cluster) as rounds:
        # Measure all points at the first guess, and take each that fails a test further.
        first = rounds.first(plan)
        plan = first.call.plan.without("dtype")
        readings = first.readings(None if own_course and plan.check else of_note)
        ended = _followed(rounds, first, {reading.point: (own_course or course)(plan, reading) for reading in readings})
        described = {**_engines(rounds.choices), **_users_code(first.call.analyses), **attributes}
        result = collected(first, ended, described)

        # Add replicas where the errors are still too large, at the settings that were chosen.
        points = np.arange(plan.sweep.size)
        while plan.target and (lacking := targets.further(plan.target, plan.sweep, points, result)):
            remember(result)  # Or else `concat` might take a part for an earlier call with the same numbers.
            points, more = lacking[0], rounds.first(_for_more_replicas(plan, *lacking), decides=False)
            courses = {it.point: _course_again(ended.get(points[it.point]), it) for it in more.readings()}
            remember(part := collected(more, _followed(rounds, more, courses), described | _engines(rounds.choices)))
            result = concat([result, part])

    if plan.target is not None:
        result = targets.with_doubts(plan.target, plan.sweep, result)
    if plan.check:
        result.attrs["doubts"] = as_attribute(own_doubts(result))
    warn_of(stored(result.attrs))
    remember(result)
    return result


def _followed(rounds: Rounds, first: Round, courses: Mapping[int, Course[Conclusion]]) -> dict[int, Conclusion]:
    """Take each point's course to its end. The points that want the same setting are measured in one round."""
    ended: dict[int, Conclusion] = {}
    answers: dict[int, Any] = dict.fromkeys(courses)
    while answers:
        wanted: dict[Setting, list[int]] = collections.defaultdict(list)
        for point, reading in sorted(answers.items()):
            try:
                wanted[courses[point].send(reading)].append(point)
            except StopIteration as end:
                ended[point] = end.value
        further = (rounds.further(first, setting, np.array(points)) for setting, points in wanted.items() if points)
        answers = {reading.point: reading for this_round in further for reading in this_round.readings()}
    return ended


def _course_again(conclusion: Conclusion | None, reading: Reading) -> Course[Conclusion]:
    return repeated(conclusion or Conclusion.at_once(reading), reading)


def _for_more_replicas(plan: Plan, points: Int[np.ndarray, " chosen"], numbers: range) -> Plan:
    folder = plan.checkpoint and Path(plan.checkpoint, f"round-{digest(points, numbers)}")
    return dataclasses.replace(plan, checkpoint=folder).over(plan.sweep.only(points), numbers)


def _engines(choices: Sequence[Choice]) -> dict[str, str]:
    """Return the attributes that say which engines ran, and why scan did if a kernel was wanted."""
    names = sorted({chosen.executor.engine for chosen in choices})
    reasons = "; ".join(dict.fromkeys(chosen.reason for chosen in choices if chosen.reason))
    return {"engine": " and ".join(names)} | ({"engine_reason": reasons} if reasons else {})


def _users_code(analyses: Sequence[Analysis]) -> dict[str, str]:
    """Return hashes by which `concat` tells two models of one name apart, under the parameters that shape each."""
    codes = {}
    for analysis in analyses:
        model, recipe = analysis.group.model, analysis.task.recipe
        if recipe.code is not None:
            # A user's constructor may build even a real parameter into the code.
            ours = type(model).__init__.__module__.startswith("jaxsim.")
            shaping = {
                name: value for name, value in model.parameters().items() if not (ours and isinstance(value, float))
            }
            codes[digest("fingerprint", repr(plain(shaping)))] = digest(recipe.model.code.text, recipe.code.text)
    return {"code": json.dumps(codes)} if codes else {}
