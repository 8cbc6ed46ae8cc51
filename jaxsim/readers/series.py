"""`read_series`: the one series in a user's file."""

import collections
import dataclasses
import itertools
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int, Real

from jaxsim import calls
from jaxsim.readers import totals
from jaxsim.readers.clocks import Clock
from jaxsim.readers.columns import Columns
from jaxsim.readers.containers import Contents, Source, contents_of, tells_something
from jaxsim.readers.gaps import suspected_code
from jaxsim.readers.layout import BLOCK, Block, Table, table_of_array, table_of_text
from jaxsim.readers.numbers import MISSING, no_number, to_amounts, to_numbers
from jaxsim.readers.options import Options, require_choice
from jaxsim.readers.order import ORDERS, order_of
from jaxsim.readers.printed import literal_in

Missing = str | float | Iterable[str | float] | None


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

    The file can be text, CSV, .xlsx or .npy, also within .gz or .zip. Each keyword settles what is otherwise guessed.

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
    codes = _Codes.of(missing)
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
        rows = _Rows(table, chosen, clock, codes, contents.options.decimal or _mark_of(table, chosen))
        # Under years, the rows are months or days, so that each column goes on from the one before.
        rows.by_column = len(chosen) > 1 and all(re.fullmatch(r"(1[5-9]|20)\d\d", columns.names[at]) for at in chosen)
        values, span = rows.arranged(order)
        if contents.options.header is None:
            _doubt_header(columns, chosen[0])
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
        calls.warn(f"line {line} was taken for names, not for values; --header settles it")
        return line
    if (counts and (decimals.any() or len(values) > 2)) or (decimals & apart).any() or (apart.all() and len(rest) > 10):
        calls.warn(f"line {line} was read as values, but may hold names; if so, give --header {line}")
    return None


def _doubt_header(columns: Columns, chosen: int) -> None:
    table, name = columns.table, columns.headers[-1][chosen] if columns.headers else ""
    *titles, last = table.above or [[]]
    short = titles and chosen < len(last) < len(titles[-1]) == table.width
    if short and np.isfinite(to_numbers([last[chosen]], table.mark)[0]):
        calls.warn(f"{' '.join(last)[:40]!r} lacks a cell, and was taken for a header; --header settles it")
    elif (table.width == 1 and len(columns.headers) > 1) or re.search(r"(?<![\w.,])\d+[.,]\d", name):
        calls.warn(f"{name[:40]!r} was taken for a header, not for a value; --header settles it")
    elif table.width == 1 and re.search("[,;\t]", name + table.separator) and {*np.diff(table.values[:9, 0])} == {1}:
        calls.warn("the rows hold only one value each, which counts; the other columns are empty")


def _as_text(cells: np.ndarray) -> str:
    return " ".join(own.strip() if isinstance(own, str) else f"{own:.10g}" for own in cells)


class _Codes(NamedTuple):
    """What the user has said of missing values."""

    skip: bool
    suspect: bool
    texts: list[str]

    @classmethod
    def of(cls, missing: Missing) -> "_Codes":
        given: Any = [] if missing is None else [missing] if np.isscalar(missing) else missing
        texts = [str(own).strip() for own in given]
        return cls(
            bool({*texts} - {"none"}), "none" not in texts, [own for own in texts if own not in ("skip", "none")]
        )


