"""A round measures some points of a call at one setting, and tests what it has found."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from jaxsim.core.digests import digest
from jaxsim.diagnostics.dependence import Sample
from jaxsim.diagnostics.halves import Drift, mean_and_error
from jaxsim.diagnostics.time_step import Coarse
from jaxsim.diagnostics.verdict import Verdict, chance_of, rounding_of_states
from jaxsim.ensemble.collect import Column
from jaxsim.ensemble.dtypes import in_widest
from jaxsim.ensemble.groups import Group
from jaxsim.ensemble.plan import DECIDING, Plan, Setting
from jaxsim.execute.choice import Choice
from jaxsim.execute.executor import blank_outcome
from jaxsim.execute.machine import Machine
from jaxsim.execute.processes import Cluster
from jaxsim.memory import tree_bytes
from jaxsim.results.doubt import Doubt
from jaxsim.run.analysis import Analysis
from jaxsim.run.call import Call, require_agreement
from jaxsim.run.checkpoints.folder import checkpointing
from jaxsim.run.progress import Progress
from jaxsim.run.runner import Runner

LIGHT_OPERATIONS, LIGHT_BYTES = 2**31, 2**26
"""If the deciding replicas take no more than this, about half a second, they run however few the call asks for."""


class Tested(NamedTuple):
    """One group's variables, with the verdict on them."""

    columns: dict[str, Column]
    verdict: Verdict


@dataclasses.dataclass(eq=False)
class Round:
    """`asked` has the groups of the replicas that the call is for, and `deciding` those of the first ones."""

    call: Call
    setting: Setting
    asked: list[Tested]
    deciding: list[Tested]

    def readings(self, points_of: Callable[[Tested, Tested], Iterator[int]] | None = None) -> Iterator["Reading"]:
        """Yield the reading of each point, or of those that a function picks from each group, by their places in it."""
        for asked, deciding in zip(self.asked, self.deciding, strict=True):
            places = range(len(asked.verdict.group.points)) if points_of is None else points_of(asked, deciding)
            yield from (Reading(self, asked, deciding, place) for place in places)


class Reading(NamedTuple):
    """What a round has found at one point."""

    round: Round
    asked: Tested
    deciding: Tested
    place: int
    """The point's index in its group."""

    @property
    def point(self) -> int:
        """The point's index in the sweep."""
        return int(self.asked.verdict.group.points[self.place])

    @property
    def setting(self) -> Setting:
        return self.round.setting

    @property
    def coarse(self) -> Coarse:
        return self.deciding.verdict.coarse.get(self.place, Coarse(0, ""))

    @property
    def lost(self) -> float:
        return float(self.deciding.verdict.lost[self.place])

    @property
    def is_aliased(self) -> bool:
        return self.place in self.deciding.verdict.aliased

    @property
    def doubts(self) -> list[Doubt]:
        """Those that are neither about the step nor about the lengths."""
        return self.asked.verdict.doubts.get(self.place, [])

    @property
    def drifts(self) -> list[Drift]:
        return self.asked.verdict.drifts.get(self.place, [])

    def unsettled(self, has_drifted: bool = False) -> Drift | None:
        """Return why the point needs a longer run, if it does."""
        return self.deciding.verdict.unsettled(has_drifted).get(self.place)

    def sample(self) -> Sample:
        """Return the results of the deciding replicas."""
        verdict, here = self.deciding.verdict, slice(self.place, self.place + 1)
        points, lanes = len(verdict.group.points), DECIDING * verdict.plan.repeats
        columns = {name: column.of_points(here, points) for name, column in self.deciding.columns.items()}
        with np.errstate(all="ignore"):
            sizes = {
                it.name: np.nan_to_num(mean_and_error(it.sizes[here])[0]).max(initial=0) for it in verdict.averages
            }
        return Sample(
            {name: dataclasses.replace(column, values=column.values[:lanes]) for name, column in columns.items()},
            verdict.evidence.counted.reshape(points, -1)[self.place, :lanes],
            sizes,
            rounding_of_states(verdict.plan, verdict.group, verdict.evidence.witnesses)[self.place].item(),
        )


