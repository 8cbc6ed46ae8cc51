"""The observables of a Minority Game."""

import collections
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from jaxsim.core.model import State
from jaxsim.models.minority.population import Population, Round
from jaxsim.numerics.wide import Clock, Wide
from jaxsim.observables.composed import Part
from jaxsim.observables.reductions import Histogram, Mean, Observable
from jaxsim.observables.selection import as_observable
from jaxsim.observables.trace import Trace

MAX_BINS = 4001
MAX_COMMON_PATTERNS = 2**16


def game_observables(playing: Mapping[str, Population], options: int) -> dict[str, Observable]:
    total = sum(population.players for population in playing.values())
    read = [population.patterns_read() for population in playing.values()]
    patterns = math.lcm(*read) if math.lcm(*read) <= MAX_COMMON_PATTERNS else max(read)

    def attendance(state: State, played: Round) -> Array:
        return played.attendance

    def volatility(state: State, played: Round) -> Array:
        return jnp.mean(played.excess.astype(float) ** 2) / (total * (options - 1))

    def gain(state: State, played: Round) -> Array:
        return jnp.stack([_gain(played.of(name)) / population.players for name, population in playing.items()])

    return {
        "volatility": Mean(volatility),
        "sigma_min_squared": Mean(lambda state, played: (played.excess.min().astype(float) / options) ** 2 / total),
        "information": Information(patterns, 0.5 if options == 2 else 1.0),
        "attendance_information": Information(patterns, 1 / (options * total * (options - 1)), of_winner=False),
        "antipersistence": Antipersistence(patterns),
        "gain": Mean(gain, dims={"population": tuple(playing)}),
        "sorted_occupations": Mean(
            lambda state, played: jnp.sort(played.occupations).astype(float) / total, dims=["rank"]
        ),
        "win_shares": Mean(lambda state, played: played.winner == jnp.arange(options), dims=["room"]),
        "attendance_histogram": Histogram(attendance, **_attendance_bins(playing, total, options), dims="attendance"),
        "mean": Mean(attendance),
        "mean_square": Mean(lambda state, played: played.attendance.astype(float) ** 2),
        "trace": Trace(attendance),
    }


def population_observables(playing: Mapping[str, Population], options: int) -> dict[str, Observable]:
    """An observable that several populations offer gets each one's name as a prefix."""
    offered = {name: population.observables(options) for name, population in playing.items()}
    takers = collections.Counter(
        title for own in [*offered.values(), game_observables(playing, options)] for title in own
    )
    return {
        title if takers[title] == 1 else f"{name}_{title}": Part(
            as_observable(title, item),
            lambda state, name=name: state.populations[name],
            lambda played, name=name: played.of(name),
        )
        for name, own in offered.items()
        for title, item in own.items()
    }


def _gain(played: Round) -> Array:
    """A winner gets Q - 1 and a loser pays 1, so that a fair share of wins is worth nothing."""
    won = jnp.where(played.winner == jnp.arange(len(played.counts)), len(played.counts) - 1, -1)
    return jnp.sum(won * played.counts).astype(float)


