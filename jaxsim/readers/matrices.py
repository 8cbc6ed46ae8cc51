"""Finds a matrix and its labels among the cells of a text table. Every row counts, so none is dropped in doubt."""

import collections
import itertools
import re
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxsim import calls
from jaxsim.payoffs import require_playable
from jaxsim.readers.cells import ONE_COLUMN, Rows, is_comment, separator_of, split_rows
from jaxsim.readers.grids import Grid, is_unlike, listed_cells
from jaxsim.readers.numbers import MISSING, decimal_mark, to_fractions
from jaxsim.readers.options import Options
from jaxsim.readers.pairs import joined_pairs, pair_values

_CORNER_WORD = r"strateg(y|ies)|(row|move|player|action|option|name|label|payoff)s?|index|id"
_CORNER = re.compile(
    rf".*\\.*|.*[^\W\d] ?/ ?[^\W\d].*|({_CORNER_WORD})([ _]({_CORNER_WORD}))?|player ?\w|unnamed.*", re.I
)
_TITLE = re.compile(r"(?i)(?:game|table|example|exercise|problem|player|matrix) [\d.]+:?")
_NUMERAL = re.compile(r"[-+–(\[$€£]*[.,]?\d.*")


class _Row(NamedTuple):
    line: int
    cells: list[str]
    values: Float[np.ndarray, " cells"]
    seconds: Float[np.ndarray, " cells"]
    """The column player's payoff, in each cell that holds a pair."""

    def is_word(self, place: int) -> bool:
        return bool(np.isnan(self.values[place])) and not MISSING.fullmatch(self.cells[place])

    def holds_payoffs(self) -> bool:
        """Whether it has a number, or nothing but gaps where numbers would be."""
        gaps = len(self.cells) > 1 and self.cells[0] and all(MISSING.fullmatch(cell) for cell in self.cells[1:])
        return bool(gaps or np.isfinite(self.values).any())

    def relabelled(self, label: str, start: int) -> "_Row":
        """With this label in place of its first cells."""
        return _Row(self.line, [label, *self.cells[start:]], *(np.append(np.nan, own[start:]) for own in self[2:]))  # type: ignore[index]


def parse_matrix(text: str, options: Options, labels: bool | str, layout: str | None) -> Grid:
    """With `labels`, the first row and column are labels even if they are numbers; with "none", neither is."""
    rows, spaced = _rows(text, options)
    if options.header is None:
        above, body = _split(rows, options.footer is None)
    else:
        above, body = ([row for row in rows if (row.line > options.header) == side] for side in (False, True))
    if not body:
        raise ValueError("it holds labels, but no payoffs")
    header = _header(above, body)
    if layout == "cells" or (layout is None and labels is False):
        # pandas writes ",,0" above a stacked table.
        listed = body[1:] if len(body) > 1 and body[0].cells == ["", "", "0"] else body
        values = [np.stack(row[2:]) for row in listed]  # type: ignore[arg-type]
        if (cells := listed_cells(header, [row.cells for row in listed], values, listed[0].line, layout)) is not None:
            return cells
    if layout == "blocks":  # The second matrix may have a title and a header too.
        body = [row for row in body if row.holds_payoffs() and not _TITLE.fullmatch(" ".join(row.cells))]
    if not spaced:
        header, body = _without_remarks(*_without_players(header, body))
    named = 2 * sum(row.is_word(0) for row in body) > len(body)
    headed = len(header) > 1 and len(body[-1].cells) - len(header) in (0, 1) and above[-1].line + 1 == body[0].line
    labelled = labels is True
    if options.header is None and labels != "none" and (not headed or not body[0].cells[0]):
        if labelled or (len(body) > 1 and _is_numbered_header(body[0], body[1:], spaced)):
            header, body, labelled = body[0].cells, body[1:], True
        elif not header and not named and _is_header_of_pandas(body):
            header, body = body[0].cells, body[1:]
    if not body:
        raise ValueError("it holds labels, but no payoffs")
    if named and spaced:
        body = _with_whole_labels(body)
    width = collections.Counter(len(row.cells) for row in body).most_common(1)[0][0]
    indented = spaced and headed and text.split("\n", body[0].line)[body[0].line - 2].startswith("  ")
    skip = int(labels != "none" and (named or labelled or _first_column_is_labels(header, body, width, indented)))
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
        _refuse_possible_labels(body, header, skip, options)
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
    return _grid(body, _column_labels(header, body[0].line, width, skip, spaced), skip, width)


def _grid(body: list[_Row], columns: list[str], skip: int, width: int) -> Grid:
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


