"""The rules of a repeated game of two players."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self, TypeAlias

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Key

from jaxsim import checks
from jaxsim.core.model import Model, Quenched
from jaxsim.core.parameters import arguments_of_parts, rebuilt_parts
from jaxsim.models.matrix.classic import FictitiousPlay
from jaxsim.models.matrix.equilibrium import checked_payoff
from jaxsim.models.matrix.measures import Play, game_observables
from jaxsim.models.matrix.patterns import DEFAULT_SOURCES, PatternSource
from jaxsim.models.matrix.player import Player, Seat, Turn
from jaxsim.models.matrix.side import Side, SideState
from jaxsim.numerics import draws
from jaxsim.observables.reductions import Observable
from jaxsim.payoffs import require_playable

Payoff: TypeAlias = Float[ArrayLike, "*players rows columns"] | Sequence[Any]


class RandomPayoff(eqx.Module):
    """A fresh matrix for each replica, of independent normal entries with mean 0 and variance `rows`."""

    rows: int = eqx.field(static=True)
    columns: int = eqx.field(static=True)

    def __init__(self, rows: int, columns: int | None = None) -> None:
        self.rows = checks.integer("rows", rows)
        self.columns = self.rows if columns is None else checks.integer("columns", columns)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns."""
        return self.rows, self.columns


class MatrixState(NamedTuple):
    drawn: Quenched
    """The replica's own matrix, or None."""
    row: SideState
    column: SideState
    foul: Bool[Array, ""]
    """Whether a player has made a move that does not exist."""


