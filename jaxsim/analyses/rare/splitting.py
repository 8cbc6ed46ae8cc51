"""Adaptive splitting in a steady state: the weighted ensemble of Huber and Kim (1996), with bins that adapt.

The members are sorted into bins by their score, and each bin that has any gets an equal share of the population. So
those that climb are split, and those that fall back are merged, while each bin keeps its weight. That changes no
expected value, however the bins are chosen. A member that reaches the target starts again, and by Hill's relation the
mean passage time is the inverse of the weight that arrives in a step.

That needs a steady state. So some bins lie below the source, where they would show a trap that keeps gaining weight.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, PyTree

from jaxsim import checks
from jaxsim.analyses.rare.population import CHOICE, Crowd, Population, now_and_then
from jaxsim.analyses.rare.resampling import parents_by_weight, parents_within_bins
from jaxsim.core.contract import is_absorbed, is_diverged
from jaxsim.core.model import CHUNK, State
from jaxsim.core.program import Replica, TimeAverage
from jaxsim.coupled.members import apart, for_each, taken, where
from jaxsim.numerics import draws
from jaxsim.numerics.wide import Clock
from jaxsim.observables.events import PassageAtAnEvent
from jaxsim.observables.reductions import FirstPassage
from jaxsim.observables.selection import Observers

MOST_BINS = 64
"""The most bins above the source. A quarter as many lie below it."""

DEPTH = 0.01
"""The bins below the source reach down to members that have this share of the weight of the lightest above it."""

STRAYED = 0.4
"""The members are split and merged once this share of those beyond one bin has strayed, and after each chunk."""

STEEPEST, EVEN, PACE = 3, 0.25, 0.03
"""A bin counts by the logarithm of the factor by which the weight falls across it, up to the first. The second is the
share that counts by width alone. At each splitting the edges move by the third towards bins that count alike."""


class Ladder(NamedTuple):
    starts: State
    """Where the members start again: the first state of each within the source."""
    has_start: Bool[Array, " members"]
    edges: Float[Array, " bins+1"]
    bounds: Float[Array, "2 members"]
    """The edges of the bin to which each member last belonged."""
    patience: Float[Array, ""]
    """So many may stray from those."""
    left_home: Float[Array, " members"]
    """The measured steps after which each was last in the heaviest bin."""
    lost: Float[Array, ""]
    """The weight of the members that have diverged or been absorbed."""


class Splitting(Population):
    score: Callable[..., Any]
    source: Float[Any, ""]
    target: Float[Any, ""]
    noise_fades: ClassVar[bool] = True

    def bins(self) -> tuple[int, int]:
        """Return the numbers of bins below the source and above it."""
        above = min(math.isqrt(self.size), MOST_BINS)
        return max(above // 4, 2), max(above, 2)

    def first_notes(self, replica: Replica, members: State) -> Ladder:
        (below, above), zeros = self.bins(), jnp.zeros(self.size)
        edges = self.source + (self.target - self.source) * jnp.arange(-below, above + 1) / above
        has_start, bounds = self._scores(replica, members) <= self.source, jnp.full((2, self.size), jnp.inf)
        return Ladder(apart(members)[0], has_start, edges, bounds, zeros[0], zeros, zeros[0])

    def restart(self, replica: Replica, state: State, notes: Crowd) -> Crowd:
        ladder = notes.own._replace(left_home=jnp.zeros(self.size), lost=jnp.zeros(()))
        return super().restart(replica, state, notes)._replace(own=ladder)

    def step(self, replica: Replica, crowd: Crowd, clock: Clock) -> Crowd:
        crowd = now_and_then(self.age(clock) == self.prelude, functools.partial(self._at_the_source, replica), crowd)
        moved, arrived, diverged, absorbed = self.each(
            replica, functools.partial(self._moved, clock=clock), crowd.members
        )
        lost = (diverged | absorbed) & ~arrived
        crowd, is_free = self.parted(replica, crowd, moved, diverged & ~arrived, clock), self.is_in_prelude(clock)
        crowd = now_and_then(is_free, functools.partial(self._with_starts, replica), crowd)

        flux, loss = (jnp.sum(jnp.where(flags, crowd.weights, 0)) for flags in (arrived, lost))
        crowd = crowd._replace(
            tally=crowd.tally.plus(flux, clock.plus(1)), own=crowd.own._replace(lost=crowd.own.lost + loss)
        )
        key, ended = self.key(replica, clock, CHOICE), (arrived | lost) & ~is_free

        def started_again(crowd: Crowd) -> Crowd:
            starts = taken(crowd.own.starts, draws.below(draws.words(draws.fork(key, 0), (self.size,)), self.size))
            return crowd._replace(members=where(ended, starts, crowd.members))

        crowd = now_and_then(ended.any(), started_again, crowd)
        scores = self._scores(replica, crowd.members)
        strayed = jnp.sum((scores <= crowd.own.bounds[0]) | (scores > crowd.own.bounds[1]), dtype=jnp.int32)
        is_due = ((strayed > crowd.own.patience) | (clock.total.tick % CHUNK == 0)) & ~is_free
        return now_and_then(is_due, functools.partial(self._split, scores, key), crowd)

    def finish(self, replica: Replica, state: State, notes: Crowd, clock: Clock) -> PyTree:
        """The flux's mean is exact, so its inverse is too large by its relative variance, which is taken off."""
        tally = notes.tally
        variance = (tally.spread() / tally.whole) ** 2 * tally.steps()
        passage = clock.measured() / tally.total.value() / (1 + self.correction(replica, variance)) - self._lateness(
            replica, state
        )
        passage = jnp.where(notes.own.has_start.any() & jnp.isfinite(passage), passage, jnp.nan)
        dt = replica.model.time_step()
        return {
            "passage": TimeAverage(passage),
            "passage_in_time": None if dt is None else TimeAverage(passage * dt),
            "ancestors": jnp.where(jnp.isnan(passage), 0, jnp.minimum(1 / variance, self.size)),
            "diverged_members": notes.diverged,
            "starts": notes.own.has_start.sum(),
            "trapped": jnp.sum(jnp.where(notes.own.left_home < tally.steps() / 2, notes.weights, 0)) / tally.whole,
            "lost": notes.own.lost / tally.whole,
        }

    def _score(self, replica: Replica, state: State) -> Float[Array, ""]:
        score = self.score(state, **({"model": replica.model} if checks.takes_model(self.score) else {}))
        if jnp.shape(score):
            raise ValueError(f"score(state) must return one number, not an array of shape {jnp.shape(score)}")
        return jnp.asarray(score, float)

    def _scores(self, replica: Replica, members: State) -> Float[Array, " members"]:
        return for_each(functools.partial(self._score, replica), members)

    def _passage(self, replica: Replica) -> Any:
        """Return the observable that tells whether a step reaches the target, if only between its ends."""
        passage = FirstPassage(lambda state: self._score(replica, state) >= self.target)
        return Observers(replica.model, (("passage", passage),), replica).each[0]

    def _lateness(self, replica: Replica, state: State) -> float:
        """Return by how many steps an arrival is seen after it has happened, on average."""
        passage = self._passage(replica)
        return 0.5 * (isinstance(passage, PassageAtAnEvent) or passage._strays(state))

    def _moved(self, replica: Replica, state: State, clock: Clock) -> tuple[Any, ...]:
        """Take one member's step. Return its state, and whether it has arrived, diverged or been absorbed."""
        passage, (moved, output) = self._passage(replica), replica.step(state, clock)
        arrived = passage._is_decided(passage.update(passage.start(state, output), moved, output, clock.plus(1)))
        return moved, arrived, is_diverged(replica.model, moved), is_absorbed(replica.model, moved)

    def _with_starts(self, replica: Replica, crowd: Crowd) -> Crowd:
        is_new = ~crowd.own.has_start & (self._scores(replica, crowd.members) <= self.source)
        starts = where(is_new, crowd.members, crowd.own.starts)
        return crowd._replace(own=crowd.own._replace(starts=starts, has_start=crowd.own.has_start | is_new))

    def _at_the_source(self, replica: Replica, crowd: Crowd) -> Crowd:
        """End the prelude. The members that have not been to the source take the starts of the others."""
        starts = taken(crowd.own.starts, parents_by_weight(crowd.own.has_start + 1e-20, jnp.asarray(0.5)))
        members = where(jnp.ones(self.size, bool), starts, crowd.members)
        return crowd._replace(members=members, own=crowd.own._replace(starts=starts))

    def _split(self, scores: Float[Array, " members"], key: Array, crowd: Crowd) -> Crowd:
        edges, count = crowd.own.edges, len(crowd.own.edges) - 1
        bins = jnp.sum(scores[None] > edges[1:-1, None], 0, jnp.int32)
        totals = jnp.sum(jnp.where(bins[None] == jnp.arange(count)[:, None], crowd.weights[None], 0), 1)
        filled = jnp.cumsum(totals > 0, dtype=jnp.int32)
        quotas = jnp.diff(filled * self.size // filled[-1], prepend=0)
        luck = draws.uniform(draws.words(key, (count,)))
        parents = parents_within_bins(crowd.weights / totals[bins], bins, quotas, luck)

        bins, outer = bins[parents], edges.at[0].set(-jnp.inf).at[-1].set(jnp.inf)
        ladder = crowd.own._replace(
            edges=self._moved_edges(edges, totals, scores, crowd.weights),
            left_home=jnp.where(bins == jnp.argmax(totals), crowd.tally.steps(), crowd.own.left_home[parents]),
            bounds=jnp.stack([outer[bins], outer[bins + 1]]),
            patience=STRAYED * self.size * (1 - 1 / filled[-1]),
        )
        weights = (totals / jnp.maximum(quotas, 1) / totals.sum())[bins]
        return crowd._replace(members=taken(crowd.members, parents), weights=weights, own=ladder)

    def _moved_edges(self, edges: Array, totals: Array, scores: Array, weights: Array) -> Float[Array, " bins+1"]:
        """Move the edges a little towards even ones, on both sides of the source or of a mean score below it."""
        below, middle = self.bins()[0], jnp.minimum(self.source, jnp.sum(weights * scores))
        lightest = jnp.min(jnp.where(scores > edges[below], weights, 1))
        lowest = jnp.min(jnp.where(weights >= DEPTH * lightest, scores, middle))
        upper, lower = _even(edges[below:], totals[below:]), -_even(-edges[below::-1], totals[below - 1 :: -1])
        middle = jnp.fmin(middle, upper[1])
        lower = lax.cummin(lower.at[0].set(middle).at[-1].set(lowest))
        return edges + PACE * (jnp.concatenate([lower[::-1], upper[1:]]) - edges)


def _even(edges: Float[Array, " bins+1"], totals: Float[Array, " bins"]) -> Float[Array, " bins+1"]:
    """Return edges with the same ends, across which the weight falls by about equal factors."""
    above, widths = jnp.cumsum(totals[::-1])[::-1], jnp.diff(edges)
    falls = jnp.where(above[:-1] > 0, jnp.minimum(jnp.log(above[:-1] / above[1:]), STEEPEST), 0)
    falls = jnp.append(falls, falls.mean())
    counts = (1 - EVEN) * falls / jnp.maximum(falls.sum(), 1) + EVEN * widths / (widths.sum() + 1e-30) + 1e-6
    ends = jnp.cumsum(counts)
    wanted = jnp.linspace(0, ends[-1], len(edges))
    shares = jnp.clip((wanted[:, None] - (ends - counts)[None]) / counts[None], 0, 1)
    return (edges[0] + jnp.sum(widths[None] * shares, 1)).at[-1].set(edges[-1])
