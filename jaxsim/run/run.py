"""A run, from its plan to its result."""

import contextlib
import dataclasses
import functools
import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxsim.core.digests import digest
from jaxsim.core.program import Program
from jaxsim.diagnostics.verdict import scrutinise
from jaxsim.ensemble import targets
from jaxsim.ensemble.collect import build_dataset
from jaxsim.ensemble.groups import Group
from jaxsim.ensemble.plan import Plan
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
from jaxsim.run.call import Call, require_agreement
from jaxsim.run.checkpoints.folder import checkpointing
from jaxsim.run.progress import Progress
from jaxsim.run.runner import Runner

Revise = Callable[[Plan, xr.Dataset], Plan | None]
"""Given a plan and its result, it returns a `revised` plan if the result must be measured again, and else None."""


def run(
    plan: Plan,
    name: str,
    analysis: Program | Callable[[Plan, Group], Analysis],
    attributes: Mapping[str, Any] = {},
    revise: Revise = lambda plan, result: None,
) -> xr.Dataset:
    """Run a program, or the analysis that is made for each group, in rounds until the result is good enough.

    A round with more steps or a finer setting replaces the result so far, and one with more replicas joins it.
    """
    analyse = functools.partial(Analysis, program=analysis) if isinstance(analysis, Program) else analysis
    machine, result = Machine.here(plan.max_memory), xr.Dataset()
    this_round: Plan | None = plan
    while this_round is not None:
        with Cluster() as cluster, keeping_compilations(), contextlib.ExitStack() as opened:
            # Trace each group's program, and refuse what is wrong or too large before any work.
            call = Call(this_round, name, analyse)
            for each in call.analyses:
                each.require_fit(machine)
            require_agreement(cluster, call)

            # Advance the groups, one after another, from where a checkpoint left them.
            checkpoint = opened.enter_context(checkpointing(call, cluster))
            work = this_round.size * (this_round.burn_in + this_round.steps)
            progress = opened.enter_context(Progress(work, plan.progress if cluster.index == 0 else False))
            runners = [Runner(this_round, group, machine, cluster, checkpoint, progress) for group in this_round.groups]
            findings = [each.measure(runner) for each, runner in zip(call.analyses, runners, strict=True)]

            # Test what was measured, once it is safe in the checkpoint.
            opened.close()
            verdict = scrutinise(this_round, [found.evidence for found in findings])

        # Collect it, and go on if it is not yet good enough.
        engines = _engines([chosen for runner in runners for chosen in runner.choices])
        described = {**engines, **_users_code(call.analyses), **attributes, **verdict}
        part = build_dataset(this_round, name, [found.columns for found in findings], described)
        if plan.target is not None:  # Or else `concat` might take a round for an earlier call with the same numbers.
            remember(part)
        result = part if this_round is plan else concat([result, part])
        if this_round is plan and (revised := revise(plan, result)) is not None:
            this_round = plan = revised
        else:
            this_round = _more_replicas(plan, this_round, result)

    if plan.target is not None:
        result = targets.with_doubts(plan.target, plan.sweep, result)
    if plan.check:
        result.attrs["doubts"] = as_attribute(own_doubts(result))
    warn_of(stored(result.attrs))
    remember(result)
    return result


def _more_replicas(plan: Plan, last: Plan, result: xr.Dataset) -> Plan | None:
    """Return the plan for more replicas at the points that lack them, if there are any."""
    if plan.target is None:
        return None
    points = np.arange(plan.sweep.size) if last is plan else last.sweep.among(plan.sweep)
    if (further := targets.further(plan.target, plan.sweep, points, result)) is None:
        return None
    points, numbers = further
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