def _attendance_bins(playing: Mapping[str, Population], total: int, options: int) -> dict[str, Any]:
    """Bins that lie evenly about 0, and hold equally many of the possible values: one, unless there are too many."""
    spacing = 1 if any(population.may_sit_out for population in playing.values()) else options
    values = options * total // spacing + 1
    merged, zero = math.ceil(values / MAX_BINS) | 1, total / spacing + 0.5
    # Counted in values from the lowest: an edge at 0 if that lies between two, and else a bin around it.
    edge = int(zero) - (merged // 2 if zero % 1 else 0)
    below = -edge % merged
    bins, low = math.ceil((below + values) / merged), -total - (below + 0.5) * spacing
    return {"bins": bins, "range": (low, low + bins * merged * spacing)}


class Visits(NamedTuple):
    """For each pattern, the sums of x and the number of visits."""

    recent: Float[Array, "patterns columns"]
    total: Wide
    steps: Float[Array, ""]
    marks: Float[Array, " 2"]
    """The last two steps at which the time had doubled."""
    earlier: Float[Array, "2 patterns columns"]
    """The totals then."""


class Information(Observable):
    """`scale` Σ_q ⟨x_q | μ⟩², averaged over the patterns μ. x is the winner's indicator less 1/Q, or the excess.

    Squaring a noisy mean would add its variance. So the mean over the first part of the steps is multiplied by that
    over the rest, which can give a result below zero. Patterns that one part never saw are left out. The cut is at
    the power of two nearest the middle, so that nothing need be known of the length of the run.
    """

    patterns: int = eqx.field(static=True)
    scale: float = eqx.field(static=True)
    of_winner: bool = eqx.field(static=True, default=True)

    def _is_stationary(self) -> bool:
        return True

    def start(self, state: State, output: Round) -> Visits:
        sums = jnp.zeros((self.patterns, 1 + len(output.occupations)))
        return Visits(sums, Wide.zeros_like(sums), jnp.zeros(()), jnp.zeros(2), jnp.stack([sums, sums]))

    def update(self, notes: Visits, state: State, output: Round, clock: Clock) -> Visits:
        rooms = jnp.arange(len(output.occupations))
        x = len(rooms) * (output.winner == rooms) - 1 if self.of_winner else output.excess
        row = notes.recent.at[output.news.pattern(self.patterns)]
        recent = row.add(jnp.append(x, 1).astype(float), mode="promise_in_bounds")
        return notes._replace(recent=recent, steps=clock.phase.wide().value())

    def settle(self, notes: Visits) -> Visits:
        total, doubled = notes.total.plus(notes.recent), notes.steps >= 2 * notes.marks[1]
        marks = jnp.where(doubled, jnp.stack([notes.marks[1], notes.steps]), notes.marks)
        earlier = jnp.where(doubled, jnp.stack([notes.earlier[1], total.value()]), notes.earlier)
        return Visits(jnp.zeros_like(notes.recent), total, notes.steps, marks, earlier)

    def finish(self, notes: Visits, state: State, steps: Float[Array, ""]) -> Float[Array, ""]:
        before = notes.earlier[jnp.argmin(jnp.abs(notes.marks - steps / 2))]
        sums = jnp.stack([before, notes.total.value() - before])
        visits = sums[..., -1:]
        first, second = sums[..., :-1] / jnp.maximum(visits, 1) / (sums.shape[-1] - 1 if self.of_winner else 1)
        return self.scale * jnp.sum(first * second) / jnp.sum((visits > 0).all(0))


class Antipersistence(Observable):
    """The share of rounds whose winner differs from that at the last visit of the same pattern, if there was one."""

    patterns: int = eqx.field(static=True)

    def _settles(self) -> bool:
        return True

    def start(self, state: State, output: Round) -> PyTree:
        return self.restart((jnp.full(self.patterns, -1, jnp.int8),), state, output)

    def update(self, notes: PyTree, state: State, output: Round, clock: Clock) -> PyTree:
        winners, recent, total = notes
        pattern = output.news.pattern(self.patterns)
        last = winners.at[pattern].get(mode="promise_in_bounds")
        # The written value depends on the read one, so that the write comes second, and can be in place.
        change = output.winner.astype(jnp.int8) - last
        winners = winners.at[pattern].add(change, mode="promise_in_bounds")
        return winners, recent + jnp.stack([(last >= 0) & (change != 0), last >= 0]), total

    def settle(self, notes: PyTree) -> PyTree:
        winners, recent, total = notes
        return winners, jnp.zeros_like(recent), total.plus(recent)

    def restart(self, notes: PyTree, state: State, output: Round) -> PyTree:
        return notes[0], jnp.zeros(2), Wide.zeros_like(jnp.zeros(2))

    def finish(self, notes: PyTree, state: State, steps: Float[Array, ""]) -> Float[Array, ""]:
        changes, returns = notes[2].value()
        return changes / returns
