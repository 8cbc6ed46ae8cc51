"""Cuts the text of a game into rows of cells, and tells its titles and remarks from its payoffs."""

import itertools
import re
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxsim.payoffs import require_playable
from jaxsim.readers.cells import ONE_COLUMN, Rows, is_comment, separator_of, split_rows
from jaxsim.readers.numbers import MISSING, decimal_mark, to_fractions
from jaxsim.readers.options import Options
from jaxsim.readers.pairs import joined_pairs, pair_values

TITLE = re.compile(r"(?i)(?:game|table|example|exercise|problem|player|matrix) [\d.]+:?")
NUMERAL = re.compile(r"[-+–(\[$€£]*[.,]?\d.*")


class Row(NamedTuple):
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

    def relabelled(self, label: str, start: int) -> "Row":
        """With this label in place of its first cells."""
        return Row(self.line, [label, *self.cells[start:]], *(np.append(np.nan, own[start:]) for own in self[2:]))  # type: ignore[index]


def rows_of(text: str, options: Options) -> tuple[list[Row], bool]:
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
    return [Row(line, row, *part) for (line, row), part in zip(kept, parts, strict=False)], separator == " "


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


def above_and_body(rows: list[Row], footer: bool) -> tuple[list[Row], list[Row]]:
    """The titles and the header, and the rows of payoffs. Remarks may follow after a blank line."""
    data = [place for place, row in enumerate(rows) if row.holds_payoffs()]
    if not data:
        odd = next((row for row in rows if any(map(NUMERAL.fullmatch, row.cells[1:]))), None)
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
        return row.is_word(0) and (few or bool(TITLE.fullmatch(" ".join(row.cells)))) and apart

    first, last = next((place for place in data[:-1] if not is_title(place)), data[-1]), data[-1]
    if first and all(map(NUMERAL.fullmatch, rows[first - 1].cells)) and len(rows[first - 1].cells) > 1:
        first -= 1  # Such as "5%, 10%": more likely payoffs that cannot be read than a header.
    # Below a header with an empty corner there are no more titles, only rows that lack payoffs.
    cornered = [
        place for place, row in enumerate(rows[:first]) if not row.cells[0] and len(row.cells) == len(typical.cells)
    ]
    first = cornered[-1] + 1 if cornered and rows[first].cells[0] else first
    footer = footer and last + 1 < len(rows) and rows[last + 1].line > rows[last].line + 1 and rows[last + 1].is_word(0)
    return rows[:first], rows[first : last + 1 if footer else None]
