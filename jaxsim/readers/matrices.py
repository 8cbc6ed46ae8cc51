"""Finds a matrix and its labels among the cells of a text table. Every row counts, so none is dropped in doubt."""

import collections
import itertools
import re
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxsim import calls
from jaxsim.models.matrix.game import MAX_MOVES, MAX_PAYOFFS
from jaxsim.readers.cells import MISSING, ONE_COLUMN, decimal_mark, is_comment, split_rows, to_fractions
from jaxsim.readers.sheets import Table

_CORNER_WORD = r"strateg(y|ies)|(row|move|player|action|option|name|label|payoff)s?|index|id"
_CORNER = re.compile(
    rf".*\\.*|.*[^\W\d] ?/ ?[^\W\d].*|({_CORNER_WORD})([ _]({_CORNER_WORD}))?|player ?\w|unnamed.*", re.I
)
_SUMMARY = re.compile(r"((grand|row|col\w*) )?(totals?|sum|mean|average|min(imum)?|max(imum)?):?", re.I)
_NUMERAL = re.compile(r"[-+–(\[$€£]*[.,]?\d.*")


class _Row(NamedTuple):
    line: int
    cells: list[str]
    values: Float[np.ndarray, " cells"]

    def is_word(self, place: int) -> bool:
        return bool(np.isnan(self.values[place])) and not MISSING.fullmatch(self.cells[place])

    def holds_payoffs(self) -> bool:
        """Whether it has a number, or nothing but gaps where numbers would be."""
        gaps = len(self.cells) > 1 and all(MISSING.fullmatch(cell) for cell in self.cells[1:])
        return gaps or bool(np.isfinite(self.values).any())


def parse_matrix(
    text: str, decimal: str | None, labelled: bool
) -> tuple[Float[np.ndarray, "rows columns"], list[str], list[str]]:
    """The matrix, and the labels of its rows and columns, which can be empty.

    With `labelled`, the first row and column are labels even if they are numbers.
    """
    rows, spaced = _rows(text, decimal)
    above, body = _split(rows)
    header = above[-1].cells if above else []
    named = 2 * sum(row.is_word(0) for row in body) > len(body)
    headed = len(header) > 1 and len(body[-1].cells) - len(header) in (0, 1) and above[-1].line + 1 == body[0].line
    if (not headed or not body[0].cells[0]) and (
        labelled or (len(body) > 1 and _is_numbered_header(body[0], body[1:], spaced))
    ):
        if not labelled and named and re.fullmatch(r"[^\\\d][^\\]*", body[0].cells[0]):
            calls.warn(f"line {body[0].line} was read as labels of the columns, not as payoffs")
        header, body, labelled = body[0].cells, body[1:], True
    if not body:
        raise ValueError("it holds labels, but no payoffs")
    if named and spaced:
        body = _with_whole_labels(body)
    width = collections.Counter(len(row.cells) for row in body).most_common(1)[0][0]
    if header and not spaced and len(header) > width and len(header) > 1 and not header[0]:
        raise ValueError(f"line {body[0].line} has {width} cells, where the header has {len(header)}")
    skip = int(named or labelled or _first_column_is_labels(header, body, width))
    for row in body:
        if len(row.cells) != width:
            found, usual = len(row.cells) - skip, width - skip
            other = next(own.line for own in body if len(own.cells) == width)
            counts = f"line {row.line} has {found} payoffs, and line {other} has {usual}"
            raise ValueError(f"the rows are ragged, or a payoff is missing: {counts}")
    lines, cells = np.array([row.line for row in body]), np.array([row.cells for row in body], object)
    table = Table(np.array([row.values for row in body]), cells, lines)
    if width == skip:
        raise ValueError("it holds labels, but no payoffs")
    payoff = table.require(slice(None), slice(skip, None))
    _warn_of_doubts(text, body, header, skip)
    columns = header[skip - width :] if width - skip <= len(header) <= width else [""] * (width - skip)
    return payoff, cells[:, 0].tolist() if skip else [""] * len(body), columns


