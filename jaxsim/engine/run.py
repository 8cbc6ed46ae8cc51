"""A run, from its plan to its result."""

import abc
import contextlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import xarray as xr

from jaxsim.engine import backends
from jaxsim.engine.blocks import Site
from jaxsim.engine.checkpoints.folder import checkpointing
from jaxsim.engine.checkpoints.identity import describe_call, difference, model_code
from jaxsim.engine.collect import Column, build_dataset
from jaxsim.engine.digests import digest
from jaxsim.engine.placement.devices import Devices
from jaxsim.engine.placement.processes import Team
from jaxsim.engine.placement.widths import Room
from jaxsim.engine.plan import Plan
from jaxsim.engine.progress import Progress
from jaxsim.engine.scrutiny.verdict import Evidence, scrutinise
from jaxsim.engine.sweeps import Group
from jaxsim.numerics.steering import steered
from jaxsim.results.doubt import as_attribute, warn_of
from jaxsim.results.origins import remember
from jaxsim.results.summary import own_doubts


class Findings(NamedTuple):
    columns: dict[str, Column]
    evidence: Evidence


class Analysis(abc.ABC):
    """What a driver does with one group of points. Its constructor refuses what is wrong or too large."""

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
    """Place the work, open its checkpoint, measure each group, test what was measured, and collect the result."""
    with Team() as team, contextlib.ExitStack() as opened:
        devices = Devices.visible()
        room = Room(devices, backends.choose(devices.each[0]), plan.max_memory)
        with steered(room.backend.for_cpu):
            analyses = [analysis(plan, group, room) for group in plan.groups]

        checkpoint = None
        if plan.checkpoint is not None or team.size > 1:
            request = describe_call(plan, name, {key: own for each in analyses for key, own in each.settings().items()})
            _require_agreement(
                team, request | {"steps": str(plan.steps), "checkpoint": str(plan.checkpoint is not None)}
            )
        if plan.checkpoint is not None:
            code = _code(plan, analyses)
            checkpoint = opened.enter_context(checkpointing(plan.checkpoint, request, plan.steps, code, team))

        work = plan.size * (plan.burn_in + plan.steps)
        progress = opened.enter_context(Progress(work, plan.progress if team.index == 0 else False))
        site = Site(room, team, checkpoint, progress, [])
        findings = [each.measure(site) for each in analyses]

    verdict = scrutinise(plan, [own.evidence for own in findings])
    attributes = {**_engine(site), **(attributes or {}), **verdict}
    result = build_dataset(plan, name, [own.columns for own in findings], attributes)
    if plan.check:
        result.attrs["doubts"] = as_attribute(found := own_doubts(result))
        warn_of(found)
    remember(result)
    return result


def _engine(site: Site) -> dict[str, str]:
    """Which ran, and why scan did if a kernel was wanted."""
    names = sorted({own.backend.engine for own in site.choices}) or [site.room.backend.engine]
    reasons = "; ".join(dict.fromkeys(own.reason for own in site.choices if own.reason))
    return {"engine": " and ".join(names)} | ({"engine_reason": reasons} if reasons else {})


def _require_agreement(team: Team, call: dict[str, str]) -> None:
    for process, theirs in enumerate(team.exchange(call)):
        if other := difference(theirs, call):
            raise ValueError(f"all processes must make the same call, but process {process} has {other}")


def _code(plan: Plan, analyses: Sequence[Analysis]) -> Callable[[int], dict[str, str]]:
    model = model_code(plan)

    def code(steps: int) -> dict[str, str]:
        each = [own.code(steps) for own in analyses]
        return {"the model": model} | {part: digest([own[part] for own in each]) for part in each[0]}

    return code
