"""Players who follow the best of their fixed random tables: the standard game, and its grand-canonical variant."""

import functools
import math
from collections.abc import Mapping
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, Key, PyTree

from jaxsim import checks
from jaxsim.core.model import Quenched
from jaxsim.models.minority import advice
from jaxsim.models.minority.news import News, checked_patterns
from jaxsim.models.minority.population import MAX_SCORE, Population, Round, checked_players
from jaxsim.numerics import draws
from jaxsim.numerics.hints import rounded_once
from jaxsim.numerics.wide import Clock
from jaxsim.observables.reductions import Mean, Observable


class TablesState(NamedTuple):
    tables: Quenched
    gaps: Int[Array, "rivals players"]
    """Each table's score less that of the first table, in the units of `TablePlayers.learn`."""


class SpeculatorsState(NamedTuple):
    tables: Quenched
    gaps: Int[Array, "tables players"]
    """Each table's score, but for `owed`."""
    owed: Float[Array, ""]
    """The fraction of a point that the fees have not yet taken from the scores."""


class WithTables(Population):
    patterns: int = eqx.field(static=True)
    tables: int = eqx.field(static=True)
    payoff: str = eqx.field(static=True)

    def __init__(self, players: int, patterns: int, tables: int, payoff: str) -> None:
        self.players, self.patterns = checked_players(players), checked_patterns(patterns)
        self.tables = checks.integer("tables", tables, 1, draws.MAX_RIVALS)
        self.payoff = checks.choice("payoff", payoff, ("sign", "linear"))

    def check(self, options: int) -> None:
        advice.require_fit(self.players, self.patterns, self.tables, options)

    def patterns_read(self) -> int:
        return self.patterns

    def default_burn_in(self, options: int, total: int) -> int:
        """The scores settle slowest near the transition, where there are fewer patterns than players."""
        return max(1000, self.patterns * (200 if self.patterns >= total else 600))

    def _advice(self, state: TablesState | SpeculatorsState, news: News) -> Int[Array, "tables players"]:
        return advice.read(state.tables.value, news.pattern(self.patterns), news.options)


class TablePlayers(WithTables):
    """Challet and Zhang's players. Each follows his table with the highest score, and tosses a coin on a tie.

    After each round, every table scores for the room a that it named, whether it was used or not:

        sign: +1 if a won, else -1        linear: N - Q N_a, which is -a·A for two options

    Args:
        players: N.
        patterns: P, the entries of a table. With a real history it is Q^M for a memory of M.
        tables: how many each player has.
        payoff: sign or linear.
        opposite: whether a player's two tables never agree.
        start_gap: the standard deviation of the difference between two of a player's scores at the start.
    """

    opposite: bool = eqx.field(static=True)
    start_gap: float

    def __init__(
        self,
        players: int,
        patterns: int = 64,
        tables: int = 2,
        payoff: str = "sign",
        opposite: bool = False,
        start_gap: float = 0.0,
    ) -> None:
        super().__init__(players, patterns, tables, payoff)
        self.opposite = checks.switch("opposite", opposite)
        self.start_gap = checks.real("start_gap", start_gap, 0, 1e8 / self.tables)
        if self.opposite and self.tables != 2:
            raise ValueError(f"opposite tables come in pairs, so tables must be 2, not {self.tables}")

    def init(self, key: Key[Array, ""], options: int) -> TablesState:
        table_key, score_key = draws.forks(key, 2)
        tables = advice.draw(table_key, self.players, self.patterns, self.tables, options, self.opposite)
        unit = 2 if self.payoff == "sign" else options
        scores = rounded_once(
            self.start_gap / math.sqrt(2) / unit * draws.normal(score_key, (self.tables, self.players))
        )
        # Points are whole, so of the fractions only their order matters. Its ranks fill the room between two points.
        whole = jnp.round(scores)
        ranks = sum(scores - whole > fraction[None] for fraction in scores - whole)
        scores = self.tables * whole.astype(jnp.int32) + jnp.asarray(ranks, jnp.int32)
        return TablesState(Quenched(tables), scores[1:] - scores[:1])

    def choose(self, state: TablesState, news: News, key: Key[Array, ""]) -> Int[Array, " players"]:
        return draws.pick(draws.best(_scores(state), key), list(self._advice(state, news)))

    def learn(self, state: TablesState, played: Round, key: Key[Array, ""]) -> TablesState:
        rooms = self._advice(state, played.news)
        # These differ from the docstring's payoffs by a factor and a constant, which change no player's choice.
        points = rooms == played.winner if self.payoff == "sign" else -draws.pick(rooms, list(played.occupations))
        gaps = state.gaps + self.tables * (points[1:].astype(jnp.int32) - points[:1])
        return state._replace(gaps=_bounded(gaps))

    def label(self) -> str:
        return "tables"

    def observables(self, options: int) -> Mapping[str, Observable]:
        return {"frozen_fraction": FrozenFraction()}