class Rounds(contextlib.ExitStack):
    """It measures the rounds of one call, which share their processes and their progress bar."""

    def __init__(
        self, name: str, analyse: Callable[[Plan, Group], Analysis], machine: Machine, cluster: Cluster
    ) -> None:
        super().__init__()
        self.name, self.analyse, self.machine, self.cluster = name, analyse, machine, cluster
        self.choices: list[Choice] = []
        """The executors that have run."""
        self._progress: Progress | None = None

    def first(self, plan: Plan, decides: bool = True) -> Round:
        """Measure all points at the first guess. Unless the round `decides`, its settings are known already."""

        def call_in(dtype: str) -> Call:
            return Call(plan.in_dtype(dtype), self.name, self.analyse)

        call = in_widest(call_in, plan.dtype) if "dtype" in plan.open else call_in(plan.dtype)
        asked = self._measure(call, plan.replicas)
        numbers = _deciding_numbers(call, asked) if decides else None
        return Round(
            call, Setting(plan.burn_in, plan.steps, 1, plan.period), asked, self._deciding(call, asked, numbers)
        )

    def further(self, first: Round, setting: Setting, points: Int[np.ndarray, " chosen"]) -> Round:
        """Measure some points of the first round again, at another setting."""
        plan = first.call.plan.revised(setting, points)
        name = digest(tuple(setting), points, plan.sweep.columns(), plan.numbers.start)
        call = Call(_in_own_folder(plan, f"further-{name}"), self.name, self.analyse)
        asked, deciders = self._measure(call, plan.replicas), first.deciding[0].verdict.plan.numbers
        return Round(call, setting, asked, self._deciding(call, asked, None if deciders == plan.numbers else deciders))

    def _deciding(self, call: Call, asked: list[Tested], numbers: range | None) -> list[Tested]:
        if numbers is None:
            return asked
        plan = _in_own_folder(dataclasses.replace(call.plan, numbers=numbers), f"deciding-{numbers.stop}")
        fewest = min(plan.replicas, max(call.plan.replicas, plan.replicas // 32))
        return self._measure(call.with_plan(plan), fewest)

    def _measure(self, call: Call, tiled_for: int) -> list[Tested]:
        plan = call.plan
        for analysis in call.analyses:  # Refuse what is too large before any work.
            analysis.require_fit(self.machine)
        require_agreement(self.cluster, call)
        with checkpointing(call, self.cluster) as checkpoint:
            runner = functools.partial(Runner, plan, machine=self.machine, cluster=self.cluster, checkpoint=checkpoint)
            runners = [
                runner(group, progress=self._expecting(plan, group), tiled_for=tiled_for) for group in plan.groups
            ]
            findings = [analysis.measure(runner) for analysis, runner in zip(call.analyses, runners, strict=True)]
        self.choices += [choice for runner in runners for choice in runner.choices]
        # The tests come once the work is safe in the checkpoint.
        chance = chance_of(plan, [found.evidence for found in findings])
        return [
            Tested(found.columns, Verdict(plan, group, found.evidence, found.columns, chance))
            for group, found in zip(plan.groups, findings, strict=True)
        ]

    def _expecting(self, plan: Plan, group: Group) -> Progress:
        """Return the call's progress bar, whose total now includes this group's steps."""
        work = len(group.points) * plan.replicas * (plan.burn_in + plan.steps)
        if self._progress is None:
            shown, factor = plan.progress if self.cluster.index == 0 else False, self.machine.float64_slowdown()
            is_slow = factor > 1 and plan.dtype == "float64" and "dtype" in plan.open
            remark = (
                f'This GPU would run up to {factor} times faster with dtype="float32", if that suffices for the model.'
            )
            self._progress = self.enter_context(Progress(work, shown, remark if is_slow else ""))
        else:
            self._progress.expect(work)
        return self._progress


def _deciding_numbers(call: Call, asked: list[Tested]) -> range | None:
    """Return the replicas that must run beside the call's own to decide for it, or None if it needs none.

    A heavy call for fewer than the deciding ones is decided by those up to its own last.
    """
    plan, evidence = call.plan, asked[0].verdict.evidence
    can_burn_in = "burn_in" in plan.open and plan.burn_in < 4 * plan.steps
    has_lengths = bool(asked[0].verdict.averages or evidence.lasting) and ("steps" in plan.open or can_burn_in)
    if not plan.check or plan.initial_states is not None or not (has_lengths or "substeps" in plan.open):
        return None
    lanes = [len(analysis.group.points) * DECIDING * plan.repeats for analysis in call.analyses]
    operations = np.dot(lanes, [analysis.work() for analysis in call.analyses]) * (plan.burn_in + plan.steps)
    size = np.dot(lanes, [tree_bytes(analysis.kept(blank_outcome(analysis.stages, 0))) for analysis in call.analyses])
    count = DECIDING if operations <= LIGHT_OPERATIONS and size <= LIGHT_BYTES else min(plan.numbers.stop, DECIDING)
    return None if plan.numbers.start == 0 and plan.numbers.stop >= count else range(count)


def _in_own_folder(plan: Plan, name: str) -> Plan:
    """Return the plan with a folder of its own within the checkpoint, where the same call finds it again."""
    return dataclasses.replace(plan, checkpoint=plan.checkpoint and Path(plan.checkpoint, name))