def _rows(text: str, decimal: str | None) -> tuple[list[_Row], bool]:
    """The rows without comments, rules and empty margins, and whether spaces divide them."""
    _refuse_oversized(text)
    lines, cells, delimiter = split_rows(text, decimal)
    if delimiter == ONE_COLUMN and decimal is None:
        lines, cells, delimiter = split_rows(text, ".")
    if delimiter == " " and (aligned := _aligned(text, decimal)):
        lines, cells, delimiter = aligned
    numbered = list(zip(lines, cells, strict=True))
    kept = [(line, row) for line, row in numbered if not is_comment(row[0]) and not _is_rule(row, delimiter)]
    for line, row in numbered if kept else ():
        if is_comment(row[0]) and len(row) == len(kept[-1][1]) > 1 and all(map(_NUMERAL.fullmatch, row[1:])):
            calls.warn(f"line {line} looks like a row, but begins as a comment, and was left out")
    margin = min((next(place for place, cell in enumerate([*row, "x"]) if cell) for _, row in kept), default=0)
    kept = [(line, _trimmed(row[margin:])) for line, row in kept if any(row)]
    mark = decimal or decimal_mark([row for _, row in kept[:200]], delimiter)
    values = to_fractions([cell for _, row in kept for cell in row], mark)
    parts = np.split(values, np.cumsum([len(row) for _, row in kept]))
    return [_Row(line, row, part) for (line, row), part in zip(kept, parts, strict=False)], delimiter == " "


def _is_rule(cells: list[str], delimiter: str) -> bool:
    """A line of dashes. Short ones count only in Markdown, since elsewhere they stand for missing payoffs."""
    if delimiter == "|":
        return bool(re.fullmatch(r"[-=:+\s]+", "".join(cells)))
    return bool(re.fullmatch(r"[-=:+\s]*[-=]{3}[-=:+\s]*", "".join(cells[:2])))


def _refuse_oversized(text: str) -> None:
    """A rough count, which is quick where reading every cell would not be."""
    lines = [line for line in text.splitlines() if line.strip(" \t,;")]
    middle = lines[len(lines) // 2] if lines else ""
    columns = max(
        len(middle.split()),
        *(middle.count(mark) for mark in ";\t"),
        0 if ";" in middle or " " in middle else middle.count(",") + 1,
    )
    if max(len(lines), columns) > 1.1 * MAX_MOVES or len(lines) * columns > 1.1 * MAX_PAYOFFS:
        size = f"about {len(lines)} × {columns}"
        raise ValueError(
            f"a game of {size} is past the limit of {MAX_MOVES:,} moves a side and {MAX_PAYOFFS:,} payoffs"
        )


def _aligned(text: str, decimal: str | None) -> tuple[list[int], list[list[str]], str] | None:
    """The cells between wide gaps, if that keeps labels with spaces whole and cuts every two numbers apart."""
    if not re.search(r"[^\W\d_] \S", text):
        return None
    lines, rows, delimiter = split_rows(re.sub(r"(?<=\S) {2,}(?=\S)", "\t", text), decimal)
    joined = any(re.search(r"\d [-+]?[\d.]", cell) for row in rows if len(row) > 1 for cell in row)
    return (lines, rows, " ") if delimiter == "\t" and not joined and len(rows[-1]) > 1 else None


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max(place for place, cell in enumerate(cells) if cell) + 1]


