"""A checkpoint that has grown. Records are kept by lane, and more replicas or points give the lanes new numbers."""

import json
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from jaxsim.engine.checkpoints.archive import Archive
from jaxsim.engine.digests import digest
from jaxsim.engine.groups import Group
from jaxsim.engine.plan import Plan
from jaxsim.engine.sweeps import Sweep

Adopt = Callable[[str, int, Int[np.ndarray, " lanes"] | None], None]
"""It files any tiles of format 1 under a key: those of a group by its first point, on these lanes or today's."""


class Ensemble(NamedTuple):
    """The points and replicas of one call. The manifest lists each that the checkpoint has had."""

    sweep: Sweep
    numbers: range

    @classmethod
    def read(cls, entry: dict[str, Any]) -> "Ensemble":
        return cls(Sweep(entry["sweep"], entry["listed"]), range(*entry["replicas"]))

    @classmethod
    def asked_by(cls, request: dict[str, str]) -> "Ensemble | None":
        """That of a checkpoint of format 1, unless its request holds only the hash of a long list."""
        try:
            values = {name: json.loads(request[f"the parameter {name}"]) for name in json.loads(request["the sweep"])}
            return cls(Sweep(values), range(json.loads(request["replicas"])))
        except (KeyError, ValueError):
            return None

    def entry(self) -> dict[str, Any]:
        numbers = [self.numbers.start, self.numbers.stop]
        return {"sweep": self.sweep.values, "listed": self.sweep.listed, "replicas": numbers}

    def lies_within(self, other: "Ensemble") -> bool:
        inside = other.numbers.start <= self.numbers.start and self.numbers.stop <= other.numbers.stop
        named = self.sweep.values.keys() == other.sweep.values.keys()
        return inside and named and bool((self.sweep.among(other.sweep) >= 0).all())


class History:
    """The ensembles of a checkpoint, up to the present one."""

    def __init__(self, entries: Sequence[dict[str, Any]]) -> None:
        self.ensembles = list(map(Ensemble.read, entries))
        self.tags = [[digest(repr(own))] * bool(place) for place, own in enumerate(entries)]

    def key(self, archive: Archive, plan: Plan, group: Group, job: tuple[str, int], adopt: Adopt) -> str:
        """The name of a job's records, among which the archive now lists those of the earlier ensembles too."""
        key = digest(*job, int(group.points[0]), self.tags[-1])
        if len(self.ensembles) == 1:
            adopt(key, int(group.points[0]), None)
        for (sweep, numbers), tag in zip(self.ensembles[:-1], self.tags, strict=False):
            now = sweep.among(plan.sweep)
            if len(before := np.flatnonzero(np.isin(now, group.points))):
                first = np.searchsorted(group.points, now[before]) * plan.replicas
                first += (numbers.start - plan.numbers.start) * plan.repeats
                lanes = np.add.outer(first, np.arange(len(numbers) * plan.repeats)).ravel()
                old = digest(*job, int(before[0]), tag)
                if not tag:
                    adopt(old, int(before[0]), np.arange(len(lanes)))
                archive.rename(old, key, lanes)
        return key
