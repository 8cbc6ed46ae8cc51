"""From a path or a pandas table to UTF-8 text or an array: archives, workbooks and .npy, within a limit."""

import bz2
import contextlib
import csv
import datetime
import gzip
import io
import lzma
import os
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from jaxsim.files import PathLike
from jaxsim.readers.encodings import as_utf8
from jaxsim.readers.options import Options

Source: TypeAlias = PathLike | pd.Series | pd.DataFrame

MAX_BYTES = 200 * 10**6
"""Of a file, and of what it unpacks to."""

_STREAMS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh91AY": bz2.open, b"\xfd7zXZ\0": lzma.open}
_NO_DATA = re.compile(r"(?i).*/|(.*/)?(__MACOSX/.*|\..*|(read_?me|licen[cs]e|citation).*|.*\.(pdf|html?|md|docx?|png))")
_DAMAGE = EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, gzip.BadGzipFile


class Contents(NamedTuple):
    data: bytes | np.ndarray
    options: Options
    """With all that the container settles."""
    part: str = ""
    """The sheet or the member that was read."""


@contextlib.contextmanager
def contents_of(source: Source, options: Options) -> Iterator[Contents]:
    """Any complaint, within the block too, gets the source's name."""
    if not isinstance(source, str | os.PathLike | pd.Series | pd.DataFrame):
        raise TypeError(f"expected a path, or a pandas Series or DataFrame, not this {type(source).__name__}")
    name = os.fspath(source) if isinstance(source, str | os.PathLike) else f"the {type(source).__name__}, as CSV"
    try:
        if isinstance(source, pd.Series | pd.DataFrame):
            yield _of_pandas(source, options)
        else:
            with Path(source).expanduser().open("rb") as stream:
                _require_size(os.fstat(stream.fileno()).st_size, "it is")
                contents = _unpacked(_limited(stream, "it is"), options)
            yield contents
    except _DAMAGE as error:
        raise ValueError(f"{name}: the archive is damaged or cut short ({error})") from None
    except OSError as error:
        raise type(error)(f"cannot read {name!r}: {error.strerror or error}") from None
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def _require_size(size: int, subject: str) -> None:
    if size > MAX_BYTES:
        raise ValueError(f"{subject} larger than the limit of {MAX_BYTES // 10**6} MB")


def _limited(stream: IO[bytes], subject: str = "unpacked, it is") -> bytes:
    _require_size(len(data := stream.read(MAX_BYTES + 1)), subject)
    return data


def _unpacked(data: bytes, options: Options, part: str = "", depth: int = 0) -> Contents:
    if depth > 2:
        raise ValueError("it holds archives within archives; unpack it first")
    for mark, opened in _STREAMS.items():
        if data.startswith(mark) or (opened is bz2.open and re.match(rb"BZh\d1AY", data)):
            return _unpacked(_limited(opened(io.BytesIO(data))), options, part, depth + 1)
    if data.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            names = archive.namelist()
            if "xl/workbook.xml" in names:
                _require_size(sum(own.file_size for own in archive.infolist()), "unpacked, it is")
                return _of_workbook(data, options)
            if "mimetype" not in names and "[Content_Types].xml" not in names:
                files = [name for name in names if not _NO_DATA.fullmatch(name)] or names
                part = _chosen(files, options.sheet if len(files) > 1 else None, "files")
                try:
                    inner = _limited(archive.open(part))
                except RuntimeError:
                    raise ValueError("the archive needs a password or a rare method; unpack it first") from None
                return _unpacked(inner, options, part, depth + 1)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("it is a spreadsheet or a document of another kind than .xlsx; save it as that, or as CSV")
    if options.sheet is not None and not part:
        raise ValueError("--sheet chooses within a workbook or a .zip, and this is neither")
    return Contents(_array(data) if data.startswith(b"\x93NUMPY") else as_utf8(data, options.encoding), options, part)