class MatrixGame(Model):
    """Two players move at once, round after round. For row i and column j, the column player pays the other c_ij.

    The output is a `Play`. The parameters of the parts are the game's too, with a prefix, as in `row_eta`.

    Args:
        payoff: the matrix C, or a `RandomPayoff`. Or a pair of matrices (A, B), for a game that is not zero-sum: the
            row player then receives a_ij, and the column player b_ij.
        row, column: the players.
        patterns: the source for both players, or a pair of them. By default, a `Network` gets its own
            `GaussianPatterns`, and a `PottsNetwork` the `OpponentMoves`.
        row_labels, column_labels: names for the moves.

    >>> import jaxsim as js
    >>> game = MatrixGame([[1, -1], [-1, 1]], row=js.models.FictitiousPlay(), column=js.models.FixedStrategy([0, 1]))
    >>> js.simulate(game, replicas=1, steps=8)["row_histogram"].values.tolist()
    [[0.125, 0.875]]
    """

    payoff: Payoff | RandomPayoff
    row: Player
    column: Player
    patterns: PatternSource | tuple[PatternSource | None, PatternSource | None] | None
    labels: tuple[tuple[str, ...] | None, tuple[str, ...] | None] = eqx.field(static=True)

    def __init__(
        self,
        payoff: Payoff | RandomPayoff,
        row: Player,
        column: Player,
        patterns: PatternSource | tuple[PatternSource | None, PatternSource | None] | None = None,
        *,
        row_labels: Sequence[str] | None = None,
        column_labels: Sequence[str] | None = None,
    ) -> None:
        self.payoff = payoff if isinstance(payoff, RandomPayoff) else checked_payoff(payoff)
        require_playable(*self.shape)
        for name, player in ("row", row), ("column", column):
            if not isinstance(player, Player):
                raise TypeError(f"{name} must be a player, such as jaxsim.models.Network(), not {player!r}")
        self.row, self.column, self.patterns = row, column, _checked_sources(patterns, row, column)
        self.labels = _labels("row", row_labels, self.shape[0]), _labels("column", column_labels, self.shape[1])

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of rows and columns."""
        return np.shape(self.payoff)[-2:]  # type: ignore[arg-type]

    @property
    def default_observables(self) -> tuple[str, ...]:  # type: ignore[override]
        """The usual ones, as far as the players have them."""
        usual = ["row_histogram", "column_histogram", "row_norms", "column_norms", "payoff", "duality_gap"]
        usual += [] if self._is_zero_sum() else ["column_payoff", "row_regret", "column_regret", "nash_gap"]
        return tuple(filter(self.observables().__contains__, usual))

    def init(self, key: Key[Array, ""]) -> MatrixState:
        payoff_key, row_key, column_key = draws.forks(key, 3)
        random = isinstance(self.payoff, RandomPayoff)
        drawn = self.shape[0] ** 0.5 * draws.normal(payoff_key, self.shape) if random else None
        matrix, (row, column) = jnp.asarray(self.payoff) if drawn is None else drawn, self._sides()
        states = row.init(row_key, Seat(matrix, True)), column.init(column_key, Seat(matrix, False))
        return MatrixState(Quenched(drawn), *states, jnp.array(False))

    def step(self, state: MatrixState, key: Key[Array, ""]) -> tuple[MatrixState, Play]:
        (row, column), matrix = self._sides(), self.matrix(state)
        common, row_key, column_key, *source_keys = draws.forks(key, 5)
        x, y = row.pattern(state.row, source_keys[0], common), column.pattern(state.column, source_keys[1], common)
        i, j = row.choose(state.row, x, row_key), column.choose(state.column, y, column_key)

        first, second = (matrix, matrix) if self._is_zero_sum() else matrix
        gains, others = first.T.at[j].get(mode="clip"), second.at[i].get(mode="clip")
        paid = gains.at[i].get(mode="clip")
        others, received = (-others, -paid) if self._is_zero_sum() else (others, others.at[j].get(mode="clip"))
        for_row = row.expected(Seat(matrix, True), column, state.column)
        for_column = column.expected(Seat(matrix, False), row, state.row)
        play = Play(Turn(x, i, j, gains, paid, for_row), Turn(y, j, i, others, received, for_column))
        return MatrixState(
            state.drawn,
            row.learn(state.row, play.row, row_key, source_keys[0]),
            column.learn(state.column, play.column, column_key, source_keys[1]),
            state.foul | (i < 0) | (i >= len(gains)) | (j < 0) | (j >= len(others)),
        ), play

    def matrix(self, state: MatrixState) -> Float[Array, "*players rows columns"]:
        """The payoffs of this replica: one matrix, or the pair."""
        return jnp.asarray(self.payoff) if state.drawn.value is None else state.drawn.value

    def _is_zero_sum(self) -> bool:
        return len(self.payoff.shape) == 2  # type: ignore[union-attr]

    def _sides(self) -> tuple[Side, Side]:
        first, second = self.patterns if isinstance(self.patterns, tuple) else (self.patterns,) * 2
        row = Side(self.row, first if self.row.reads else None)
        return row, Side(self.column, second if self.column.reads else None)

    def diverged(self, state: MatrixState) -> Bool[Array, ""]:
        return state.foul

    def default_dtype(self) -> str:
        """float32 suffices unless it rounds given payoffs where that matters: in their gaps, or in the ties of sums."""
        if isinstance(self.payoff, RandomPayoff):
            return "float32"
        payoff = np.asarray(self.payoff)
        spreads, size = np.ptp(payoff, (-2, -1)), np.abs(payoff).max()
        is_blurred = np.any((spreads > 0) & (spreads < 1e-3 * size)) or not 1e-15 < (size or 1) < 1e15
        has_ties = isinstance(self.row, FictitiousPlay) or isinstance(self.column, FictitiousPlay)
        return "float64" if is_blurred or (has_ties and (size > 2**10 or np.any(payoff % 1))) else "float32"

    def _float32_steps(self) -> float:
        """Weights that grow without bound lose their small steps after about ten times as many."""
        return 10**7

    def observables(self) -> Mapping[str, Observable]:
        return game_observables(self._sides(), self.shape, self.labels, self.matrix, self._is_zero_sum())

    def parameters(self) -> dict[str, Any]:
        kinds = {name: type(part).__name__ for name, part in self._parts().items()}
        return {"payoff": self.payoff} | kinds | arguments_of_parts(self._parts())

    def _rebuild(self, parameters: dict[str, Any]) -> Self:
        for name, part in self._parts().items():
            if name != "payoff" and parameters[name] != type(part).__name__:
                raise ValueError(f"{name} cannot be swept or replaced; build another MatrixGame")
        parts = rebuilt_parts(self._parts(), parameters)
        payoff = parts["payoff"] if isinstance(parameters["payoff"], str) else parameters["payoff"]
        patterns = parts.get("patterns") or (parts.get("row_patterns"), parts.get("column_patterns"))
        labels = {"row_labels": self.labels[0], "column_labels": self.labels[1]}
        return type(self)(payoff, parts["row"], parts["column"], patterns, **labels)

    def _parts(self) -> dict[str, Any]:
        parts = {"payoff": self.payoff, "row": self.row, "column": self.column, "patterns": self.patterns}
        if isinstance(self.patterns, tuple):
            parts |= {"row_patterns": self.patterns[0], "column_patterns": self.patterns[1]}
        return {name: part for name, part in parts.items() if isinstance(part, eqx.Module)}


def _checked_sources(patterns: Any, row: Player, column: Player) -> Any:
    """One source if both players can share it, so that its parameters sweep for both; else a pair."""
    kinds = {player.reads for player in (row, column)} - {None}
    if patterns is None and len(kinds) == 1:
        patterns = DEFAULT_SOURCES[checks.choice("kind of pattern", kinds.pop(), DEFAULT_SOURCES)]()
    pair = list(patterns) if isinstance(patterns, tuple | list) else [patterns] * 2
    if len(pair) != 2 or not all(source is None or isinstance(source, PatternSource) for source in pair):
        raise TypeError(f"patterns must be a source, such as GaussianPatterns(), or a pair of them, not {patterns!r}")
    for place, player in enumerate((row, column)):
        if player.reads is not None:
            source = pair[place] = pair[place] or DEFAULT_SOURCES[player.reads]()
            if source.gives != player.reads:
                raise ValueError(
                    f"{player.label()} reads {player.reads}, but {type(source).__name__} gives {source.gives}"
                )
    return patterns if isinstance(patterns, PatternSource) else tuple(pair)


def _labels(side: str, labels: Sequence[str] | None, count: int) -> tuple[str, ...] | None:
    texts = None if labels is None else tuple(map(str, labels))
    if texts is not None and (len(texts) != count or len(set(texts)) != count):
        raise ValueError(f"{side}_labels must be {count} distinct names, not {len(set(texts))} among {len(texts)}")
    return texts
