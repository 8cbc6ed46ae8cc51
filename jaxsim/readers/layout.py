"""Where the rows of a series' text begin and end. That is found from a sample, and the rows are then read in blocks."""

import contextlib
import functools
import io
import itertools
import re
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from jaxtyping import Shaped

from jaxsim.readers.cells import ONE_COLUMN, Rows, is_comment, separator_of, split_rows
from jaxsim.readers.likeness import Likeness, length, padded
from jaxsim.readers.numbers import MISSING, decimal_mark, to_numbers
from jaxsim.readers.options import Options
from jaxsim.readers.table import HEAD, SPREAD, Block, Table

BLOCK = 2**20
"""Bytes."""

RIVAL = 3
"""So many like rows above the data are a table and no settings, if they begin with times or share a column's name."""

Numbered = list[tuple[int, list[str]]]

_FILLED = re.compile(rb'(?m)^[ \t,;|"]*[^\s,;|"]')


def table_of_text(data: bytes, options: Options, by_column: bool) -> Table:
    """A single row is read as a column, unless the reader was asked `by_column`."""
    end, skipped = _before_footer(data, options.footer or 0), max((options.header or 0) - 50, 0)
    text, others = _sample_of(data, slice(_offset(data, skipped + 1), end))
    inner = text.split("\n", (options.header or 0) - skipped)[-1]
    separator = options.separator or separator_of("\n".join([inner, *others]), options.decimal)
    numbered = list(zip(*split_rows(text, separator, skipped + 1), strict=True))
    # Among the values, a single word such as #NV or ###### is a spreadsheet's sign for a gap.
    start = next((line for line, row in numbered if not is_comment(row[0])), 0)
    comments = {line: row for line, row in numbered if _is_remark(row) or (is_comment(row[0]) and line < start)}
    head = [(line, row) for line, row in numbered if line not in comments and line > (options.header or 0)]
    below = [row for line in others for row in _rows_of_line(line, separator) if not _is_remark(row)]
    if not head:
        raise ValueError("it holds no numbers")
    mark = options.decimal or decimal_mark(head + [(head[-1][0], row) for row in below], separator)
    body = Likeness([row for _, row in head] + below, mark)
    first = head[0][0] if options.header is not None else _first_line(data, head, body, separator)

    above = [row for line, row in numbered if line < first and line not in comments]
    if not above or (len(above[-1]) != body.width and first - 1 in comments):
        names = [_uncommented(row, separator) for line, row in comments.items() if line < first and is_comment(row[0])]
        above += [row for row in names[-2:-1] if len(row) == len(names[-1]) == body.width > 2] + names[-1:]
    begin, end = _offset(data, first), _end(data, end, separator, body if options.footer is None else None)
    if begin >= end:
        raise ValueError("it holds no numbers between its header and its footer")
    notes = " ".join(cell for line, row in numbered if line < first or line in comments for cell in row)
    if body.width > 1 and data.find(b"\n", begin, end) < 0 and not by_column:
        row = Table(lambda: iter(()), padded([dict(head)[first]], body.width), "", mark, separator, above, notes)
        return _as_column(data, slice(begin, end), first, row)

    two_tables = functools.partial(_two_tables, data, separator)

    def require_like(line: int, row: list[str]) -> None:
        if body.width > 1 and not body.could_be(row):
            text = " ".join(row).strip()[:40]
            raise ValueError(f"line {line} has {text!r} among the rows. It is faulty, or {two_tables(line)}")

    # A separator's rows may leave out their last cells.
    is_named = above and separator not in (" ", ONE_COLUMN) and length(above[-1]) <= 2 * body.width + 1
    width = max(body.width, length(above[-1]) if is_named else 0)
    blank = first - 1 - max((line for line, _ in numbered if line < first), default=0) if above and width == 1 else 0
    blocks = functools.partial(_blocks, data, slice(begin, end), first, separator, width, blank, require_like)
    last = data.count(b"\n", 0, end) + 1
    rows = [row for line, row in head if first <= line <= last][:HEAD] + below
    if width > 1 and above and above[-1] in rows and len(above[-1]) == width:
        rows, blocks = [row for row in rows if row != above[-1]], functools.partial(_without, above[-1], blocks)
    return Table(blocks, padded(rows, width), "line {}", mark, separator, above, notes, require_like, two_tables)


def _first_line(data: bytes, head: Numbered, body: Likeness, separator: str) -> int:
    """Return the line of the first typical row, or of any before it that could be data too."""
    first = next((place for place, (_, row) in enumerate(head) if body.is_typical(row)), len(head) - 1)
    while first and body.could_be(head[first - 1][1]):
        first -= 1
    # Between a header and the data, a row with all their numbers is no setting, whatever stands in place of its time.
    valued = len([*itertools.takewhile(lambda own: body.has_the_numbers(own[1]), reversed(head[:first]))])
    if valued < min(first, RIVAL) and body.could_name(head[first - valued - 1][1]):
        first -= valued
    names = {cell for cell in head[first - 1][1] if re.search(r"[^\W\d]", cell)} if first else set()
    for (_, has_numbers), block in itertools.groupby(range(first), lambda at: _kind_of(head[at][1])):
        if has_numbers and len(places := list(block)) >= RIVAL:
            is_named = places[0] and names & {*head[places[0] - 1][1]}
            if is_named or all(_begins_with_a_time(head[at][1]) for at in places):
                top, bottom = head[places[0]][0], head[places[-1]][0]
                cause = f"the lines {top} to {bottom} are unlike those from line {head[first][0]} on. They are settings"
                raise ValueError(f"{cause}, or {_two_tables(data, separator, bottom + 1)}")
    return head[first][0]


