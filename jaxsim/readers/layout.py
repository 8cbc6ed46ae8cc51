"""Where the rows of a series' file begin and end. That is found from a sample; the rows are then read in blocks."""

import collections
import contextlib
import dataclasses
import functools
import io
import itertools
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int, Shaped

from jaxsim import calls
from jaxsim.readers.cells import ONE_COLUMN, Rows, is_comment, separator_of, split_rows
from jaxsim.readers.numbers import MISSING, decimal_mark, to_numbers
from jaxsim.readers.options import Options

BLOCK = 2**20
"""Bytes."""

HEAD, SPREAD = 1000, 200
"""The sample has so many rows from the top, and so many from below."""


class Block(NamedTuple):
    places: Int[np.ndarray, " rows"]
    cells: Shaped[np.ndarray, "rows columns"]
    blank: int = 0
    """Lines among them that could stand for missing values."""
    remarks: tuple[tuple[int, str], ...] = ()
    """Words that follow a whole row, with their lines."""


@dataclasses.dataclass
class Table:
    """The rows between the header and the footer."""

    blocks: Callable[[], Iterator[Block]]
    sample: Shaped[np.ndarray, "rows columns"]
    """It begins with the first `HEAD` rows."""
    where: str = "line {}"
    """How a row's place is told."""
    mark: str = "."
    separator: str = ""
    above: Rows = dataclasses.field(default_factory=list)
    """Titles and headers."""
    comments: str = ""

    @property
    def width(self) -> int:
        return self.sample.shape[1]

    @functools.cached_property
    def values(self) -> Float[np.ndarray, "rows columns"]:
        """Of the sample; NaN wherever a cell is no finite number."""
        return numbers_of(self.sample, self.mark)

    def place(self, row: int, column: int | None = None) -> str:
        return self.where.format(row) + (
            f", column {column + 1}" if column is not None and self.width > 1 and "column" not in self.where else ""
        )


def numbers_of(cells: Shaped[np.ndarray, "rows columns"], mark: str) -> Float[np.ndarray, "rows columns"]:
    if cells.shape[1] > SPREAD:
        return to_numbers(cells.ravel(), mark).reshape(cells.shape)
    return np.transpose([to_numbers(column, mark) for column in cells.T])


def numeric(values: Float[np.ndarray, "rows columns"], cells: np.ndarray) -> Bool[np.ndarray, " columns"]:
    """The columns that hold mostly numbers, missing values apart."""
    found = np.isfinite(values)
    if len(values) == 1 or cells.dtype != object:
        return found.any(0)
    words = np.vectorize(lambda cell: not MISSING.fullmatch(cell), otypes=[bool])(cells) & ~found
    return found.any(0) & (found.sum(0) >= words.sum(0))


