"""An analysis takes one group of points through its programs, and turns their results into a result's variables."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import PyTree

from jaxsim.core.digests import fingerprint
from jaxsim.core.program import Program
from jaxsim.diagnostics.verdict import Evidence, Measured
from jaxsim.ensemble.collect import Column, require_distinct, split_into_columns, status_column
from jaxsim.ensemble.groups import Group
from jaxsim.ensemble.plan import Plan
from jaxsim.execute.executor import Outcome, blank_outcome
from jaxsim.execute.machine import Machine
from jaxsim.execute.marks import Halves
from jaxsim.execute.task import Task
from jaxsim.memory import tree_bytes
from jaxsim.results.format import DIVERGED
from jaxsim.run.runner import Runner

MARKS = 2
"""A time average is compared between the halves of its run, and with an early part."""


class Findings(NamedTuple):
    columns: dict[str, Column]
    evidence: Evidence


class Analysis:
    """This one runs a program once, whose results are a dict by name. Subclass it to do more, or to name their axes.

    Its constructor traces the program, and so refuses what is wrong before any work is done.
    """

    def __init__(self, plan: Plan, group: Group, program: Program) -> None:
        self.plan, self.group, self.program = plan, group, program
        self.task = Task(plan, group, program)
        self.stages = self.task.stages()

    def require_fit(self, machine: Machine) -> None:
        """Refuse a run that is too large for the machine."""
        outcome = self.kept(blank_outcome(self.stages, MARKS if self.plan.check else 0))
        machine.require_fit(self.plan.size, self.stages.footprint.carry, tree_bytes(outcome))

    def measure(self, runner: Runner) -> Findings:
        """Run the group, and return its variables with the evidence for their tests."""
        found = runner.advance(self.program, "run", mark_count=MARKS if self.plan.check else 0, witnesses=True)
        columns = self.columns(found.results)
        require_distinct(list(columns), self.plan)
        averages = list(compared(columns, found.halves, self.columns, self.plan.steps))
        evidence = Evidence(found.status != DIVERGED, averages, found.witnesses)
        return Findings(columns | {"status": status_column(found.status)}, evidence)

    def columns(self, results: PyTree) -> dict[str, Column]:
        """Return the variables that some results make. A result that is None makes none."""
        parts = (split_into_columns(name, value, {}, {}) for name, value in results.items())
        return {name: column for part in parts for name, column in part.items()}

    def kept(self, outcome: Outcome) -> Outcome:
        """Return the part of an outcome that is kept for each replica."""
        return outcome

    def coordinates(self) -> list[np.ndarray]:
        """Return the numbers along the axes of its results. A checkpoint refuses others."""
        return []

    def settings(self) -> dict[str, Any]:
        """Return what decides the result beside the plan and the code. A checkpoint refuses other settings."""
        return {"the program": f"hash {fingerprint(self.program).text}"}


def compared(
    columns: dict[str, Column], halves: Halves | None, columns_of: Callable[[PyTree], dict[str, Column]], steps: int
) -> Iterator[Measured]:
    """Yield each variable that is a time average, with its values over the parts of a run that had two marks."""
    if halves is not None:
        middle, early = halves.times.T / steps
        for name, parts in columns_of(jax.tree.map(lambda leaf: np.moveaxis(leaf, 1, -1), halves.averages)).items():
            second, first, opening = np.moveaxis(parts.values, -1, 0)
            yield Measured(name, columns[name], first, second, middle, opening=(opening, early))