def _kind_of(row: list[str]) -> tuple[int, bool]:
    """Return a row's length, and whether at least half of its cells are numbers."""
    return length(row), 2 * sum(bool(re.fullmatch(r"[-+.,\d:/ eE]*\d", cell)) for cell in row) >= length(row)


def _begins_with_a_time(row: list[str]) -> bool:
    return bool(re.match(r"[-+.]?\d", row[0]) or re.search(r"\b(19|20)\d\d\b", " ".join(row[:-1])))


def _two_tables(data: bytes, separator: str, line: int) -> str:
    """Return the advice for a text whose first table may end before this line."""
    start = _offset(data, line)
    footer = sum(1 for _ in _FILLED.finditer(data, start))
    following = data[start : start + 2**16].decode(errors="ignore").split("\n")[:200]
    is_data = [any(_kind_of(row)[1] for row in _rows_of_line(text, separator)) for text in following]
    header = line - 1 + is_data.index(True) if any(is_data) else line
    return f"there are two tables: --footer {footer} reads the one above, and --header {header} the one below"


def _sample_of(data: bytes, span: slice) -> tuple[str, list[str]]:
    """Return the top of the text, and some lines from below it. A very long line is cut."""
    lines, stream, rows, size = [], io.BytesIO(data), 0, 0
    stream.seek(span.start)
    while rows < HEAD + SPREAD and size < 4 * BLOCK and stream.tell() < span.stop and (line := stream.readline()):
        lines.append(line if len(line) < BLOCK else re.sub(rb"[,;\s|][^,;\s|]{0,99}\Z", b"", line[:BLOCK]) + b"\n")
        rows, size = rows + (line.lstrip()[:1] not in b"#%"), size + len(lines[-1])
    top = b"".join(lines).decode(errors="ignore") + _rest_of_quote(b"".join(lines), stream).decode()
    places = np.linspace(min(stream.tell(), span.stop), span.stop, SPREAD, endpoint=False, dtype=int)
    starts = sorted({data.find(b"\n", at, min(at + BLOCK, span.stop)) + 1 for at in places.tolist()} - {0})[:-3]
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
    if re.match(r"#\d+ \w", row[0]) and _kind_of(row)[1]:  # A label, such as "#2 pencil".
        return False
    return (is_comment(row[0]) and not re.fullmatch(r"#\S+", text)) or bool(re.fullmatch(r"[-=_]{8,}[-=_ ]*", text))


def _uncommented(row: list[str], separator: str) -> list[str]:
    first = row[0].lstrip("#%/ ")
    return [first, *row[1:]] if first or separator != " " else row[1:]


def _offset(data: bytes, line: int) -> int:
    return sum(map(len, itertools.islice(io.BytesIO(data), line - 1)))


def _before_footer(data: bytes, lines: int) -> int:
    """Return where the text ends without its last filled lines."""
    end = len(data)
    while lines and end > 0:
        start = data.rfind(b"\n", 0, end) + 1
        lines, end = lines - bool(_FILLED.match(data, start, end)), start - 1
    return max(end, 0)


def _end(data: bytes, end: int, separator: str, body: Likeness | None) -> int:
    """Return where the last row of data ends, before any comments, and any footer that is unlike the `body`."""
    while (start := data.rfind(b"\n", 0, end) + 1) and end - start < BLOCK:
        rows = _rows_of_line(data[start:end].decode(), separator)
        if not (_is_remark(rows[0]) or (body and body.is_footer(rows[0])) if rows else b'"' not in data[start:end]):
            break
        end = start - 1
    return end


def _blocks(
    data: bytes, span: slice, line: int, separator: str, width: int, blank: int, require_like: Callable[..., None]
) -> Iterator[Block]:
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
            last = line + count - 1 if stream.tell() >= span.stop else 0
            for number, row in kept.items():
                # Spaces leave no trace of an empty cell, but the last row of a table of months may end early.
                is_short = len(row) < width and separator == " " and not (number == last and width > 12)
                # Words after a row that spaces divide are a remark.
                if is_short or re.search(r"\d" if separator == " " else r"\S", "".join(row[width:])):
                    for near in (near for near in range(number - 20, number + 1) if near in kept):
                        require_like(near, kept[near])
                    cause = f"line {number} has {len(row)} values, where the others have {width}"
                    advice = _two_tables(data, separator, number)
                    raise ValueError(f"{cause}. If the --separator is right, it is faulty, or {advice}")
            yield Block(np.array([*kept], int), padded([*kept.values()], width), blank + count - len(numbered))
        line, blank = line + count, 0


def _without(header: list[str], blocks: Callable[[], Iterator[Block]]) -> Iterator[Block]:
    """A long table may repeat its header."""
    for block in blocks():
        kept = (block.cells != np.array(header, object)).any(1)
        yield Block(block.places[kept], block.cells[kept], block.blank, next(iter(block.places[~kept].tolist()), 0))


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
            values = values[: length(values)] if stop == span.stop else values
            own = (
                padded([[*pair] for pair in itertools.zip_longest(header[: len(values)], values, fillvalue="")], 2)
                if dated
                else np.array(values, object)[:, None]
            )
            yield Block((done + 1 + np.arange(len(own)))[skip * (not done) :], own[skip * (not done) :])
            start, done = stop + len(separator.encode()), done + len(values)

    names = [["", first] if dated else [first]] * bool(word)
    sample = next(blocks()).cells[:HEAD]
    return Table(blocks, sample, f"line {line}, column {{}}", row.mark, ONE_COLUMN, names, row.comments)