class GrandCanonicalPlayers(WithTables):
    """Table players for two options who sit a round out unless their best table has a score above zero.

    Every table pays a fee each round. Beside them, `TablePlayers` with one table are the literature's producers.

    Args:
        players: N.
        patterns: P.
        tables: how many each player has.
        payoff: sign or linear, as for `TablePlayers`.
        fee: ε. A negative one rewards playing.
    """

    fee: float

    may_sit_out: ClassVar = True

    def __init__(
        self, players: int, patterns: int = 64, tables: int = 1, payoff: str = "linear", fee: float = 0.01
    ) -> None:
        super().__init__(players, patterns, tables, payoff)
        self.fee = checks.real("fee", fee, -1e6, 1e6)

    def check(self, options: int) -> None:
        if options != 2:
            raise ValueError(f"grand-canonical players need options = 2, not {options}")
        super().check(options)

    def init(self, key: Key[Array, ""], options: int) -> SpeculatorsState:
        tables = advice.draw(key, self.players, self.patterns, self.tables, options)
        return SpeculatorsState(Quenched(tables), jnp.zeros((self.tables, self.players), jnp.int32), jnp.zeros(()))

    def choose(self, state: SpeculatorsState, news: News, key: Key[Array, ""]) -> Int[Array, " players"]:
        rooms = draws.pick(draws.best(list(state.gaps), key), list(self._advice(state, news)))
        return jnp.where(state.gaps.max(0) > state.owed, rooms, -1)

    def learn(self, state: SpeculatorsState, played: Round, key: Key[Array, ""]) -> SpeculatorsState:
        signal = 2 * played.winner - 1 if self.payoff == "sign" else -played.attendance
        points = (2 * self._advice(state, played.news) - 1) * signal
        owed = state.owed + self.fee
        paid = jnp.trunc(owed)
        return SpeculatorsState(state.tables, _bounded(state.gaps + points - paid.astype(jnp.int32)), owed - paid)

    def label(self) -> str:
        return "speculators"

    def observables(self, options: int) -> Mapping[str, Observable]:
        return {"active_fraction": Mean(lambda state, played: played.counts.sum() / self.players)}


class FrozenFraction(Observable):
    """The share of players whose best table was the same one, without a tie, after each of the measured steps."""

    def _is_stationary(self) -> bool:
        return True

    def start(self, state: TablesState, output: Round) -> Bool[Array, "tables players"]:
        return jnp.zeros((1 + len(state.gaps), state.gaps.shape[1]), bool)

    def update(self, notes: PyTree, state: TablesState, output: Round, clock: Clock) -> PyTree:
        scores = _scores(state)
        top = functools.reduce(jnp.maximum, scores)
        return notes | jnp.stack([score == top for score in scores])

    def finish(self, notes: PyTree, state: TablesState, steps: Float[Array, ""]) -> Float[Array, ""]:
        return jnp.mean((notes.sum(0) == 1).astype(float))


def _scores(state: TablesState) -> list[Int[Array, " players"]]:
    return [jnp.zeros(state.gaps.shape[1], jnp.int32), *state.gaps]


def _bounded(gaps: Int[Array, "rivals players"]) -> Int[Array, "rivals players"]:
    """Lift each score that has fallen hopelessly far behind the leader, so that none overflows."""
    if len(gaps) <= 1:
        return jnp.clip(gaps, -MAX_SCORE, MAX_SCORE)
    floor = jnp.maximum(functools.reduce(jnp.maximum, gaps), 0)[None] - MAX_SCORE
    return jnp.maximum(gaps, floor) - jnp.maximum(floor, 0)