def _chosen(names: Sequence[str], wanted: str | int | None, kind: str) -> str:
    listed = ", ".join(f"{place} ({name[:40]!r})" for place, name in enumerate(names[:12], 1))
    if wanted is None and len(names) != 1:
        raise ValueError(f"it holds several {kind}: {listed}; choose a --sheet" if names else "it holds no numbers")
    for same in (str, str.casefold, lambda name: Path(name).stem):
        if isinstance(wanted, str) and (matches := [name for name in names if same(name) == same(wanted)]):
            return matches[0]
    if wanted is not None and not (str(wanted).isdecimal() and 1 <= int(wanted) <= len(names)):
        raise ValueError(f"there is no --sheet {wanted!r}; its {kind} are {listed}")
    return names[int(wanted or 1) - 1]


def _array(data: bytes) -> np.ndarray:
    try:
        array = np.load(io.BytesIO(data), allow_pickle=False)
    except (ValueError, EOFError, MemoryError) as error:
        raise ValueError(f"it is no whole .npy file of plain numbers ({error})") from None
    if array.dtype.kind not in "biuf" or not array.size:
        raise ValueError(f"it must hold real numbers, not {array.dtype} of shape {array.shape}")
    return array


def _of_workbook(data: bytes, options: Options) -> Contents:
    """A row of the sheet becomes a line."""
    import openpyxl

    def has_numbers(sheet: Any) -> bool:
        cells = (cell for row in sheet.iter_rows(max_row=300, max_col=50, values_only=True) for cell in row)
        return sum(bool(re.fullmatch(r"\W{0,2}\d[\d.,]*\W{0,2}", str(cell))) for cell in cells) > 2

    text, floats = io.StringIO(), False
    try:
        with warnings.catch_warnings(action="ignore"):  # Of styles that it does not know.
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        filled = [name for name, sheet in sheets.items() if sheet.sheet_state == "visible" and has_numbers(sheet)]
        name = _chosen([*sheets], filled[0] if options.sheet is None and len(filled) == 1 else options.sheet, "sheets")
        sheets[name].reset_dimensions()  # Some programs state them wrongly.
        writer = csv.writer(text, delimiter="\t", lineterminator="\n")
        for row in sheets[name].iter_rows(values_only=True):
            writer.writerow(
                [_cell_text(cell, options.decimal) for cell in row] if any(cell is not None for cell in row) else ()
            )
            floats = floats or float in map(type, row)
            _require_size(text.tell(), "unpacked, it is")
    except (KeyError, TypeError, IndexError, SyntaxError) as error:
        raise ValueError(f"the workbook is damaged ({error})") from None
    return Contents(as_utf8(text.getvalue().encode(), "utf-8"), _as_written(options, floats), name)


def _cell_text(cell: Any, decimal: str | None) -> str:
    if isinstance(cell, float):
        return repr(cell).replace(".", decimal or ".")
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    return "" if cell is None else " ".join(str(cell).split())


def _as_written(options: Options, floats: bool) -> Options:
    """Cells of text may still have either decimal mark."""
    return Options("\t", options.decimal or ("." if floats else None), options.header, options.footer)


def tells_something(index: pd.Index) -> bool:
    """Whole numbers without a name do not, unless they could be years."""
    return index.dtype.kind not in "iu" or index.name is not None or 1500 <= index.min() <= index.max() <= 2200


def _of_pandas(table: pd.Series | pd.DataFrame, options: Options) -> Contents:
    frame = table.to_frame("values" if table.name is None else table.name) if isinstance(table, pd.Series) else table
    frame = frame.set_axis([" ".join(map(str, np.ravel(name))) for name in frame.columns], axis=1)
    frame = frame.rename_axis("year") if frame.index.dtype.kind in "iu" and frame.index.name is None else frame
    known = _as_written(options, any(own.kind == "f" for own in frame.dtypes)).unless_given(header=1, footer=0)
    keywords = {"sep": "\t", "na_rep": "NaN", "lineterminator": "\n", "decimal": known.decimal or "."}
    return Contents(as_utf8(frame.to_csv(index=tells_something(table.index), **keywords).encode(), "utf-8"), known)
