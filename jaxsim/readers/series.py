"""`read_series`: the one series in a user's file."""

import dataclasses
import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int, Real

from jaxsim.readers.columns import Columns
from jaxsim.readers.containers import Contents, Source, contents_of, tells_something
from jaxsim.readers.layout import BLOCK, table_of_text
from jaxsim.readers.numbers import to_numbers
from jaxsim.readers.options import Options, require_choice
from jaxsim.readers.order import ORDERS
from jaxsim.readers.printed import literal_in
from jaxsim.readers.rows import Codes, Missing, Values
from jaxsim.readers.table import Table, table_of_array


class Series(NamedTuple):
    values: Real[np.ndarray, " time"]
    """Small whole numbers take a byte each."""
    place: str
    """Where in the file it is."""
    reading: str
    """Its span in time, its first and last values, and its gaps."""


def read_series(
    path: Source,
    column: str | int | None = None,
    *,
    decimal: str | None = None,
    separator: str | None = None,
    header: int | None = None,
    footer: int | None = None,
    missing: Missing = None,
    order: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> Float[np.ndarray, " time"]:
    """The series in a file or a pandas table, oldest first: one row, or one column beside any dates and labels.

    The file can be text, CSV, .xlsx or .npy, also within .gz or .zip. A file with two readings is refused, and
    the message names the keyword that settles it.

    Args:
        column: a name from the header or a number from 1. A range such as "Jan:Dec" is read row by row, and
            one of years column by column.
        decimal: "." or ",".
        separator: a sign such as ";", or "tab", "space" or "none".
        header, footer: how many lines stand above the data, and how many filled ones below.
        missing: a gap is an error, unless this is "skip", which leaves it out. Codes such as -99.99 or ["n.v.", -1]
            are left out too. With "none", no number is suspected of being a code.
        order: "file", "reversed", or "time" to sort the rows. By default a file with its newest row first is turned.
        encoding: such as "cp1251".
        sheet: of a workbook, or the file in a .zip, by name or by number from 1.

    >>> read_series(pd.DataFrame({"day": ["1 May 2024", "2 May 2024", "3 May 2024"], "price": ["$3", "$1", "$4"]}))
    array([3., 1., 4.])
    """
    options = Options(separator, decimal, header, footer, encoding, sheet)
    return find_series(path, column, options, missing, order).values.astype(float, copy=False)


def find_series(
    source: Source, column: str | int | None, options: Options, missing: Missing, order: str | None
) -> Series:
    require_choice("order", order, ORDERS)
    codes = Codes.of(missing)
    if isinstance(source, pd.Series) and column is None:
        column = 1 + tells_something(source.index) * source.index.nlevels
    with contents_of(source, options) as contents:
        table = _table(contents, column is not None)
        if contents.options.header is None and (line := _line_of_numbered_names(table, column)):
            table = _table(contents._replace(options=dataclasses.replace(options, header=line)), column is not None)
        columns = Columns(table)
        chosen = columns.chosen(column)
        clock = next((own for own in columns.clocks if not {*own.columns} & {*chosen}), None)
        if order == "time" and clock is None:
            raise ValueError("--order time needs a column of times, and none was found")
        rows = Values(table, chosen, clock, codes, contents.options.decimal or _mark_of(table, chosen))
        # Under years, the rows are months or days, so that each column goes on from the one before.
        rows.by_column = len(chosen) > 1 and all(re.fullmatch(r"(1[5-9]|20)\d\d", columns.names[at]) for at in chosen)
        values, span = rows.arranged(order, contents.options)
        where = (
            f"{contents.part}, " * bool(contents.part) + f"column{'s' * (len(chosen) > 1)} {columns.listed(chosen)}, "
        )
        shown = [f"{value:.10g}" for value in np.concatenate([values[:3], values[3:][-2:]]).tolist()]
        shown[3:3] = ["..."] * (len(values) > 5)
        unit = f" (in {rows.unit})" * bool(rows.unit)
        gaps = f"{rows.gaps} gap{'s' * (rows.gaps > 1)} left out" if rows.gaps else "no values missing"
        reading = f"{len(values)} values{span}{unit}: {', '.join(shown)}; {gaps}"
        return Series(values, f"{where}{table.place(rows.first)} to {table.place(rows.last)}", reading)


def _table(contents: Contents, by_column: bool) -> Table:
    data, options = contents.data, contents.options
    if isinstance(data, np.ndarray):
        return table_of_array(data)
    if options.separator is None and options.header is None:
        if (bits := _run_of_bits(data)) is not None:
            return table_of_array(bits)
        if re.match(rb"\s*\[1\] ", data):  # As R prints a vector.
            data = b" ".join(line.partition(b"]")[2] for line in data.splitlines())
        elif re.match(rb"\s*\[\s*[-+.\d]", data) and data.count(b"[") == 1 and b";" not in data and b"..." not in data:
            data = data.replace(b"\n", b" ").strip(b" []")
        elif len(data) < 20 * BLOCK and (printed := literal_in(data.decode())) and printed.cells.ndim < 3:
            rows = printed.cells.reshape(len(printed.cells), -1).tolist()
            data = "\n".join(map("\t".join, [printed.columns or [], *rows])).lstrip("\n").encode()
            options = options.unless_given(separator="\t")
    return table_of_text(data, options, by_column)


def _mark_of(table: Table, chosen: list[int]) -> str:
    """The table's decimal mark, unless the other fits more of these columns' cells."""
    cells = table.sample[:, chosen].ravel()
    return max([table.mark, ".", ","], key=lambda mark: np.isfinite(to_numbers(cells, mark)).sum())


def _run_of_bits(data: bytes) -> Int[np.ndarray, " time"] | None:
    """The bits, if they are written as 0110100..., in one piece or in equal groups, below any titles."""
    first = re.compile(rb"(?m)^[ \t]*[-+.]?\d").search(data, 0, BLOCK)
    if first is None or (bits := data[first.start() :].translate(None, b" \t\n")).translate(None, b"01"):
        return None
    *groups, last = data[first.start() : first.start() + BLOCK].split()
    size = len((groups or [last])[0])
    telling = size >= 8 or (size >= 4 and any(group.startswith(b"0") for group in groups))
    return np.frombuffer(bits, np.int8) - np.int8(ord("0")) if telling and len(set(map(len, groups))) <= 1 else None


def _line_of_numbered_names(table: Table, column: str | int | None) -> int | None:
    """The first row's, if it is one such as 0,1,2 or 2020,2021 above decimals, or holds the name that was asked for."""
    if table.above or table.sample.dtype != object or "column" in table.where or len(table.sample) < 4:
        return None
    names, rest, line = table.sample[0].tolist(), table.values[1:], int(next(table.blocks()).places[0])
    numbers = np.isfinite(rest).any(0)
    if not all(re.fullmatch(r"\d*", own) for own in table.sample[0, numbers]) or not any(table.sample[0, numbers]):
        return None
    if isinstance(column, str) and column in names and column.isdecimal() and not 1 <= int(column or 1) <= table.width:
        return line
    values, rest = table.values[0, numbers], rest[:, numbers]
    with np.errstate(invalid="ignore"):
        counts = np.all(np.diff(values) == 1) and (values[0] == 0 or len(values) > 1)
        decimals = np.mean(rest % 1 > 0, 0) > 0.7
        low, high = np.fmin.reduce(rest), np.fmax.reduce(rest)
        apart = (values > 2 * high - low) | (values < 2 * low - high)
    if ((decimals & apart).any() and counts) or (counts and len(values) > 1 and decimals.all()):
        return line
    if (counts and (decimals.any() or len(values) > 2)) or (decimals & apart).any() or (apart.all() and len(rest) > 10):
        raise ValueError(
            f"line {line} may hold names or values; give --header {line} for names, or --header {line - 1}"
        )
    return None
