"""A game's cells with their labels: from a table that lists them, and without any margins of totals."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Shaped

from jaxsim import calls
from jaxsim.payoffs import require_playable
from jaxsim.readers import totals
from jaxsim.readers.cells import Rows
from jaxsim.readers.numbers import no_number

_SIDE = (
    re.compile(r"(?i)(?:rows?|i|from|p(?:layer)?.?1)(?:[\W_].*)?"),
    re.compile(r"(?i)(?:col\w*|j|to|p(?:layer)?.?2)(?:[\W_].*)?"),
)
_PROBABILITY = re.compile(r"(?i)(?:prior )?(?:prob(?:ab\w*|s?\b)|p\b|wahrscheinlich|вероятн|概率|確率)")
_READINGS = "--totals drop leaves it out, and --totals keep reads it as a move"


class Grid(NamedTuple):
    payoffs: Float[np.ndarray, "players rows columns"]
    """Of one player or of both; NaN where a cell holds none."""
    cells: Shaped[np.ndarray, "rows columns"]
    labels: tuple[list[str], list[str]]
    """Of the rows and of the columns. They can be empty."""
    places: tuple[list[str], list[str]]

    @classmethod
    def of(cls, payoffs: np.ndarray, cells: np.ndarray, rows: list[str] | None, columns: list[str] | None) -> "Grid":
        height, width = payoffs.shape[1:]
        if len(rows or cells) != height or len(columns or cells.T) != width:
            raise ValueError(f"its labels do not fit its {height} rows and {width} columns")
        places = [f"row {at + 1}" for at in range(height)], [f"column {at + 1}" for at in range(width)]
        return cls(payoffs, cells, (rows or [""] * height, columns or [""] * width), places)

    def turned(self) -> "Grid":
        return Grid(self.payoffs.swapaxes(1, 2), self.cells.T, self.labels[::-1], self.places[::-1])

    def rows(self, kept: slice) -> "Grid":
        labels, places = ((own[0][kept], own[1]) for own in (self.labels, self.places))
        return Grid(self.payoffs[:, kept], self.cells[kept], labels, places)

    def whole(self) -> Float[np.ndarray, "players rows columns"]:
        """The payoffs, or an error that names the first cell that is none."""
        for row, column in np.argwhere(~np.isfinite(self.payoffs).all(0))[:1].tolist():
            place = f"{self.places[0][row]}, {self.places[1][column]}"
            if np.isfinite(self.payoffs[:, row, column]).any():
                raise ValueError(f"{place} has one payoff, where other cells have a pair")
            raise no_number(place, self.cells[row, column])
        return self.payoffs


def listed_cells(header: list[str], rows: Rows, values: list[np.ndarray], line: int, layout: str | None) -> Grid | None:
    """The game, if each row gives a row's label, a column's label, and one payoff or two.

    A row's `values` are its cells' numbers, and below them the second ones of any pairs.
    """
    if len(widths := {*map(len, rows)}) == 1:
        width, (numbers, paired) = widths.pop(), np.swapaxes(values, 0, 1)
        start = int(width > 3 and np.array_equal(numbers[:, 0] - numbers[0, 0], np.arange(len(rows))) and len(rows) > 3)
    if widths or width - start not in (3, 4):
        if layout:
            raise ValueError("--layout cells needs rows of a row's label, a column's label, and one payoff or two")
        return None
    sides = [pd.Series([row[start + side] for row in rows]) for side in (0, 1)]
    names = header[start - width :]
    headed = len(names) > 2 and all(own.fullmatch(name) for own, name in zip(_SIDE, names, strict=False))
    if layout or headed:  # A label may stand once for several rows.
        sides[0] = sides[0].mask(sides[0] == "").ffill().fillna("")
    (i, firsts), (j, seconds) = map(pd.factorize, sides)
    words = np.isnan(numbers[:, start : start + 2]).all(0)
    complete = len(rows) == len(firsts) * len(seconds) == len({*zip(i, j, strict=True)})
    if not layout:
        if (
            min(len(firsts), len(seconds)) < 2
            or len(rows) <= max(len(firsts), len(seconds))
            or "" in (*firsts, *seconds)
        ):
            return None
        if not words[1] and not headed and not complete:
            return None
        if not words[1] and not headed:
            telling = (bool(header) and is_unlike(header)) or words[0] or {*firsts, *seconds} == {"1", "2"}
            if len(rows) == 4 and not telling:
                raise ValueError(
                    f"the lines from {line} on may list cells; --layout cells reads a cell from each, and --layout "
                    "matrix a row of payoffs"
                )
    require_playable(len(firsts), len(seconds))
    counts = np.zeros((len(firsts), len(seconds)), int)
    np.add.at(counts, (i, j), 1)
    for row, column in np.argwhere(counts != 1)[:1].tolist():
        pair = f"({firsts[row][:40]}, {seconds[column][:40]})"
        raise ValueError(
            f"the lines from {line} on list cells, but have {pair} {counts[row, column]} times and not once"
        )
    order = np.lexsort((j, i))
    payoffs = numbers[order, start + 2 :].T.reshape(-1, *counts.shape)
    if np.isfinite(paired).any():
        if len(payoffs) > 1:
            raise ValueError(f"the lines from {line} on list cells, but have more than two payoffs for one")
        payoffs = np.stack([payoffs[0], paired[order, -1].reshape(counts.shape)])
    cells = np.array([" ".join(rows[at][start + 2 :]) for at in order], object).reshape(counts.shape)
    labels = [*map(str, firsts)], [*map(str, seconds)]
    grid = Grid(
        payoffs, cells, labels, ([f"row {own!r}" for own in labels[0]], [f"column {own!r}" for own in labels[1]])
    )
    swapped = len(names) > 2 and re.match("(?i)col|j$", names[0]) and re.match("(?i)row|i$", names[1])
    return grid.turned() if swapped else grid


def with_both_players(grid: Grid, layout: str | None) -> Grid:
    """Two columns side by side hold a pair, or the second player's matrix stands below the first's."""
    for name, (count, parts) in {
        "pairs": (grid.cells.shape[1], (np.s_[:, ::2], np.s_[:, 1::2])),
        "blocks": (half := len(grid.cells), (np.s_[: half // 2, :], np.s_[half // 2 :, :])),
    }.items():
        fits, (first, second) = len(grid.payoffs) == 1 and count % 2 == 0, (grid.payoffs[0][own] for own in parts)
        if layout == name and not fits:
            raise ValueError(f"--layout {name} needs plain numbers, and as many for the one player as for the other")
        if layout == name:
            labels, places = (tuple(own[side][parts[0][side]] for side in (0, 1)) for own in grid[2:])
            return Grid(np.stack([first, second]), grid.cells[parts[0]], labels, places)  # type: ignore[arg-type]
        if layout is None and fits and first.size > 3 and len(np.unique(first)) > 2:
            symmetric = np.array_equal(first, second.T) and not np.array_equal(first, second)
            if symmetric or not np.ptp(first + second):
                raise ValueError(
                    f"the numbers may be both players' payoffs; give --layout {name} if so, or else --layout matrix"
                )
    return grid


def without_margins(grid: Grid, choice: str | None) -> Grid:
    """A last row or column that sums up the others is no move. `choice` is "keep" or "drop", if the user has said."""
    if choice == "keep":
        return grid
    shape = grid.cells.shape
    grid = _without_odds(_without_odds(grid, choice).turned(), choice).turned()
    for _ in range(2):  # A total can come first too.
        if (
            len(grid.cells) > 2
            and "sum" in totals.kinds_named(grid.labels[0][0])
            and _kind(turned := grid.rows(slice(None, None, -1)), None)
        ):
            calls.warn(f"{_last(turned)} is the sum of the others, and was left out; --totals keep reads it as a move")
            grid = grid.rows(slice(1, None))
        grid = grid.turned()
    while margins := _margins(grid, choice):
        for side, kind in margins.items():
            own = grid.turned() if side else grid
            if choice is None:
                calls.warn(
                    f"{_last(own)} is the {kind} of the others, and was left out; --totals keep reads it as a move"
                )
            grid = own.rows(slice(-1)).turned() if side else own.rows(slice(-1))
    if choice and grid.cells.shape == shape:
        calls.warn("no last row or column sums up the others, so --totals drop left out nothing")
    return grid


def _without_odds(grid: Grid, choice: str | None) -> Grid:
    """A table of decisions gives the probability of each column in its first or last row, which is no move."""
    for way in (1, -1) if len(grid.cells) > 2 else ():
        own = grid.rows(slice(None, None, way))
        odds = own.payoffs[0, -1][np.isfinite(own.payoffs[0, -1])]
        is_named = bool(_PROBABILITY.match(own.labels[0][-1]))
        # A move's payoffs may add up to 1 too, but are then seldom the only fractions.
        stand_out = np.all(odds % 1) and not np.any(own.payoffs[:, :-1] % 1 > 0) and is_unlike(own.labels[0])
        add_up = np.isclose(odds.sum(), [1, 100 if is_named else 1], 0.011).any()
        if len(odds) > 1 and odds.min() >= 0 and add_up and (is_named or stand_out):
            if choice is None:
                raise ValueError(f"{_last(own)} may hold the probabilities of the others' cells; {_READINGS}")
            return own.rows(slice(-1)).rows(slice(None, None, way))
    return grid


def _last(grid: Grid) -> str:
    return grid.places[0][-1] + (f" ({grid.labels[0][-1][:40]!r})" if grid.labels[0][-1] else "")


def _margins(grid: Grid, choice: str | None) -> dict[int, str]:
    """What the last row (0) and the last column (1) are of the others, as far as that is beyond doubt."""
    sides = grid, grid.turned()
    named = [bool(totals.kinds_named(own.labels[0][-1])) for own in sides]
    alone = [_kind(own, None) for own in sides]
    # Where there are both, the corner can hold anything.
    beside = [_kind(own, -1) for own in sides]
    unlike = [is_unlike(own.labels[0]) for own in sides]
    if all(beside) and (choice or any(named) or (all(unlike) and not np.isfinite(grid.payoffs[0, -1, -1]))):
        return dict(enumerate(beside))
    if found := {side: kind for side, kind in enumerate(alone) if kind and (choice or named[side])}:
        return found
    if choice and any(named):
        return {side: "total" for side, own in enumerate(named) if own and len(sides[side].cells) > 2}
    for own, kind, odd in zip(sides, beside if all(beside) else alone, unlike, strict=True):
        # Where every label is a word of its own, the last one tells nothing, and small payoffs add up by chance.
        chance = 0 if _has_a_pattern(own.labels[0][:-1]) else _chance(grid, own.cells.shape[1], all(beside))
        is_large = min(own.cells.shape) > 2 and (own.cells.size >= 12 or all(beside))
        if (kind and odd and chance < 0.01) or (kind == "sum" and is_large):
            raise ValueError(f"{_last(own)} is the {kind} of the others; {_READINGS}")
        if {"sum", "mean"} & {*totals.kinds_named(own.labels[0][-1])} and len(own.cells) > 2:
            raise ValueError(f"{_last(own)} is called a total, but is none; {_READINGS}")
    return {}


def _chance(grid: Grid, cells: int, twice: bool) -> float:
    """That a row of so many cells has given values, or both a row and a column."""
    values = grid.payoffs[np.isfinite(grid.payoffs)]
    levels = np.ptp(values) / np.diff(np.unique(values), append=np.inf).min() + 1
    return float(levels ** -float(sum(grid.cells.shape) - 2 if twice else cells))


def _kind(grid: Grid, end: int | None) -> str:
    values, (*labels, label) = np.hstack([*grid.payoffs[:, :, :end]]), grid.labels[0]
    # Chance would make too many a total.
    copied = (values[-1] == values[:-1]).all(1).any() and np.isfinite(grid.payoffs[0, -1, -1])
    if values.shape[1] < 2 and label.casefold() in ("min", "max", "best", "worst"):
        return ""
    if not totals.kinds_named(label) and (values.shape[1] < 2 or copied):
        return ""
    moves = [not totals.kinds_named(own) for own in labels]  # Other margins do not count, such as a mean above a total.
    return totals.summary_kind(values[-1], values[:-1][moves], label)


def is_unlike(labels: list[str]) -> bool:
    """Whether the last is a word of its own, and does not go on with a pattern such as A, B, C or s1, s2, s3."""
    *stems, last = _stems(labels)
    return (bool(last) and last not in stems) or (not labels[-1] and all(labels[:-1]) and len(labels) > 2)


def _has_a_pattern(labels: list[str]) -> bool:
    return len({*_stems(labels)}) == 1


def _stems(labels: list[str]) -> list[str]:
    return [re.sub(r"\d+|\b[A-Za-z]\b", "", own).strip() for own in labels]
