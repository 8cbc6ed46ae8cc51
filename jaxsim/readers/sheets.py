"""The one reader of users' tables: text, CSV and .npy, as people save them. It never fills or skips a gap."""

import collections
import contextlib
import dataclasses
import io
import os
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from jaxsim.files import PathLike
from jaxsim.readers.cells import MISSING, decimal_mark, decode, is_comment, run_of_bits, split_rows, to_numbers

MAX_BYTES = 200 * 10**6
NPY = b"\x93NUMPY"
HEAD = 200
"""Titles and the header are sought in this many rows."""


@dataclasses.dataclass
class Table:
    """The rows below the titles and the header."""

    values: Float[np.ndarray, "rows columns"]
    """NaN wherever a cell is no finite number."""
    cells: Shaped[np.ndarray, "rows columns"]
    lines: Int[np.ndarray, " rows"] | None = None
    headers: list[list[str]] = dataclasses.field(default_factory=list)
    """The rows above, if they have a cell for each column."""
    blank_lines: int = 0
    """Between the rows, where they could stand for missing values."""
    delimiter: str = ""

    def name(self, column: int) -> str:
        return self.headers[-1][column] if self.headers else ""

    def place(self, row: int) -> str:
        return f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"

    def numeric(self) -> Bool[np.ndarray, " columns"]:
        """The columns that hold mostly numbers, missing values apart."""
        return _numeric(self.values, self.cells)

    def require(self, rows: slice, columns: slice) -> Float[np.ndarray, "rows columns"]:
        """Part of the values, or an error that names the first cell that is none."""
        values = self.values[rows, columns]
        if np.isnan(values).any():
            row, column = np.argwhere(np.isnan(values))[0] + (rows.start or 0, columns.start or 0)
            cell = str(self.cells[row, column])
            place = self.place(row) + (f", column {column + 1}" if self.values.shape[1] > 1 else "")
            if MISSING.fullmatch(cell):
                raise ValueError(f"{place}: a value is missing ({cell or 'empty'}); fill the gap or cut the data there")
            raise ValueError(f"{place}: {cell[:40]!r} is not a number")
        return values


@contextlib.contextmanager
def reading(path: PathLike, decimal: str | None = None) -> Iterator[Table]:
    """The table in a file. Any complaint about it, within the block too, gets the file's name."""
    with file_contents(path, decimal) as data:
        yield array_table(load_array(data)) if data.startswith(NPY) else _from_text(decode(data), decimal)


@contextlib.contextmanager
def file_contents(path: PathLike, decimal: str | None = None) -> Iterator[bytes]:
    file, name = Path(path).expanduser(), os.fspath(path)
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}")
    try:
        with file.open("rb") as stream:
            data = b"" if (large := file.stat().st_size > MAX_BYTES) else stream.read(MAX_BYTES + 1)
        if large or len(data) > MAX_BYTES:
            raise ValueError(f"it is larger than the limit of {MAX_BYTES // 10**6} MB")
        if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
            raise ValueError("it is a spreadsheet or an archive; save the data as CSV or .npy")
        yield data
    except OSError as error:
        raise type(error)(f"cannot read {name!r}: {error.strerror}") from None
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def load_array(data: bytes) -> np.ndarray:
    try:
        return np.load(io.BytesIO(data), allow_pickle=False)
    except (ValueError, EOFError, MemoryError) as error:
        raise ValueError(f"it is no whole .npy file of plain numbers ({error})") from None


def array_table(array: np.ndarray) -> Table:
    if array.dtype.kind not in "biuf" or array.squeeze().ndim > 2 or not array.size:
        raise ValueError(f"it must hold a row or a table of real numbers, not {array.dtype} of shape {array.shape}")
    array = array if array.ndim == 2 else array.squeeze()
    array = array if array.ndim == 2 else array.reshape(-1, 1)
    return Table(np.where(np.isfinite(array), array.astype(float), np.nan), array)


