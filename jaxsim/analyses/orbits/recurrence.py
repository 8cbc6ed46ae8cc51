"""The two programs behind `find_cycles`. Each keeps a few copies of the state, and seldom touches the whole of one."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from jaxsim.core.contract import is_diverged
from jaxsim.core.model import Output, State, moving_leaves
from jaxsim.core.program import Program, Replica, Steps
from jaxsim.numerics.hints import rarely, together
from jaxsim.numerics.wide import EPOCH, Clock

Time = Int[Array, ""]

CHEAP = 16
"""Arrays up to this size, and the first entries of larger ones, are compared at every step; the rest if they agree."""


def _equal(ours: list[Array], theirs: list[Array]) -> Bool[Array, ""]:
    return functools.reduce(jnp.logical_and, ((one == other).all() for one, other in zip(ours, theirs, strict=True)))


def _by_size(state: State) -> list[Array]:
    return sorted(moving_leaves(state), key=lambda leaf: leaf.size)


def _now(clock: Clock) -> Time:
    return clock.total.epoch * EPOCH + clock.total.tick


class Returns(NamedTuple):
    mark: list[Array]
    marked: Time
    """The step at which the mark was taken."""
    period: Time
    """The period. It is 0 until it is found, and -1 if the replica has diverged."""
    bound: Time
    """A step at which the replica was on its cycle."""
    taken: Time
    """The steps of the search. The clock can be further, since a search may be cut short."""


class Periods(Program):
    """Brent's method: wait for the state to return to a mark, which is renewed whenever the time has doubled."""

    def start(self, replica: Replica, state: State) -> Returns:
        return Returns(_by_size(state), *[jnp.int32(0)] * 4)

    def advance(
        self, replica: Replica, state: State, notes: Returns, clock: Clock, steps: Steps
    ) -> tuple[State, Returns]:
        cheap = max(sum(leaf.size <= CHEAP for leaf in notes.mark), 1)

        def glance(leaves: list[Array]) -> list[Array]:
            return leaves[:cheap] + [leaf.ravel()[0] for leaf in leaves[cheap:]]

        sample, lag = glance(notes.mark), notes.taken - notes.marked - _now(clock)

        def watch(period: Time, state: State, output: Output, clock: Clock) -> Time:
            leaves = _by_size(state)
            back = (period == 0) & _equal(glance(leaves), sample)
            if len(leaves) > cheap:
                closely = functools.partial(_equal, leaves[cheap:], notes.mark[cheap:])
                back &= lax.cond(together(back), closely, lambda: jnp.array(False))
            return jnp.where(back, _now(clock) + lag, period)

        state, period = replica.evolve(state, notes.period, clock, steps, watch)
        period = jnp.where(is_diverged(replica.model, state), -1, period)
        was_open = notes.period == 0
        taken, bound = (
            jnp.where(was_open, notes.taken + steps, notes.taken),
            jnp.where(was_open, notes.marked, notes.bound),
        )
        is_due = (period == 0) & (taken >= 2 * notes.marked)
        mark, marked = rarely(is_due, lambda _: (_by_size(state), taken), (notes.mark, notes.marked))
        return state, Returns(mark, marked, period, bound, taken)

    def finish(self, replica: Replica, state: State, notes: Returns, clock: Clock) -> tuple[Time, Time, Time]:
        return notes.period, notes.bound, notes.taken

    def is_complete(self, replica: Replica, state: State, notes: Returns) -> Bool[Array, ""]:
        return notes.period != 0

    def probe(self, replica: Replica, state: State) -> None:
        return None


class Bisection(NamedTuple):
    leader: State
    kept: tuple[State, State]
    """The follower and the leader before this leap."""
    leading: Bool[Array, ""]
    """Whether the leader is still taking its lead."""
    leap: Time
    remaining: Time
    apart: Time
    """The steps for which the two are known to differ, less one."""
    period_bits: Time
    """The leaps that are tried for the lead. They include those that the period needs."""
    longest: Time
    """A bound on the transient, whose highest bit is the first leap of the bisection."""


class Transients(Program):
    """A leader starts one period ahead of a follower. They meet where the cycle begins, and stay together.

    Both take leaps that halve. At first a leap is kept if it is part of the period, and then if the two still differ
    after it. The replica is given the period and the bound that `Periods` has found.
    """

    def start(self, replica: Replica, state: State) -> Bisection:
        period, bound = replica.given
        bits, leap = together(period), _highest_bit(together(period))
        return Bisection(state, (state, state), jnp.array(True), leap, leap, jnp.int32(0), bits, together(bound - 1))

    def advance(
        self, replica: Replica, state: State, notes: Bisection, clock: Clock, steps: Steps
    ) -> tuple[State, Bisection]:
        def walk(state: State, count: Time) -> State:
            def step_if_due(taken: Time, old: State) -> State:
                new, _ = replica.step(old, clock.plus(taken))
                return jax.tree.map(functools.partial(jnp.where, taken < count), new, old)

            is_fixed = isinstance(steps, int)  # Then the executor wants no loop whose length is data.
            return lax.fori_loop(0, steps, step_if_due, state) if is_fixed else replica.after(state, clock, count)

        count = jnp.minimum(steps, notes.remaining)
        follower, leader = walk(state, jnp.where(notes.leading, 0, count)), walk(notes.leader, count)
        notes = notes._replace(leader=leader, remaining=notes.remaining - count)
        has_landed = (notes.remaining == 0) & (notes.leap > 0)
        return rarely(has_landed, lambda pair: _judged(replica.given[0], *pair), (follower, notes))

    def finish(self, replica: Replica, state: State, notes: Bisection, clock: Clock) -> Time:
        return jnp.where(_equal(moving_leaves(state), moving_leaves(notes.leader)), 0, notes.apart + 1)

    def is_complete(self, replica: Replica, state: State, notes: Bisection) -> Bool[Array, ""]:
        return notes.leap == 0

    def probe(self, replica: Replica, state: State) -> None:
        return None


def _judged(period: Time, follower: State, notes: Bisection) -> tuple[State, Bisection]:
    """Keep the last leap or undo it, and choose the next."""
    differ = ~_equal(moving_leaves(follower), moving_leaves(notes.leader))
    keep = jnp.where(notes.leading, period & notes.leap != 0, differ)
    follower, leader = kept = jax.tree.map(functools.partial(jnp.where, keep), (follower, notes.leader), notes.kept)
    apart = notes.apart + jnp.where(keep & ~notes.leading, notes.leap, 0)
    lacking = jnp.where(notes.leading, notes.period_bits & (notes.leap - 1), 0)
    leap = jnp.where(notes.leading, _highest_bit(jnp.where(lacking > 0, lacking, notes.longest)), notes.leap // 2)
    return follower, Bisection(leader, kept, lacking > 0, leap, leap, apart, notes.period_bits, notes.longest)


def _highest_bit(number: Time) -> Time:
    return jnp.int32(1) << (31 - lax.clz(jnp.maximum(number, 1)))
