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
from jaxsim.execute.marks import NO_MARKS, OF_MEANS, Halves, Marks, marks_of_means, unit_of
from jaxsim.execute.task import Task
from jaxsim.memory import tree_bytes
from jaxsim.results.format import DIVERGED
from jaxsim.run.runner import Runner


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
        outcome = self.kept(blank_outcome(self.stages, OF_MEANS if self.plan.check else 0))
        machine.require_fit(self.plan.size, self.stages.footprint.carry, tree_bytes(outcome))

    def measure(self, runner: Runner) -> Findings:
        """Run the group, and return its variables with the evidence for their tests."""
        found = runner.advance(self.program, "run", marks=self.marks(), witnesses=True)
        columns = self.columns(found.results)
        require_distinct(list(columns), self.plan)
        averages = list(compared(columns, found.halves, self.columns, self.plan.steps))
        evidence = Evidence(found.status != DIVERGED, averages, found.witnesses)
        if self.plan.is_lengthened:  # Any other result may count time from the start.
            columns = {average.name: average.column for average in averages}
        return Findings(columns | {"status": status_column(found.status)}, evidence)

    def marks(self) -> Marks:
        """Return the steps at which the time averages are taken as well, to test them."""
        plan = self.plan
        return marks_of_means(unit_of(self.program), plan.steps, plan.period) if plan.check else NO_MARKS

    def work(self) -> float:
        """Return roughly how many operations a replica's step takes, which is infinite if that depends on its state."""
        return self.group.traced.operations()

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
    """Yield each variable that is a time average, with its values over the parts of a run."""
    if halves is None:
        return
    times, lanes = halves.times.astype(float), np.arange(len(halves.times))
    early, late = (times < times[:, :1]), (times > times[:, :1])
    for name, parts in columns_of(jax.tree.map(lambda leaf: np.moveaxis(leaf, 1, -1), halves.averages)).items():
        second, *until = np.moveaxis(parts.values, -1, 0)

        def until_mark(among: np.ndarray, until: list[np.ndarray] = until) -> tuple[np.ndarray, np.ndarray]:
            shares = np.where(among.any(1), times[lanes, among.argmax(1)] / steps, np.nan)
            return np.array(until)[among.argmax(1), lanes], shares

        shares = times[:, 0] / steps
        yield Measured(
            name, columns[name], until[0], second, shares, opening=until_mark(early), closing=until_mark(late)
        )
