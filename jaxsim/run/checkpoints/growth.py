"""A checkpoint that has grown. Records are kept by lane, and more replicas or points give the lanes new numbers."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from jaxsim.ensemble.groups import Group
from jaxsim.ensemble.plan import Plan
from jaxsim.ensemble.sweeps import Sweep


class Ensemble(NamedTuple):
    """The points and replicas of one call. The manifest lists each that the checkpoint has had."""

    sweep: Sweep
    numbers: range

    @classmethod
    def read(cls, entry: dict[str, Any]) -> "Ensemble":
        return cls(Sweep(entry["sweep"], entry["listed"]), range(*entry["replicas"]))

    def entry(self) -> dict[str, Any]:
        numbers = [self.numbers.start, self.numbers.stop]
        return {"sweep": self.sweep.values, "listed": self.sweep.listed, "replicas": numbers}

    def lies_within(self, other: "Ensemble") -> bool:
        inside = other.numbers.start <= self.numbers.start and self.numbers.stop <= other.numbers.stop
        named = self.sweep.values.keys() == other.sweep.values.keys()
        return inside and named and bool((self.sweep.among(other.sweep) >= 0).all())


def lanes_now(earlier: Ensemble, plan: Plan, group: Group) -> tuple[int, Int[np.ndarray, " lanes"]] | None:
    """Return the point with which a group began in an earlier ensemble, and today's number for each of its lanes."""
    now = earlier.sweep.among(plan.sweep)
    if not len(before := np.flatnonzero(np.isin(now, group.points))):
        return None
    first = np.searchsorted(group.points, now[before]) * plan.replicas
    first += (earlier.numbers.start - plan.numbers.start) * plan.repeats
    return int(before[0]), np.add.outer(first, np.arange(len(earlier.numbers) * plan.repeats)).ravel()
