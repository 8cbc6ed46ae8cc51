"""A run, from its plan to its result."""

import abc
import contextlib
import dataclasses
import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from jaxtyping import Int

from jaxsim.engine import backends
from jaxsim.engine.blocks import Site
from jaxsim.engine.checkpoints.folder import Code, checkpointing
from jaxsim.engine.checkpoints.growth import Ensemble
from jaxsim.engine.checkpoints.identity import Description, describe_call, difference, model_code
from jaxsim.engine.collect import Column, build_dataset
from jaxsim.engine.digests import digest
from jaxsim.engine.groups import Group
from jaxsim.engine.placement.devices import Devices
from jaxsim.engine.placement.processes import Team
from jaxsim.engine.placement.widths import Room
from jaxsim.engine.plan import Plan
from jaxsim.engine.progress import Progress
from jaxsim.engine.scrutiny.verdict import Evidence, scrutinise
from jaxsim.engine.targets import until_met
from jaxsim.numerics.steering import steered
from jaxsim.results.doubt import as_attribute, stored, warn_of
from jaxsim.results.format import plain
from jaxsim.results.origins import remember
from jaxsim.results.summary import own_doubts


class Findings(NamedTuple):
    columns: dict[str, Column]
    evidence: Evidence


class Analysis(abc.ABC):
    """What a driver does with one group of points. Its constructor refuses what is wrong or too large."""

    users_code: str | None = None
    """A hash of any that it runs beside the model's."""

    @abc.abstractmethod
    def measure(self, site: Site) -> Findings:
        """Have the site advance the group's lanes through one job, or through several."""

    def settings(self) -> dict[str, Any]:
        """What decides the result, beside the plan and the code."""
        return {}

    def code(self, steps: int) -> dict[str, str]:
        """Hashes of what it computes in a run of so many steps, beside the model."""
        return {}


def run(
    plan: Plan,
    name: str,
    analysis: Callable[[Plan, Group, Room], Analysis],
    attributes: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Run the plan, and further replicas if it has a target; and warn of the result's doubts."""

    def further(points: Int[np.ndarray, " points"], numbers: range) -> xr.Dataset:
        folder = plan.checkpoint and Path(plan.checkpoint, f"round-{digest(points, numbers)}")
        more = dataclasses.replace(plan, checkpoint=folder).over(plan.sweep.only(points), numbers)
        return _run_once(more, name, analysis, attributes)

    result = _run_once(plan, name, analysis, attributes)
    if plan.target is not None:
        result = until_met(plan.target, plan.sweep, result, further)
    if plan.check:
        result.attrs["doubts"] = as_attribute(own_doubts(result))
    warn_of(stored(result.attrs))
    remember(result)
    return result


def _run_once(
    plan: Plan, name: str, analysis: Callable[[Plan, Group, Room], Analysis], attributes: Mapping[str, Any] | None
) -> xr.Dataset:
    """Place the work, open its checkpoint, measure each group, test what was measured, and collect the result."""
    with Team() as team, contextlib.ExitStack() as opened:
        devices = Devices.visible()
        room = Room(devices, backends.choose(devices.each[0]), plan.max_memory)

        def analyses_of(plan: Plan) -> list[Analysis]:
            with steered(room.backend.for_cpu):
                return [analysis(plan, group, room) for group in plan.groups]

        def identify(ensemble: Ensemble) -> tuple[Description, Code]:
            own = plan if ensemble == now else plan.over(*ensemble)
            each = analyses if own is plan else analyses_of(own)
            return _request(own, name, each), _code(own, each)

        analyses, now, checkpoint = analyses_of(plan), Ensemble(plan.sweep, plan.numbers), None
        if team.size > 1:
            settings = {"steps": str(plan.steps), "checkpoint": str(plan.checkpoint is not None)}
            _require_agreement(team, _request(plan, name, analyses) | settings | {"target": str(plan.target)})
        if plan.checkpoint is not None:
            checkpoint = opened.enter_context(checkpointing(plan.checkpoint, now, plan.steps, identify, team))

        work = plan.size * (plan.burn_in + plan.steps)
        progress = opened.enter_context(Progress(work, plan.progress if team.index == 0 else False))
        site = Site(room, team, checkpoint, progress, [])
        findings = [each.measure(site) for each in analyses]

    verdict = scrutinise(plan, [own.evidence for own in findings])
    attributes = {**_engine(site), **_users_code(plan, analyses), **(attributes or {}), **verdict}
    result = build_dataset(plan, name, [own.columns for own in findings], attributes)
    if plan.target is not None:  # Or else `concat` might take a round for an earlier call with the same numbers.
        remember(result)
    return result


def _engine(site: Site) -> dict[str, str]:
    """Which ran, and why scan did if a kernel was wanted."""
    names = sorted({own.backend.engine for own in site.choices}) or [site.room.backend.engine]
    reasons = "; ".join(dict.fromkeys(own.reason for own in site.choices if own.reason))
    return {"engine": " and ".join(names)} | ({"engine_reason": reasons} if reasons else {})


def _users_code(plan: Plan, analyses: Sequence[Analysis]) -> dict[str, str]:
    """Hashes by which `concat` tells two models of one name apart, each under one of the parameters that shape it."""
    codes = {}
    for group, analysis in zip(plan.groups, analyses, strict=True):
        if group.code or analysis.users_code:
            # A user's constructor may build even a real parameter into the code.
            ours = type(group.model).__init__.__module__.startswith("jaxsim.")
            shaping = {
                name: own for name, own in group.model.parameters().items() if not (ours and isinstance(own, float))
            }
            codes[digest(repr(plain(shaping)))] = digest(group.code, analysis.users_code)
    return {"code": json.dumps(codes)} if codes else {}


def _request(plan: Plan, name: str, analyses: Sequence[Analysis]) -> Description:
    return describe_call(plan, name, {key: own for each in analyses for key, own in each.settings().items()})


def _require_agreement(team: Team, call: dict[str, str]) -> None:
    for process, theirs in enumerate(team.exchange(call)):
        if other := difference(theirs, call):
            raise ValueError(f"all processes must make the same call, but process {process} has {other}")


def _code(plan: Plan, analyses: Sequence[Analysis]) -> Code:
    model = model_code(plan)

    def code(steps: int) -> dict[str, str]:
        each = [own.code(steps) for own in analyses]
        return {"the model": model} | {part: digest([own[part] for own in each]) for part in each[0]}

    return code
