"""Finds a matrix and its labels among the cells of a text table. Every row counts, so none is dropped in doubt."""

import collections
import itertools
import re

import numpy as np

from jaxsim.readers.grids import Grid, listed_cells
from jaxsim.readers.matrix_labels import (
    column_labels,
    first_column_is_labels,
    header_of,
    is_header_of_pandas,
    is_numbered_header,
    refuse_possible_labels,
    with_whole_labels,
    without_players,
    without_remarks,
)
from jaxsim.readers.matrix_rows import TITLE, Row, above_and_body, rows_of
from jaxsim.readers.options import Options


def parse_matrix(text: str, options: Options, labels: bool | str, layout: str | None) -> Grid:
    """With `labels`, the first row and column are labels even if they are numbers; with "none", neither is."""
    rows, spaced = rows_of(text, options)
    if options.header is None:
        above, body = above_and_body(rows, options.footer is None)
    else:
        above, body = ([row for row in rows if (row.line > options.header) == side] for side in (False, True))
    if not body:
        raise ValueError("it holds labels, but no payoffs")
    header = header_of(above, body)
    if layout == "cells" or (layout is None and labels is False):
        # pandas writes ",,0" above a stacked table.
        listed = body[1:] if len(body) > 1 and body[0].cells == ["", "", "0"] else body
        values = [np.stack(row[2:]) for row in listed]  # type: ignore[arg-type]
        if (cells := listed_cells(header, [row.cells for row in listed], values, listed[0].line, layout)) is not None:
            return cells
    if layout == "blocks":  # The second matrix may have a title and a header too.
        body = [row for row in body if row.holds_payoffs() and not TITLE.fullmatch(" ".join(row.cells))]
    if not spaced:
        header, body = without_remarks(*without_players(header, body))
    named = 2 * sum(row.is_word(0) for row in body) > len(body)
    headed = len(header) > 1 and len(body[-1].cells) - len(header) in (0, 1) and above[-1].line + 1 == body[0].line
    labelled = labels is True
    if options.header is None and labels != "none" and (not headed or not body[0].cells[0]):
        if labelled or (len(body) > 1 and is_numbered_header(body[0], body[1:], spaced)):
            header, body, labelled = body[0].cells, body[1:], True
        elif not header and not named and is_header_of_pandas(body):
            header, body = body[0].cells, body[1:]
    if not body:
        raise ValueError("it holds labels, but no payoffs")
    if named and spaced:
        body = with_whole_labels(body)
    width = collections.Counter(len(row.cells) for row in body).most_common(1)[0][0]
    indented = spaced and headed and text.split("\n", body[0].line)[body[0].line - 2].startswith("  ")
    skip = int(labels != "none" and (named or labelled or first_column_is_labels(header, body, width, indented)))
    if width == skip:
        raise ValueError("it holds labels, but no payoffs")
    if (
        skip
        and not named
        and labels is not True
        and header[0]
        and (odd := next((row for row in body if row.is_word(0)), None))
    ):
        raise ValueError(
            f"line {odd.line} begins with a word, where the others have a number; if a second matrix follows, "
            "give --layout blocks"
        )
    if labels is False:
        refuse_possible_labels(body, header, skip, options)
    if layout is None:
        _refuse_two_matrices(text, body)
        _refuse_possible_pairs(body, skip)
    names = [name for name in header[1 - (len(header) < width) :] if name] if skip else header
    adjacent = options.header is None and bool(above) and above[-1].line + 1 == body[0].line
    if adjacent and len(header) == 1 == width - 1 and not options.decimal and re.search(r"(?m)^-?\d+,\d+$", text):
        raise ValueError("one name stands above two columns; give --decimal , if they are one, or else --decimal .")
    in_turns = len(names) == width - skip and len({*names[::2]}) == len({*names[1::2]}) == 1 < len({*names})
    if layout == "pairs":
        named_twice = len(names) == width - skip and not in_turns
        once = [own for name in names for own in (name, name)] if 2 * len(names) == width - skip else []
        return _grid(body, names if named_twice else once or [""] * (width - skip), skip, width)
    if layout is None and adjacent and (2 * len(names) == width - skip or in_turns) and width - skip > 2:
        raise ValueError(
            f"{len({*names})} names stand above {width - skip} columns of payoffs; give --layout pairs if each two "
            "hold a pair, or else --layout matrix"
        )
    return _grid(body, column_labels(header, body[0].line, width, skip, spaced), skip, width)


def _grid(body: list[Row], columns: list[str], skip: int, width: int) -> Grid:
    for row in body:
        # A margin may leave its corner empty.
        if len(row.cells) != width and not (skip and row is body[-1] and len(row.cells) == width - 1 > 2):
            other = next(own.line for own in body if len(own.cells) == width)
            counts = f"line {row.line} has {len(row.cells) - skip} payoffs, and line {other} has {width - skip}"
            raise ValueError(f"the rows are ragged, or a payoff is missing: {counts}")
    cells = np.array([[*row.cells, ""][skip:width] for row in body], object)
    payoffs = np.array([[np.append(own, np.nan)[skip:width] for own in row[2:]] for row in body]).swapaxes(0, 1)  # type: ignore[call-overload]
    places = [f"line {row.line}" for row in body], [f"column {at + 1}" for at in range(skip, width)]
    labels = [row.cells[0] * skip for row in body], columns
    return Grid(payoffs if np.isfinite(payoffs[1]).any() else payoffs[:1], cells, labels, places)


def _refuse_possible_pairs(body: list[Row], skip: int) -> None:
    fractions = [re.fullmatch(r"-?(\d+)/(\d+)", cell) for row in body[:20] for cell in row.cells[skip:]]
    if all(fractions) and any(own and own[2] in ("1", own[1]) for own in fractions):
        raise ValueError(
            f"from line {body[0].line} on, the cells may be fractions or pairs of payoffs; give --layout matrix for "
            "fractions, or write pairs as (3, 0)"
        )


def _refuse_two_matrices(text: str, body: list[Row]) -> None:
    """A blank line with rows on both sides may part two matrices, and so may a comment in the very middle."""
    lines, half = text.split("\n"), len(body) // 2
    gaps = [
        place
        for place, (row, after) in enumerate(itertools.pairwise(body), 1)
        if after.line > row.line + 1 and (not lines[row.line].strip(" \t,;") or place == half == len(body) - half)
    ]
    if len(gaps) < len(body) - 1 and (inner := [place for place in gaps if 1 < place < len(body) - 1]):
        second = next((row.line for row in body[inner[0] :] if row.holds_payoffs()), body[-1].line)
        raise ValueError(
            f"there is a blank line or a comment before line {body[inner[0]].line}; --layout matrix reads all rows as "
            f"one matrix, --layout blocks one for each player, and --footer {len(body) - inner[0]} the first alone, "
            f"as --header {second - 1} does the second"
        )