def _rows(text: str, options: Options) -> tuple[list[_Row], bool]:
    """The rows without comments, rules and empty margins, and whether spaces divide them."""
    _refuse_oversized(text)
    text, decimal = joined_pairs(_plainly_parted(text)), options.decimal
    separator = options.separator or separator_of(text, decimal)
    alone = separator == ONE_COLUMN and not re.search(r"(?m)^-0,|,0\d", text)
    if options.separator is None and (alone or decimal == ".") and decimal != ",":
        spaced = separator_of(text, ",") == " " and decimal == "."
        separator = " " if spaced else separator_of(text, ".")
    if separator not in (" ", ONE_COLUMN):  # As in "up: 3, -1".
        text = re.sub(rf"(?m)^([^\W\d][^:\n{re.escape(separator)}]*): +(?=[-\d])", lambda own: own[1] + separator, text)
    lines, cells = (separator == " " and _aligned(text)) or split_rows(text, separator)
    numbered = list(zip(lines, cells, strict=True))
    # Among labelled rows, one such as "#1" has a label and is no comment.
    is_labelled = any(re.match(r"[^\W\d]|$", row[0]) for row in cells)
    kept = [
        (line, row)
        for line, row in numbered
        if (
            not is_comment(row[0])
            or (is_labelled and len(row) == len(cells[-1]) > 1 and re.fullmatch(r"#(\d.*)?", row[0]))
        )
        and not _is_rule(row, separator)
    ]
    margin = min((next(place for place, cell in enumerate([*row, "x"]) if cell) for _, row in kept), default=0)
    if (
        options.footer is None
        and len(kept) > 1
        and re.match(r"(?i)(?:source|quelle|notes?):|\*+ ", " ".join(kept[-1][1]))
    ):
        kept.pop()
    kept = [(line, _trimmed(row[margin:])) for line, row in kept if any(row)][: -(options.footer or 0) or None]
    flat = [cell for _, row in kept for cell in row]
    inner = [cell for _, row in kept[1:200] for cell in row[1:]]
    if (both := pair_values(kept, decimal, separator)) is None:
        both = np.stack(
            [to_fractions(flat, decimal or decimal_mark(kept[:200], separator), inner), np.full(len(flat), np.nan)]
        )
    parts = np.split(both, np.cumsum([len(row) for _, row in kept]), axis=1)
    return [_Row(line, row, *part) for (line, row), part in zip(kept, parts, strict=False)], separator == " "


def _plainly_parted(text: str) -> str:
    """Without MATLAB's semicolons between or after the rows."""
    row = r"-?[\d./]+(?:(?:, *| +)-?[\d./]+)+"
    if re.search(r"(?m); *$", text[:10_000]) and not re.search(r"; *[^\s;]", text):
        return re.sub(r"(?m)(?<=[^;\s]) *; *$", "", text) if re.search(r"\d,-|, \d|,\d+,|\d +-?\d", text) else text
    alone = len(text) < 10_000 and re.fullmatch(rf"\s*(?:{row} *; *)+{row}[\s;]*", text)
    return text.replace(";", "\n") if alone and re.search(r"\d,-|, -?\d|,\d+,|\d +-?\d", text) else text


def _is_rule(cells: list[str], separator: str) -> bool:
    """A line of dashes. Short ones count only in Markdown, since elsewhere they stand for missing payoffs."""
    if separator == "|":
        return bool(re.fullmatch(r"[-=:+\s]+", "".join(cells)))
    return bool(re.fullmatch(r"[-=:+\s]*[-=]{3}[-=:+\s]*", "".join(cells[:2])))


