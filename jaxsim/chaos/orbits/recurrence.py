"""The two jobs behind `find_cycles`. Each keeps a few copies of the state, and seldom touches the whole of one."""

import math
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree

from jaxsim.contract import is_diverged
from jaxsim.engine.job import Job
from jaxsim.engine.lanes import Lanes, Steps
from jaxsim.model import Output, State, moving_leaves
from jaxsim.numerics.steering import RARE
from jaxsim.numerics.wide import EPOCH, Clock

Times = Int[Array, " lanes"]

CHEAP = 16
"""Arrays up to this size, and the first entries of larger ones, are compared at every step; the rest if they agree."""


def _equal(ours: list[Array], theirs: list[Array]) -> Bool[Array, " lanes"]:
    same = [(one == other).all(tuple(range(1, one.ndim))) for one, other in zip(ours, theirs, strict=True)]
    return jnp.stack(same).all(0)


def _by_size(states: State) -> list[Array]:
    return sorted(moving_leaves(states), key=lambda leaf: leaf.size)


def _where(condition: Bool[Array, " lanes"], new: PyTree, old: PyTree) -> PyTree:
    return jax.tree.map(lambda a, b: jnp.where(condition.reshape(-1, *[1] * (a.ndim - 1)), a, b), new, old)


def _when(condition: Bool[Array, ""], change: Callable[[PyTree], PyTree], value: PyTree) -> PyTree:
    """Unlike `lax.cond`, a loop of one turn or none does not copy what it leaves alone."""
    with jax.named_scope(RARE):
        return lax.fori_loop(0, condition.astype(jnp.int32), lambda _, value: change(value), value)


def _now(clock: Clock) -> Int[Array, ""]:
    return clock.total.epoch * EPOCH + clock.total.tick


class Returns(NamedTuple):
    mark: list[Array]
    marked: Times
    """The step at which the mark was taken."""
    period: Times
    """0 until it is found; -1 if the replica diverged."""
    bound: Times
    """A step at which the replica was on its cycle."""
    taken: Times
    """Each lane's own steps. A tile that is complete skips the rest, and a checkpoint can mix it with others."""


class Periods(Job):
    """Brent's method: wait for the state to return to a mark, which is renewed whenever the time has doubled."""

    share: Float[ArrayLike, ""]
    """A tile stops once this share of its lanes has closed."""

    follows_orbits: ClassVar = False

    def start(self, lanes: Lanes, states: State) -> Returns:
        zeros = jnp.zeros(len(lanes.streams.steps), jnp.int32)
        return Returns(_by_size(states), zeros, zeros, zeros, zeros)

    def advance(self, lanes: Lanes, states: State, notes: Returns, clock: Clock, steps: Steps) -> PyTree:
        mark = notes.mark
        cheap = max(sum(math.prod(leaf.shape[1:]) <= CHEAP for leaf in mark), 1)

        def glance(leaves: list[Array]) -> list[Array]:
            return leaves[:cheap] + [leaf.reshape(len(leaf), -1)[:, 0] for leaf in leaves[cheap:]]

        sample, lag = glance(mark), notes.taken - notes.marked - _now(clock)

        def watch(period: Times, states: State, outputs: Output, clock: Clock) -> Times:
            leaves = _by_size(states)
            back = (period == 0) & _equal(glance(leaves), sample)
            if len(mark) > cheap:
                with jax.named_scope(RARE):
                    back = lax.cond(back.any(), lambda: back & _equal(leaves[cheap:], mark[cheap:]), lambda: back)
            return jnp.where(back, _now(clock) + lag, period)

        states, period = lanes.evolve(states, clock, steps, watch, notes.period)
        period, now = jnp.where(lanes.map(is_diverged, states), -1, period), notes.taken + steps
        due = now >= 2 * notes.marked
        mark, marked = _when(due.any(), lambda old: _where(due, (_by_size(states), now), old), (mark, notes.marked))
        return states, Returns(mark, marked, period, jnp.where(notes.period == 0, notes.marked, notes.bound), now)

    def restart(self, lanes: Lanes, states: State, notes: Returns) -> Returns:
        return notes

    def complete(self, notes: Returns) -> Bool[Array, ""]:
        return jnp.sum(notes.period != 0) >= self.share * len(notes.period)

    def finish(self, lanes: Lanes, states: State, notes: Returns, clock: Clock) -> tuple[Times, Times, Times]:
        return notes.period, notes.bound, notes.taken


