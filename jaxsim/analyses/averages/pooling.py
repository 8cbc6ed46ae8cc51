"""Pooled observables: each tile's values enter their points' means as it arrives, and are then dropped."""

import math
import threading
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, PyTree

from jaxsim.ensemble.collect import Column, split_into_columns
from jaxsim.ensemble.groups import Group
from jaxsim.ensemble.plan import Plan
from jaxsim.execute.executor import Outcome
from jaxsim.execute.processes import Cluster
from jaxsim.memory import require_room_for_results
from jaxsim.observables.reductions import Observable
from jaxsim.results.format import DIVERGED, pooled_parts
from jaxsim.results.moments import Moments


class Sums(NamedTuple):
    """For some starts, the numbers of repeats that have arrived and that count, and the sums of the latter's values."""

    starts: Int[np.ndarray, " starts"]
    seen: Int[np.ndarray, " starts"]
    counted: Int[np.ndarray, " starts"]
    totals: Float[np.ndarray, "starts entries"]


def is_pooled(observable: Observable) -> bool:
    return bool(observable.attributes().get("pooled"))


class Pooled:
    """The sink for a group's pooled observables. The `blanks` are their columns, with no rows."""

    def __init__(
        self, plan: Plan, group: Group, names: list[str], observables: list[Observable], blanks: dict[str, Column]
    ) -> None:
        self.names, self.flags, self.blanks = names, list(map(is_pooled, observables)), blanks
        sizes = {name: math.prod(blank.values.shape[1:]) for name, blank in blanks.items()}
        require_room_for_results(len(group.points), 32 * sum(sizes.values()))
        self.pools = {
            name: Pool(len(group.points), len(plan.numbers), plan.repeats, size) for name, size in sizes.items()
        }

    def take(self, ticket: int, lanes: Int[np.ndarray, " lanes"], outcome: Outcome) -> None:
        for name, values in zip(self.names, self._chosen(outcome.results.values, True), strict=True):
            for key, column in split_into_columns(name, values, {}, {}).items():
                self.pools[key].add(
                    ticket, lanes, np.asarray(outcome.status) != DIVERGED, column.values.reshape(len(lanes), -1)
                )

    def rest(self, outcome: Outcome) -> Outcome:
        return outcome._replace(results=outcome.results._replace(values=self._chosen(outcome.results.values, False)))

    def columns(self, cluster: Cluster) -> dict[str, Column]:
        columns: dict[str, Column] = {}
        for name, blank in self.blanks.items():
            moments = self.pools[name].of_all(cluster)
            mean, stderr = (statistic.reshape(-1, *blank.values.shape[1:]) for statistic in moments.estimate())
            parts = [
                Column(mean, blank.axes, blank.attributes, by_point=True),
                Column(stderr, blank.axes, by_point=True),
                Column(moments.count[:, 0].astype(int), by_point=True),
            ]
            columns |= dict(zip(pooled_parts(name), parts, strict=True))
        return columns

    def _chosen(self, values: PyTree, pooled: bool) -> PyTree:
        return tuple(value if flag == pooled else None for value, flag in zip(values, self.flags, strict=True))


class Pool:
    """The mean and variance of one variable at each point, gathered from the tiles as they arrive.

    Any thread may `add`. Tiles enter in the order of their tickets, so that a call repeats to the last digit.
    """

    def __init__(self, points: int, replicas: int, repeats: int, entries: int) -> None:
        self.replicas, self.repeats = replicas, repeats
        self.moments = Moments(np.zeros((points, 1)), np.zeros((points, entries)), np.zeros((points, entries)))
        self._open = Sums(np.zeros(0, int), np.zeros(0, int), np.zeros(0, int), np.zeros((0, entries)))
        self._early: dict[int, Sums] = {}
        self._next, self._lock = 0, threading.Lock()

    def add(
        self, ticket: int, lanes: np.ndarray, counted: Bool[np.ndarray, " lanes"], values: Float[np.ndarray, "lanes n"]
    ) -> None:
        sums = Sums(
            lanes // self.repeats, np.ones_like(lanes), counted.astype(int), np.where(counted[:, None], values, 0)
        )
        with self._lock:
            self._early[ticket] = sums
            while self._next in self._early:
                self._enter([self._open, self._early.pop(self._next)])
                self._next += 1

    def of_all(self, cluster: Cluster) -> Moments:
        """Return each point's mean and variance, joined over all processes."""
        by_process = cluster.exchange_arrays([*self.moments, *self._open])
        self.moments = Moments(*by_process[0][:3])
        for arrays in by_process[1:]:
            self.moments = self.moments.joined(Moments(*arrays[:3]))
        self._enter([Sums(*arrays[3:]) for arrays in by_process])
        return self.moments

    def _enter(self, parts: Sequence[Sums]) -> None:
        starts, *sums = (np.concatenate(pieces) for pieces in zip(*parts, strict=True))
        if self.repeats > 1 and len(starts):
            order = np.argsort(starts, kind="stable")
            starts, firsts = np.unique(starts[order], return_index=True)
            sums = [np.add.reduceat(field[order], firsts) for field in sums]
        seen, counted, totals = sums
        self._open = Sums(*(field[seen < self.repeats] for field in (starts, *sums)))
        rows = np.flatnonzero((seen == self.repeats) & (counted > 0))
        if len(rows):
            points, firsts, counts = np.unique(starts[rows] // self.replicas, return_index=True, return_counts=True)
            with np.errstate(all="ignore"):
                values = totals[rows] / counted[rows, None]
                means = np.add.reduceat(values, firsts) / counts[:, None]
                values -= means.repeat(counts, 0)
                new = Moments(counts[:, None], means, np.add.reduceat(np.square(values, values), firsts))
            for whole, part in zip(
                self.moments, Moments(*(moment[points] for moment in self.moments)).joined(new), strict=True
            ):
                whole[points] = part