def _refuse_oversized(text: str) -> None:
    """A rough count, which is quick where reading every cell would not be."""
    middle = text[text.rfind("\n", 0, len(text) // 2) + 1 :][: 2**24].lstrip("\n").partition("\n")[0]
    commas = 0 if ";" in middle or " " in middle else middle.count(",") + 1
    columns = max(len(middle.split()), *(middle.count(mark) for mark in ";\t"), commas)
    lines = sum(1 for _ in itertools.islice(re.finditer(r"(?m)^[ \t,;]*[^\s,;]", text), 10**6))
    if not (3 <= columns <= 5 and lines < 10**6):  # It may list the cells.
        require_playable(lines, columns, 1.1)


def _aligned(text: str) -> tuple[list[int], Rows] | None:
    """The cells between wide gaps, if that keeps labels with spaces whole and cuts every two numbers apart."""
    if not re.search(r"[^\W\d_] \S", text):
        return None
    lines, rows = split_rows(re.sub(r"(?<=\S) {2,}(?=\S)", "\t", text), "\t")
    joined = any(re.search(r"\d [-+]?[\d.]| -[\d.]+$", cell) for row in rows if len(row) > 1 for cell in row)
    return (
        (lines, rows)
        if not joined and len(rows[-1]) > 1 and 2 * sum(len(row) > 1 for row in rows) > len(rows)
        else None
    )


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max(place for place, cell in enumerate(cells) if cell) + 1]


def _split(rows: list[_Row], footer: bool) -> tuple[list[_Row], list[_Row]]:
    """The titles and the header, and the rows of payoffs. Remarks may follow after a blank line."""
    data = [place for place, row in enumerate(rows) if row.holds_payoffs()]
    if not data:
        odd = next((row for row in rows if any(map(_NUMERAL.fullmatch, row.cells[1:]))), None)
        example = f"; line {odd.line} has {odd.cells[-1][:40]!r}, and a cell takes a number or a pair" if odd else ""
        raise ValueError("it holds no numbers" + example)
    typical = rows[data[(len(data) + 1) // 2 if len(data) > 1 else 0]]

    def is_title(place: int) -> bool:
        """Such as "Game 7": it begins with a word, has another length, and stands apart or is unlike the rows."""
        row, after = rows[place], rows[place + 1]
        apart = after.line > row.line + 1 or not after.holds_payoffs() or not typical.is_word(0)
        few = np.isfinite(row.values).sum() < np.isfinite(typical.values).sum() - 1 or len(row.cells) != len(
            typical.cells
        )
        return row.is_word(0) and (few or bool(_TITLE.fullmatch(" ".join(row.cells)))) and apart

    first, last = next((place for place in data[:-1] if not is_title(place)), data[-1]), data[-1]
    if first and all(map(_NUMERAL.fullmatch, rows[first - 1].cells)) and len(rows[first - 1].cells) > 1:
        first -= 1  # Such as "5%, 10%": more likely payoffs that cannot be read than a header.
    # Below a header with an empty corner there are no more titles, only rows that lack payoffs.
    cornered = [
        place for place, row in enumerate(rows[:first]) if not row.cells[0] and len(row.cells) == len(typical.cells)
    ]
    first = cornered[-1] + 1 if cornered and rows[first].cells[0] else first
    footer = footer and last + 1 < len(rows) and rows[last + 1].line > rows[last].line + 1 and rows[last + 1].is_word(0)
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
    return [row.relabelled(" ".join(row.cells[:start]), start) for row, start in zip(body, starts, strict=True)]


def _first_column_is_labels(header: list[str], body: list[_Row], width: int, indented: bool) -> bool:
    """Whether the header marks a first column of numbers as labels: by an empty corner, its name, or its absence."""
    if len(header) == width and width > 1:
        return not header[0] or (bool(_CORNER.fullmatch(header[0])) and not _CORNER.fullmatch(header[1]))
    firsts = np.array([row.values[0] for row in body])
    return len(header) == width - 1 > 1 < len(body) and (_counts(firsts) or (indented and all(np.diff(firsts) > 0)))


def _header(above: list[_Row], body: list[_Row]) -> list[str]:
    """The last row above the payoffs, unless that gives one unit to all, or names the labels as pandas does."""
    if (
        len(above) > 1
        and (len(above[-1].cells) == 1 or len({*above[-1].cells[1:]}) == 1 < len(above[-1].cells[1:]))
        and above[-1].line == above[-2].line + 1
        and len(above[-2].cells) >= max(len(body[0].cells) - 1, 2)
    ):
        return above[-2].cells
    return above[-1].cells if above else []


def _without_players(header: list[str], body: list[_Row]) -> tuple[list[str], list[_Row]]:
    """A textbook puts the row player's name in a column of its own, before the labels."""
    twice = all(len(row.cells) > 2 and row.is_word(1) and np.isnan(row.values[0]) for row in body)
    if len(body) > 1 and twice and len({row.cells[0] for row in body} - {""}) <= 1:
        return header[1:], [row.relabelled(row.cells[1], 2) for row in body]
    return header, body


def _without_remarks(header: list[str], body: list[_Row]) -> tuple[list[str], list[_Row]]:
    """A last column of words labels the rows, unless the first does."""
    worded = all(
        len(row.cells) == len(header) > 2 and row.is_word(-1) and not _NUMERAL.fullmatch(row.cells[-1]) for row in body
    )
    if not worded or len(body) < 2 or not np.isfinite([row.values[1:-1] for row in body]).all():
        return header, body
    cut = [_Row(row.line, row.cells[:-1], row.values[:-1], row.seconds[:-1]) for row in body]
    named = all(row.is_word(0) for row in body)
    calls.warn(
        f"column {len(header)} holds words, and was taken for {'remarks' if named else 'labels'}, not for a move"
    )
    if named:
        return header[:-1], cut
    return ["", *header[:-1]], [own.relabelled(row.cells[-1], 0) for own, row in zip(cut, body, strict=True)]


def _is_header_of_pandas(body: list[_Row]) -> bool:
    """Whether the first row is the 0, 1, 2 that it writes above columns without names."""
    top, (rows, columns) = body[0], (len(body) - 1, len(body[0].cells))
    if top.cells != list(map(str, range(columns))) or min(rows, columns) < 2:
        return False
    if all("." in cell for row in body[1:] for cell in row.cells):
        return True
    if rows + 1 != columns:
        raise _header_or_payoffs(top.line)
    return False


def _header_or_payoffs(line: int, labels: str = "") -> ValueError:
    return ValueError(
        f"line {line} may label the columns, or hold payoffs; give {labels or f'--header {line}'} for the first, or "
        f"--header {line - 1} for the second"
    )


def _column_labels(header: list[str], line: int, width: int, skip: int, spaced: bool) -> list[str]:
    count = width - skip
    if len(header) > width and not spaced and (count < 2 and not header[0]):
        raise ValueError(f"line {line} has {width} cells, where the header has {len(header)}")
    if len(header) > width > 1 and not spaced and len(header) <= 2 * width:
        calls.warn(f"column {width + 1} ({header[width][:40]!r}) is empty, and was taken for no move")
        return header[skip:width]
    if skip and len(header) == count > 1 and not header[0]:  # Below its corner, the last column has no name.
        return [*header[1:], ""]
    return header[-count:] if count <= len(header) <= width else [""] * count


def _refuse_possible_labels(body: list[_Row], header: list[str], skip: int, options: Options) -> None:
    firsts, top = np.array([row.values[0] for row in body]), body[0].values[skip:]
    below, beside = (
        np.concatenate([[], *own]) for own in ([row.values for row in body[1:]], [row.values[1:] for row in body])
    )
    cornered = len(body) > 3 and not header and _counts(firsts) and _counts(top) and firsts[0] == 0
    if not skip and len(body) > 1:
        counted = cornered or (_counts(firsts) and (len(header) > 2 or len(body[0].cells) == len(body) + 1 > 3))
        named = len(header) == len(body[0].cells) > 2
        if counted or (named and (_may_label(firsts, beside) or (_rises(firsts) and _is_set_apart(header)))):
            advice = "--labels" if header or cornered else "--labels --header 0"
            raise ValueError(
                f"the first column may label the rows, or hold payoffs; give {advice} for the first, or --no-labels "
                "for the second"
            )
    if not header and options.header is None and len(top) > 1 and len(body) > 1:
        if (
            skip
            and len(body) > 2
            and (_counts(top) or _may_label(top, below))
            and is_unlike([row.cells[0] for row in body[::-1]])
        ):
            raise _header_or_payoffs(body[0].line, "--labels")
        if not skip and _counts(top) and top[0] == 1 and len(body) == len(top) + 1 > 3:
            raise _header_or_payoffs(body[0].line)


def _refuse_possible_pairs(body: list[_Row], skip: int) -> None:
    fractions = [re.fullmatch(r"-?(\d+)/(\d+)", cell) for row in body[:20] for cell in row.cells[skip:]]
    if all(fractions) and any(own and own[2] in ("1", own[1]) for own in fractions):
        raise ValueError(
            f"from line {body[0].line} on, the cells may be fractions or pairs of payoffs; give --layout matrix for "
            "fractions, or write pairs as (3, 0)"
        )


def _may_label(values: np.ndarray, others: np.ndarray) -> bool:
    """As bids or prices would, which rise evenly, or lie well above the payoffs."""
    above = np.all(np.diff(values) > 0) and values[0] > 1.5 * np.fmax.reduce(abs(others), initial=0)
    return bool(above or (len(values) > 2 and _rises(values)))


def _rises(values: np.ndarray) -> bool:
    return len({*np.diff(values)}) == 1 and values[1] > values[0] >= 0


def _is_set_apart(header: list[str]) -> bool:
    """Whether the first name is unlike the others, as in Bid, A, B."""
    return is_unlike(header[::-1]) and not is_unlike(header[1:])


def _refuse_two_matrices(text: str, body: list[_Row]) -> None:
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