def _from_text(text: str, decimal: str | None) -> Table:
    if bits := run_of_bits(text):
        column = np.frombuffer(bits.encode(), np.uint8)[:, None] - float(ord("0"))
        return Table(column, column)
    lines, rows, delimiter = split_rows(text, decimal)
    comments = {line: row for line, row in zip(lines, rows, strict=True) if is_comment(row[0])}
    if comments:
        # Among the values, a single word such as #NV or ###### is a spreadsheet's sign for a gap.
        start = next((line for line in lines if line not in comments), 0)
        comments = {
            line: row for line, row in comments.items() if line < start or not re.fullmatch(r"#\S+", " ".join(row))
        }
        rows = [row for line, row in zip(lines, rows, strict=True) if line not in comments]
        lines = [line for line in lines if line not in comments]
    if not rows:
        raise ValueError("it holds no numbers")
    head, others = rows[:HEAD], rows[HEAD :: max(len(rows) // HEAD, 1)]
    mark = decimal or decimal_mark(head + others, delimiter)
    first, width = _body(head, others, mark)
    above = rows[:first] or [_uncommented(row) for line, row in comments.items() if line < lines[0]][-1:]
    top = lines[first - 1] + 1 if first and width == 1 else lines[first]
    lines, rows = lines[first:], rows[first:]
    for index, row in enumerate(rows):
        if len(row) != width:
            if any(row[width:]) or (len(row) < width and delimiter == " "):
                raise ValueError(f"line {lines[index]} has {len(row)} values, where the others have {width}")
            rows[index] = (row + [""] * width)[:width]
    cells = np.array(rows, object)
    values = to_numbers(cells.ravel(), mark).reshape(cells.shape)
    blank = lines[-1] - top + 1 - len(lines) - sum(top <= line < lines[-1] for line in comments)
    headers = [header for row in above if (header := _header(row, width))]
    return Table(values, cells, np.array(lines), headers, blank, delimiter)


def _body(head: list[list[str]], others: list[list[str]], mark: str) -> tuple[int, int]:
    """The first row of data, and the number of columns."""
    sample = head + others
    lengths = [max((place + 1 for place, cell in enumerate(row) if cell), default=1) for row in sample]
    flat = to_numbers([cell for row in sample for cell in row], mark)
    numbers = np.split(flat, np.cumsum([len(row) for row in sample])[:-1])
    votes = collections.Counter[int]()
    for length, row in zip(lengths, numbers, strict=True):
        votes[length] += int(np.isfinite(row).sum())
    width, count = votes.most_common(1)[0]
    if not count:
        raise ValueError("it holds no numbers")
    cells = np.array([(row + [""] * width)[:width] for row in sample], object)
    values = np.array([np.pad(row, (0, width), constant_values=np.nan)[:width] for row in numbers])
    typical = np.flatnonzero((np.array(lengths) == width) & np.isfinite(values).any(1))
    numeric = _numeric(values[typical], cells[typical])
    numeric = numeric if numeric.any() else np.isfinite(values[typical]).any(0)
    labels = {tuple(map(_shape, cells[row, ~numeric])) for row in typical[len(typical) // 2 :]}

    numbered = all(re.search(r"\d", cells[row, 0]) for row in typical[len(typical) // 2 :])

    def is_data(row: int) -> bool:
        """Whether a row has numbers, or gaps and slips of the pen, where the others have numbers."""
        found, texts = np.isfinite(values[row, numeric]), cells[row, numeric]
        if row == 0 and width > 1 and cells[row].tolist() == ["", *map(str, range(width - 1))]:
            return False  # The header that pandas writes for columns without names.
        if width > 1 and numbered and re.fullmatch(r"\D+", cells[row, 0]) and not MISSING.fullmatch(cells[row, 0]):
            return False  # Such as "Station 10384", above rows that begin with a date or a number.
        shapes = tuple(map(_shape, cells[row, ~numeric]))
        alike, dated = shapes in labels, any("9" in shape for shape in shapes)
        plausible = [bool(MISSING.fullmatch(text) or re.fullmatch(r"[+-]?\d[\d.,]*\S?", text)) for text in texts]
        return (found.all() and lengths[row] == width) or (alike and (dated or all(plausible) or bool(found.any())))

    return next((row for row in range(len(head)) if is_data(row)), int(min(typical[0], len(head) - 1))), width


def _numeric(values: Float[np.ndarray, "rows columns"], cells: np.ndarray) -> Bool[np.ndarray, " columns"]:
    if len(values) == 1 or cells.dtype != object:
        return np.isfinite(values).any(0)
    rows = slice(None, None, max(len(values) // 1000, 1))
    found, words = np.isfinite(values[rows]), np.vectorize(lambda cell: not MISSING.fullmatch(cell))(cells[rows])
    return np.isfinite(values).any(0) & (found.sum(0) >= (words & ~found).sum(0))


def _shape(cell: str) -> str:
    return re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "9", cell))


def _uncommented(row: list[str]) -> list[str]:
    first = row[0].lstrip("#%/ ")
    return [first, *row[1:]] if first else row[1:]


def _header(row: list[str], width: int) -> list[str] | None:
    """R writes no name for its column of row names."""
    row = row if any(row[width:]) else row[:width]
    return ["", *row][-width:] if width - 1 <= len(row) <= width and row else None