class Bisection(NamedTuple):
    leader: State
    kept: tuple[State, State]
    """The follower and the leader before this stride."""
    leading: Bool[Array, ""]
    """Whether the leader is still taking its lead."""
    stride: Int[Array, ""]
    remaining: Int[Array, ""]
    apart: Times
    """The steps for which the two are known to differ, less one."""


class Transients(Job):
    """A leader starts one period ahead of a follower. They meet where the cycle begins, and stay together.

    All lanes take the same strides, which halve. At first a lane keeps the strides that add up to its period. Then
    it keeps those after which the two still differ. `Lanes.data` holds the period and the bound that `Periods` found.
    """

    periods: Int[ArrayLike, ""]
    """All bits that the tile's periods have."""
    longest: Int[ArrayLike, ""]
    """Of the tile's bounds."""

    follows_orbits: ClassVar = False

    @classmethod
    def of(cls, periods: Int[np.ndarray, " lanes"], bounds: Int[np.ndarray, " lanes"]) -> "Transients":
        return cls(np.asarray(np.bitwise_or.reduce(periods)), np.asarray(bounds.max()))

    def for_tile(self, data: PyTree) -> "Transients":
        return self.of(*data)

    def lane_axes(self) -> PyTree:
        return Bisection(0, 0, None, None, None, 0)  # type: ignore[arg-type]

    def start(self, lanes: Lanes, states: State) -> Bisection:
        period, _ = lanes.data
        stride = _highest_bit(jnp.asarray(self.periods))
        return Bisection(states, (states, states), jnp.array(True), stride, stride, jnp.zeros_like(period))

    def advance(self, lanes: Lanes, states: State, notes: Bisection, clock: Clock, steps: Steps) -> PyTree:
        period, _ = lanes.data

        def walk(count: Steps, following: Steps) -> tuple[State, State]:
            return lanes.evolve(states, clock, following)[0], lanes.evolve(notes.leader, clock, count)[0]

        count = jnp.minimum(steps, notes.remaining)
        ways = [lambda: walk(count, jnp.where(notes.leading, 0, count))]
        if isinstance(steps, int):  # All but the last few strides are whole chunks, whose loops have a fixed length.
            ways += [lambda: walk(steps, steps), lambda: (states, lanes.evolve(notes.leader, clock, steps)[0])]
        with jax.named_scope(RARE):
            follower, leader = lax.switch(jnp.where(count < steps, 0, 1 + notes.leading), ways)
        notes = notes._replace(leader=leader, remaining=notes.remaining - count)

        def judge(carry: tuple[State, Bisection]) -> tuple[State, Bisection]:
            follower, (leader, kept, leading, stride, _, apart) = carry
            keep = jnp.where(leading, period & stride != 0, ~_equal(moving_leaves(follower), moving_leaves(leader)))
            follower, leader = kept = _where(keep, (follower, leader), kept)
            apart += jnp.where(keep & ~leading, stride, 0)
            lacking = jnp.where(leading, self.periods & (stride - 1), 0)
            following = jnp.where(leading, _highest_bit(jnp.where(lacking > 0, lacking, self.longest - 1)), stride // 2)
            return follower, Bisection(leader, kept, lacking > 0, following, following, apart)

        return _when((notes.remaining == 0) & (notes.stride > 0), judge, (follower, notes))

    def restart(self, lanes: Lanes, states: State, notes: Bisection) -> Bisection:
        return notes

    def complete(self, notes: Bisection) -> Bool[Array, ""]:
        return notes.stride == 0

    def finish(self, lanes: Lanes, states: State, notes: Bisection, clock: Clock) -> Times:
        return jnp.where(_equal(moving_leaves(states), moving_leaves(notes.leader)), 0, notes.apart + 1)


def _highest_bit(number: Int[Array, ""]) -> Int[Array, ""]:
    return jnp.int32(1) << (31 - lax.clz(jnp.maximum(number, 1)))