def table_of_array(array: np.ndarray) -> Table:
    if array.squeeze().ndim > 2:
        raise ValueError(f"it must hold a row or a table of real numbers, not an array of shape {array.shape}")
    array = array.squeeze() if array.squeeze().ndim == 2 else array.reshape(-1, 1)

    def blocks() -> Iterator[Block]:
        for first in range(0, len(array), BLOCK):
            rows = array[first : first + BLOCK]
            yield Block(first + 1 + np.arange(len(rows)), rows)

    return Table(blocks, np.concatenate([array[:HEAD], array[HEAD :: len(array) // SPREAD + 1]]), "row {}")


def table_of_text(data: bytes, options: Options, by_column: bool) -> Table:
    """A single row is read as a column, unless the reader was asked `by_column`."""
    text, others = _sample_of(data)
    separator = options.separator or separator_of("\n".join([text, *others]), options.decimal)
    numbered = list(zip(*split_rows(text, separator), strict=True))
    # Among the values, a single word such as #NV or ###### is a spreadsheet's sign for a gap.
    start = next((line for line, row in numbered if not is_comment(row[0])), 0)
    comments = [(line, row) for line, row in numbered if _is_remark(row) or (is_comment(row[0]) and line < start)]
    remarks = {line for line, _ in comments}
    head = [(line, row) for line, row in numbered if line not in remarks and line > (options.header or 0)]
    below = [row for line in others for row in _rows_of_line(line, separator) if not _is_remark(row)]
    if not head:
        raise ValueError("it holds no numbers")
    sample = [row for _, row in head] + below
    mark = options.decimal or decimal_mark(head + [(head[-1][0], row) for row in below], separator)
    body = _Body(sample, mark)
    first = head[0 if options.header is not None else body.first_row(min(len(head), SPREAD))][0]

    above = [row for line, row in numbered if line < first and line not in remarks]
    if not above or (len(above[-1]) != body.width and first - 1 in remarks):
        *earlier, names = [
            _uncommented(row, separator) for line, row in comments if line < first and is_comment(row[0])
        ] or [[]]
        above += [row for row in earlier[-1:] if len(row) == len(names) == body.width > 2] + [names] * bool(names)
    begin, end = _offset(data, first), _end(data, options, separator, body)
    if begin >= end:
        raise ValueError("it holds no numbers between its header and its footer")
    notes = " ".join(cell for line, row in numbered if line < first or line in remarks for cell in row)
    if body.width > 1 and data.find(b"\n", begin, end) < 0 and not by_column:
        return _as_column(
            data,
            slice(begin, end),
            first,
            Table(lambda: iter(()), _padded([dict(head)[first]], body.width), "", mark, separator, above, notes),
        )

    # A separator's rows may leave out their last cells.
    named = (
        _length(above[-1])
        if above and separator not in (" ", ONE_COLUMN) and _length(above[-1]) <= 2 * body.width + 1
        else 0
    )
    width = max(body.width, named)
    previous = max((line for line, _ in numbered if line < first), default=first - 1) if above and width == 1 else 0
    blocks = functools.partial(
        _blocks, data, slice(begin, end), first, separator, width, previous and first - previous - 1
    )
    last = data.count(b"\n", 0, end) + 1
    rows = [row for line, row in head if first <= line <= last][:HEAD] + below
    if width > 1 and above and above[-1] in rows and len(above[-1]) == width:
        rows, blocks = [row for row in rows if row != above[-1]], functools.partial(_without, above[-1], blocks)
    return Table(blocks, _padded(rows, width), "line {}", mark, separator, above, notes)


def _sample_of(data: bytes) -> tuple[str, list[str]]:
    """The top of the text, and some lines from below it. A very long line is cut."""
    lines, stream, rows, size = [], io.BytesIO(data), 0, 0
    while rows < HEAD + SPREAD and size < 4 * BLOCK and (line := stream.readline()):
        lines.append(line if len(line) < BLOCK else re.sub(rb"[,;\s|][^,;\s|]{0,99}\Z", b"", line[:BLOCK]) + b"\n")
        rows, size = rows + (line.lstrip()[:1] not in b"#%"), size + len(lines[-1])
    top = b"".join(lines).decode(errors="ignore") + _rest_of_quote(b"".join(lines), stream).decode()
    places = np.linspace(stream.tell(), len(data), SPREAD, endpoint=False, dtype=int)
    starts = sorted({data.find(b"\n", at, at + BLOCK) + 1 for at in places.tolist()} - {0})[:-3]
    return top, [data[at : at + 2**16].partition(b"\n")[0].decode(errors="ignore") for at in starts]


def _rest_of_quote(text: bytes, stream: io.BytesIO) -> bytes:
    """The further lines of a cell in quotes that the text leaves open."""
    rest, place, is_open = b"", stream.tell(), text.count(b'"') % 2
    for _ in range(4 * is_open):
        if (rest := rest + stream.readline(BLOCK)).count(b'"') % 2:
            return rest
    stream.seek(place)
    return b""


def _rows_of_line(line: str, separator: str) -> Rows:
    with contextlib.suppress(ValueError):  # It is a part of a cell in quotes.
        return split_rows(line, separator, 2)[1]
    return []


def _is_remark(row: list[str]) -> bool:
    """A comment, or a rule."""
    text = " ".join(row)
    return (is_comment(row[0]) and not re.fullmatch(r"#\S+", text)) or bool(re.fullmatch(r"[-=_]{8,}[-=_ ]*", text))


def _uncommented(row: list[str], separator: str) -> list[str]:
    first = row[0].lstrip("#%/ ")
    return [first, *row[1:]] if first or separator != " " else row[1:]


def _length(row: list[str]) -> int:
    return max((place + 1 for place, cell in enumerate(row) if cell), default=1)


def _padded(rows: Rows, width: int) -> Shaped[np.ndarray, "rows columns"]:
    return np.array([(row + [""] * width)[:width] for row in rows], object).reshape(-1, width)


def _shape(cell: str) -> str:
    return re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "9", cell))


class _Body:
    """What the rows of data are like: how many cells they have, and which of those are numbers."""

    def __init__(self, sample: Rows, mark: str) -> None:
        self.mark, self.lengths = mark, np.array(list(map(_length, sample)))
        widest = int(np.sort(self.lengths)[-max(len(sample) // 10, 1)])
        values = numbers_of(_padded(sample, widest), mark)
        votes = collections.Counter[int]()
        for length, count in zip(self.lengths.tolist(), np.isfinite(values).sum(1).tolist(), strict=True):
            votes[length] += count
        usual, count = votes.most_common(1)[0]
        if not count:
            raise ValueError("it holds no numbers")
        # A last column may be mostly empty, if the rows still have its cell.
        cut = min(len(row) for row, length in zip(sample, self.lengths, strict=True) if length == usual)
        self.width = max(usual, *(length for length in [*self.lengths[1:].tolist(), 0] if length <= cut))
        self.cells = _padded(sample, self.width)
        self.values = numbers_of(self.cells, mark)
        self.typical = np.flatnonzero((self.lengths == usual) & np.isfinite(self.values).any(1))
        self.numeric = numeric(self.values[self.typical], self.cells[self.typical])
        self.numeric |= np.isfinite(self.values[self.typical]).any(0) & (not self.numeric.any())
        later = self.cells[self.typical[len(self.typical) // 2 :]]
        self.labels = {tuple(map(_shape, row[~self.numeric])) for row in later}
        self.firsts = {_shape(cell) for cell in later[:, 0]}
        self.usual = usual

    def first_row(self, among: int) -> int:
        return next((row for row in range(among) if self._is_data(row)), int(min(self.typical[0], among - 1)))

    def _is_data(self, row: int) -> bool:
        """Whether a row has numbers, or gaps and slips of the pen, where the others have numbers."""
        cells, found = self.cells[row], np.isfinite(self.values[row, self.numeric])
        if row == 0 and self.width > 1 and cells.tolist() == ["", *map(str, range(self.width - 1))]:
            return False  # The header that pandas writes for columns without names.
        if self.width > 1 and self._lacks_its_number(cells[0]):
            return False  # Such as "Station 10384", above rows that begin with a date or a number.
        words = sum(bool(re.search(r"[^\W\d]{2}", own)) and not MISSING.fullmatch(own) for own in cells[self.numeric])
        if words > max(found.sum(), 1) or self._holds_years(row):
            return False
        shapes = tuple(map(_shape, cells[~self.numeric]))
        alike, dated = shapes in self.labels, any("9" in shape for shape in shapes)
        plausible = (
            MISSING.fullmatch(text) or re.fullmatch(r"[+-]?\d[\d.,]*[^\s%]?", text) for text in cells[self.numeric]
        )
        if not cells[0] and "" not in self.firsts and not self.numeric[0]:
            return False
        return (found.all() and self.usual <= self.lengths[row] <= self.width) or (
            alike and (dated or all(plausible) or found.any())
        )

    def _holds_years(self, row: int) -> bool:
        """As the names of the columns."""
        years = self.values[row, self.numeric]
        steady = len(years) > 4 and {*np.diff(years)} in ({1}, {-1})
        return steady and 1500 < years.min() < 2200 and row + 1 < len(self.cells)

    def _lacks_its_number(self, cell: str) -> bool:
        return (
            all("9" in own for own in self.firsts) and bool(re.fullmatch(r"\D+", cell)) and not MISSING.fullmatch(cell)
        )

    def is_footer(self, row: list[str]) -> bool:
        """Whether it is a sentence, such as one that names the source."""
        worded = re.search(r"[^\W\d]{2}", row[0]) and not MISSING.fullmatch(row[0]) and row[0][0] != "#"
        values = to_numbers(_padded([row], self.width)[0, self.numeric], self.mark)
        empty = np.isnan(values).all() or (len(row) > self.width and row[0].endswith(":"))
        return bool(worded) and _shape(row[0]) not in self.firsts and bool(empty)


def _offset(data: bytes, line: int) -> int:
    return sum(map(len, itertools.islice(io.BytesIO(data), line - 1)))


def _end(data: bytes, options: Options, separator: str, body: _Body) -> int:
    """Where the last row of data ends."""
    end, dropped = len(data.rstrip()) if data[-2:].isspace() else len(data) - data.endswith(b"\n"), 0
    end = found if (found := data.find(b"\n", end)) >= 0 else len(data)
    while (start := data.rfind(b"\n", 0, end) + 1) and end - start < BLOCK:
        rows = _rows_of_line(data[start:end].decode(), separator)
        if rows and (not _is_remark(rows[0]) or dropped < (options.footer or 0)):
            if dropped >= options.footer if options.footer is not None else not body.is_footer(rows[0]):
                break
            if options.footer is None and body.width == 1 and not re.search("[ :]", rows[0][0]):
                place = f"line {data.count(bytes([10]), 0, start) + 1}"
                calls.warn(f"{place}: {rows[0][0][:40]!r} was taken for a footer, not for a value; --footer settles it")
            dropped += 1
        elif not rows and b'"' in data[start:end]:
            break
        end = start - 1
    return end


def _blocks(data: bytes, span: slice, line: int, separator: str, width: int, blank: int) -> Iterator[Block]:
    stream = io.BytesIO(data)
    stream.seek(span.start)
    while (left := span.stop - stream.tell()) > 0:
        text = stream.read(min(BLOCK, left))
        text += stream.readline(span.stop - stream.tell())
        text += _rest_of_quote(text, stream) if stream.tell() < span.stop else b""
        count = text.count(b"\n") + (not text.endswith(b"\n"))
        if (cells := _plain_cells(text, separator, (count, width))) is not None:
            yield Block(line + np.arange(count), cells, blank)
        else:
            numbered = list(zip(*split_rows(text.decode(), separator, line), strict=True))
            kept = {number: row for number, row in numbered if not _is_remark(row)}
            remarks, last = [], line + count - 1 if stream.tell() >= span.stop else 0
            for number, row in kept.items():
                # Spaces leave no trace of an empty cell, but the last row of a table of months may end early.
                short = len(row) < width and separator == " " and not (number == last and width > 12)
                if (rest := " ".join(row[width:]).strip()) and separator == " " and not re.search(r"\d", rest):
                    remarks.append((number, rest))
                elif rest or short:
                    raise ValueError(
                        f"line {number} has {len(row)} values, where the others have {width}; mend it, or give the "
                        "--separator, --header or --footer"
                    )
            cells = _padded([*kept.values()], width)
            yield Block(np.array([*kept], int), cells, blank + count - len(numbered), tuple(remarks))
        line, blank = line + count, 0


def _without(header: list[str], blocks: Callable[[], Iterator[Block]]) -> Iterator[Block]:
    """A long table may repeat its header."""
    for block in blocks():
        kept = (block.cells != np.array(header, object)).any(1)
        yield block._replace(places=block.places[kept], cells=block.cells[kept])


def _plain_cells(text: bytes, separator: str, shape: tuple[int, int]) -> Shaped[np.ndarray, "rows columns"] | None:
    """By pandas, which is ten times as fast, if each line is a whole row."""
    if len(text) < 2**14 or not separator.isascii() or re.search(rb"(?m)#|^\s*(?:%|//|`)", text):
        return None
    keywords = {"sep": r"\s+" if separator == " " else separator, "header": None, "skipinitialspace": True}
    try:
        cells = pd.read_csv(io.BytesIO(text), dtype=object, na_filter=False, **keywords).to_numpy()
    except ValueError:
        return None
    whole = cells.shape == shape and (cells[:, -1 if separator == " " else 0] != "").all()
    return cells if whole else None


def _as_column(data: bytes, span: slice, line: int, row: Table) -> Table:
    """The row's values, beside the dates that stand above them."""
    separator, first = row.separator, row.sample[0, 0]
    header = (
        row.above[-1] if row.above and len(row.above[-1]) >= row.width - 1 and span.stop - span.start < BLOCK else []
    )
    cells = row.sample[0, :8]
    words = np.isnan(to_numbers(cells, row.mark)) & [not MISSING.fullmatch(own) for own in cells]
    word = bool(words[0])
    # Below a header, there can be several labels, such as a country and its code.
    skip = max(int(words.argmin()) * bool(header), word or (len(header) >= row.width and not header[0]))
    header = ["", *header] if len(header) < row.width else header
    dated = len(header) > skip + 1 and all(re.search(r"\d", cell) for cell in header[skip : row.width])

    def blocks() -> Iterator[Block]:
        start, done = span.start, 0
        while start < span.stop:
            stop = data.find(separator.encode(), start + BLOCK, span.stop)
            stop = span.stop if stop < 0 or b'"' in data[start:stop] else stop
            values = split_rows(data[start:stop].decode(), separator, line + 1)[1][0]
            values = values[: _length(values)] if stop == span.stop else values
            own = (
                _padded([[*pair] for pair in itertools.zip_longest(header[: len(values)], values, fillvalue="")], 2)
                if dated
                else np.array(values, object)[:, None]
            )
            yield Block((done + 1 + np.arange(len(own)))[skip * (not done) :], own[skip * (not done) :])
            start, done = stop + len(separator.encode()), done + len(values)

    names = [["", first] if dated else [first]] * bool(word)
    sample = next(blocks()).cells[:HEAD]
    return Table(blocks, sample, f"line {line}, column {{}}", row.mark, ONE_COLUMN, names, row.comments)