class _Rows:
    """The chosen cells of all rows, as numbers; and the rows' times."""

    def __init__(self, table: Table, chosen: list[int], clock: Clock | None, codes: _Codes, mark: str) -> None:
        self.table, self.chosen, self.clock, self.codes, self.mark = table, chosen, clock, codes, mark
        self.unit = to_amounts(table.sample[:, chosen].ravel(), mark).usual_unit()
        self.numbers = [*to_numbers(codes.texts, "."), *to_numbers(codes.texts, mark)] if codes.texts else []
        self.by_column = False
        self.first = self.last = self.gaps = self.blank = self.count = 0
        self.untimed: dict[int, str] = {}
        """The labels of some rows that have no time."""
        self.ends: list[str] = []
        self.extremes: list[tuple[float, str]] = []
        """The earliest and the latest time of each block."""
        self.last_labels: list[str] = []
        self.parts: dict[str, list[np.ndarray]] = collections.defaultdict(list)
        remarks: list[tuple[int, str]] = []
        for block in table.blocks():
            self.blank, remarks = self.blank + block.blank, remarks or [*block.remarks]
            if len(block.cells):
                self._add(block)
        for line, text in remarks[:1]:
            calls.warn(f"{text[:40]!r} follows the values in line {line}; such words were taken for remarks")

    def _add(self, block: Block) -> None:
        cells = block.cells[:, self.chosen]
        values = to_amounts(cells.ravel(), self.mark).in_unit(self.unit).reshape(cells.shape)
        for row, column in np.argwhere(np.isnan(values)).tolist():
            text = str(cells[row, column]).strip()
            if not self.codes.skip or not (MISSING.fullmatch(text) or text in self.codes.texts):
                place = self.table.place(block.places[row], self.chosen[column])
                error = no_number(place, text, "; --missing skip leaves out such gaps")
                hint = f"if it marks a gap, give --missing {text!r}" if len(text) <= 20 else "see --header and --footer"
                raise ValueError(f"{error}; {hint}" if str(error).endswith("number") else str(error))
        values[np.isin(values, self.numbers)] = np.nan
        self.first, self.last = self.first or int(block.places[0]), int(block.places[-1])
        if self.clock is not None:
            times, labels = self.clock.read(block.cells), block.cells[:, sorted(self.clock.columns)]
            self.untimed |= {
                self.count + row: " ".join(map(str, labels[row])).strip()
                for row in np.flatnonzero(np.isnan(times))[-1000:]
            }
            if len(timed := labels[np.isfinite(times)]):
                known = times[np.isfinite(times)]
                self.ends = [*(self.ends[:1] or [_as_text(timed[0])]), _as_text(timed[-1])]
                self.extremes += [(known[at], _as_text(timed[at])) for at in (known.argmin(), known.argmax())]
            self.parts["times"].append(times)
            self.parts["places"].append(block.places.astype(np.int32))
        elif len(self.chosen) == 1:
            self.gaps += int(np.isnan(values).sum())
            values = values[np.isfinite(values)][:, None]
            self.last_labels = [" ".join(map(str, row)).strip() for row in np.delete(block.cells[-50:], self.chosen, 1)]
        with np.errstate(invalid="ignore"):
            narrow = (values.astype(kind) for kind in (np.int8, np.int16))
            self.parts["values"].append(next((own for own in narrow if np.array_equal(own, values)), values))
        self.count += len(values)

    def arranged(self, order: str | None) -> tuple[Real[np.ndarray, " time"], str]:
        """The values from the oldest on, without gaps and totals; and their span."""
        values, span = np.concatenate(self.parts.pop("values") or [np.zeros((0, 1))]), ""
        if self.blank and not self.codes.skip and self.clock is None:  # Else its jumps would show them.
            calls.warn(f"{self.blank} blank lines between the values were passed over; --missing skip settles it")
        if self.clock is None:
            values = self._without_total(values)[:: -1 if order == "reversed" else 1]
        else:
            times, places = (np.concatenate(self.parts.pop(name)) for name in ("times", "places"))
            if totalled := self._totals(values, times, places):
                values, times, places = (np.delete(own, totalled, 0) for own in (values, times, places))
            subject = " and ".join(
                f"column {at + 1}" for at in self.clock.columns[:: max(len(self.clock.columns) - 1, 1)]
            )
            subject = "the time in " * (len(self.clock.columns) > 1) + subject.replace(" and ", " to ")
            rows = order_of(times, self.clock.kind, order, subject, lambda row: self.table.place(places[row]))
            values, self.last = values[rows], int(places[-1])
            if self.ends:
                ends = self.ends[rows] if isinstance(rows, slice) else [own(self.extremes)[1] for own in (min, max)]
                span = " at the times {} to {}".format(*(own[:40] for own in ends))
        values = values.ravel("F" if self.by_column else "C")
        if values.dtype.kind == "f" and (gaps := np.isnan(values)).any():
            values, self.gaps = values[~gaps], self.gaps + int(gaps.sum())
        if not len(values):
            raise ValueError(f"every value in column {self.chosen[0] + 1} is missing")
        if self.codes.suspect:
            self._doubt_codes(values)
        return values, span

    def _totals(self, values: np.ndarray, times: np.ndarray, places: np.ndarray) -> list[int]:
        """A row without the time that the others have is no part of the series."""
        if not self.untimed:
            return []
        timed, found = np.flatnonzero(np.isfinite(times)), list[int]()
        for row, label in self.untimed.items():
            place, is_last = self.table.place(places[row]), row > timed[-1]
            kind = is_last and totals.summary_kind(values[row].astype(float), values[timed].astype(float), label)
            since = values[max(found[-1:] or [-1]) + 1 : row].astype(float)  # As a year's total follows its months.
            subtotal = len(since) > 3 and totals.summary_kind(values[row].astype(float), since) in ("sum", "mean")
            if (kind and not re.search(r"\d", label)) or subtotal or totals.kinds_named(label):
                found.append(row)
            elif is_last and not re.search(r"\d", label) and not MISSING.fullmatch(label):
                raise ValueError(
                    f"{place} has {label[:40]!r}, unlike the others; if it is no data, give --footer {len(times) - row}"
                )
            elif row == min(self.untimed.keys() - {*found}):
                calls.warn(f"{place} has no time like the others, but {label[:40]!r}; its value was kept")
        if found:
            first = f"{self.table.place(places[found[0]])} ({self.untimed[found[0]][:40]!r})"
            calls.warn(
                f"{first} sums up other rows, and was left out" + f", as were {len(found) - 1} more" * (len(found) > 1)
            )
        return found

    def _without_total(self, values: np.ndarray) -> np.ndarray:
        """Where there are no times, last rows are left out only if their labels name what they are."""
        if not 3 <= len(values) <= 100_000:
            return values
        labels = self.last_labels[::-1]
        count = len([*itertools.takewhile(lambda own: labels.count(own) == 1 and totals.kinds_named(own), labels)])
        rest, last = values[: len(values) - count].astype(float), values[len(values) - count :].astype(float)
        named = zip(last, self.last_labels[len(self.last_labels) - count :], strict=True)
        if count and all(totals.summary_kind(own, rest, label) for own, label in named):
            calls.warn(
                f"the last {count} of the rows, from {labels[count - 1][:40]!r} on, sum up the others, and were left "
                f"out"
            )
            return values[:-count]
        rest, last = values[:-1].astype(float), values[-1].astype(float)
        if len(rest) > 3 and totals.summary_kind(last, rest) == "sum" and abs(last).max() > abs(rest).max():
            calls.warn(
                f"{self.table.place(self.last)} is the sum of the others, but was read as a value; --footer 1 leaves "
                f"it out"
            )
        return values

    def _doubt_codes(self, values: Real[np.ndarray, " time"]) -> None:
        if (code := suspected_code(values, self.table.comments)) is None:
            return
        place = next(
            self.table.place(block.places[hits[0] // len(self.chosen)], self.chosen[hits[0] % len(self.chosen)])
            for block in self.table.blocks()
            if len(
                hits := np.flatnonzero(to_amounts(block.cells[:, self.chosen].ravel(), self.mark).values == code.value)
            )
        )
        advice = f"--missing {code.value!r} leaves it out, and --missing none takes it as a value".replace(".0 ", " ")
        count = int(np.sum(values == code.value))
        if code.certain:
            raise ValueError(f"{place}: {code.value:g} looks like a code for a gap, in {count} of the rows; {advice}")
        calls.warn(f"{place}: {code.value:g} was read as a value, but may be a code for a gap; {advice}")