def _split(rows: list[_Row]) -> tuple[list[_Row], list[_Row]]:
    """The titles and the header, and the rows of payoffs. Remarks may follow after a blank line."""
    data = [place for place, row in enumerate(rows) if row.holds_payoffs()]
    if not data:
        odd = next((row for row in rows if any(map(_NUMERAL.fullmatch, row.cells[1:]))), None)
        example = f"; line {odd.line} has {odd.cells[-1][:40]!r}, and a cell takes one number" if odd else ""
        raise ValueError("it holds no numbers" + example)
    typical = rows[data[(len(data) + 1) // 2 if len(data) > 1 else 0]]

    def is_title(place: int) -> bool:
        """Such as "Game 7": it begins with a word, has another length, and stands apart or is unlike the rows."""
        row, after = rows[place], rows[place + 1]
        apart = after.line > row.line + 1 or not after.holds_payoffs() or not typical.is_word(0)
        few = np.isfinite(row.values).sum() < np.isfinite(typical.values).sum() - 1 or len(row.cells) != len(
            typical.cells
        )
        return row.is_word(0) and few and apart

    first, last = next((place for place in data[:-1] if not is_title(place)), data[-1]), data[-1]
    if first and all(map(_NUMERAL.fullmatch, rows[first - 1].cells)) and len(rows[first - 1].cells) > 1:
        first -= 1  # Such as "5%, 10%": more likely payoffs that cannot be read than a header.
    # Below a header with an empty corner there are no more titles, only rows that lack payoffs.
    cornered = [
        place for place, row in enumerate(rows[:first]) if not row.cells[0] and len(row.cells) == len(typical.cells)
    ]
    first = cornered[-1] + 1 if cornered and rows[first].cells[0] else first
    footer = last + 1 < len(rows) and rows[last + 1].line > rows[last].line + 1 and rows[last + 1].is_word(0)
    return rows[:first], rows[first : last + 1 if footer else None]


def _counts(values: np.ndarray) -> bool:
    return len(values) > 0 and values[0] in (0, 1) and np.array_equal(values, values[0] + np.arange(len(values)))


def _is_numbered_header(top: _Row, rest: list[_Row], spaced: bool) -> bool:
    """Whether the first row labels the columns with numbers, as pandas does, rather than lacking its first payoff."""
    names, firsts = all(row.is_word(0) for row in rest), np.array([row.values[0] for row in rest])
    if len(top.cells) == len(rest[0].cells) - 1 and np.isfinite(top.values[0]):
        return names or (spaced and _counts(top.values) and _counts(firsts) and top.values[0] == firsts[0])
    if names or np.isfinite(top.values[0]):
        corner = bool(_CORNER.fullmatch(top.cells[0])) and not _CORNER.fullmatch(rest[0].cells[0])
        plain = _counts(top.values[1:]) or bool(re.search(r"(?i)\\|strateg|payoff|unnamed", top.cells[0]))
        return names and (not top.cells[0] or (corner and plain))
    alike = np.array_equal(top.values[1:], firsts) or (_counts(top.values[1:]) and _counts(firsts))
    return (alike and len(firsts) > 1 and not re.fullmatch(r"(?i)n/?a|[+-]?(nan|inf.*)", top.cells[0])) or bool(
        _CORNER.fullmatch(top.cells[0])
    )


def _with_whole_labels(body: list[_Row]) -> list[_Row]:
    """Join the words of labels such as "go left", and the number in "Row 1" if the words alone are all alike."""
    starts = [next((place for place in range(len(row.cells)) if not row.is_word(place)), 1) or 1 for row in body]
    if len({len(row.cells) - start for row, start in zip(body, starts, strict=True)}) > 1:
        starts = [1] * len(body)
    alike = len({tuple(row.cells[:start]) for row, start in zip(body, starts, strict=True)}) == 1
    if len(body) > 1 and alike and _counts(np.array([row.values[starts[0] :][:1].sum() for row in body])):
        starts = [start + 1 for start in starts]
    return [
        _Row(row.line, [" ".join(row.cells[:start]), *row.cells[start:]], np.append(np.nan, row.values[start:]))
        for row, start in zip(body, starts, strict=True)
    ]


def _first_column_is_labels(header: list[str], body: list[_Row], width: int) -> bool:
    """Whether the header marks a first column of numbers as labels: by an empty corner, its name, or its absence."""
    if len(header) == width and width > 1:
        return not header[0] or (bool(_CORNER.fullmatch(header[0])) and not _CORNER.fullmatch(header[1]))
    return len(header) == width - 1 > 1 and len(body) > 1 and _counts(np.array([row.values[0] for row in body]))


def _warn_of_doubts(text: str, body: list[_Row], header: list[str], skip: int) -> None:
    lines, doubts = re.split(r"\r+\n|\r|\n", text), []
    gaps = [
        after.line
        for row, after in itertools.pairwise(body)
        if after.line > row.line + 1 and not lines[row.line].strip(" \t,;")
    ]
    if 0 < len(gaps) < len(body) - 1:
        doubts.append(f"there is a blank line before line {gaps[0]}, but all rows were read as one matrix")
    if not skip and header and len(body) > 1 and len(header) > 2 and _counts(np.array([row.values[0] for row in body])):
        doubts.append("the first column counts, but was read as payoffs; give --labels if it labels the rows")
    if skip and not header and len(body[0].cells) > 2 and _counts(body[0].values[1:]):
        doubts.append("the first row counts, but was read as payoffs; give --labels if it labels the columns")
    for label in [body[-1].cells[0], *header[-1:]]:
        if _SUMMARY.fullmatch(label) and len(body) > 2:
            doubts.append(f"{label!r} was read as a move; if it sums up the others, remove it")
    pairs = [re.fullmatch(r"(-?\d+),(\d+)", cell) for row in body[:20] for cell in row.cells[skip:]]
    if len(pairs) > 3 and all(pairs) and len({int(pair[1]) + int(pair[2]) for pair in pairs if pair}) == 1:
        doubts.append("the commas were read as decimal marks; if they part two payoffs, keep only the row player's")
    for doubt in doubts:
        calls.warn(doubt)
