"""Finds the one series in a user's table."""

import re
import warnings

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxsim.io.cells import MISSING
from jaxsim.io.files import PathLike
from jaxsim.io.tables import Table, reading


def read_series(
    path: PathLike, column: str | int | None = None, *, decimal: str | None = None
) -> Float[np.ndarray, " time"]:
    """The series in a text, CSV or .npy file: one row, or one column beside any dates, labels and counters.

    Args:
        column: a name from the header or a number from 1, if several columns could be the series.
        decimal: "." or ",", if the file leaves the decimal mark in doubt.
    """
    with reading(path, decimal) as table:
        rows, columns = table.values.shape
        if rows == 1 and columns > 1 and column is None:
            label = np.isnan(table.values[0, 0]) and not MISSING.fullmatch(str(table.cells[0, 0]))
            return table.require(slice(1), slice(int(label), None))[0]
        index = _only_candidate(table) if column is None else _named(table, str(column))
        if columns == 1 and _is_runs_of_bits(table):
            return np.frombuffer("".join(table.cells[:, 0]).encode(), np.uint8) - float(ord("0"))
        values = table.require(slice(None), slice(index, index + 1))[:, 0]
        if table.blank_lines:
            warnings.warn(f"{table.blank_lines} blank lines between the values were passed over", stacklevel=2)
        if table.header and re.search(r"(?<![\w.,])\d+[.,]\d", table.header[index]):
            warnings.warn(f"{table.header[index]!r} was taken for the header, not for a value", stacklevel=2)
        _check_labels(table, index)
        _check_order(table, index)
        return values


def _is_runs_of_bits(table: Table) -> bool:
    """Whether the bits are written without separators, as in 0110100..."""
    return len(str(table.cells[0, 0])) >= 8 and all(re.fullmatch("[01]+", str(cell)) for cell in table.cells[:, 0])


def _names(table: Table, indices: list[int]) -> str:
    names = [f"{i + 1} ({table.header[i]!r})" if table.header and table.header[i] else str(i + 1) for i in indices[:8]]
    return ", ".join(names) + (", ..." if len(indices) > 8 else "")


def _named(table: Table, column: str) -> int:
    header, width = table.header or [], table.values.shape[1]
    matches = [index for index, name in enumerate(header) if name == column.strip()]
    matches = matches or [index for index, name in enumerate(header) if name.casefold() == column.strip().casefold()]
    if len(matches) > 1:
        raise ValueError(f"several columns are called {column!r}; choose one by number: {_names(table, matches)}")
    if not matches and not (column.isdecimal() and 1 <= int(column) <= width):
        raise ValueError(f"there is no column {column!r}; the columns are {_names(table, list(range(width)))}")
    return matches[0] if matches else int(column) - 1


def _only_candidate(table: Table) -> int:
    numeric = np.flatnonzero(table.numeric()).tolist()
    candidates = [index for index in numeric if not _is_clock(table, index)] or numeric
    if len(candidates) > 1:
        commas = table.delimiter == "," and table.values.shape[1] == 2 and not table.header
        hint = ", or give the decimal mark if these are decimal commas" if commas else ""
        raise ValueError(f"several columns could be the series: {_names(table, candidates)}; choose a --column{hint}")
    return candidates[0] if candidates else int(np.isfinite(table.values).sum(0).argmax())


def _is_clock(table: Table, index: int) -> bool:
    """Whether a column counts evenly, or is called a time, or holds dates such as 20240131."""
    values = table.values[:, index]
    steps = np.diff(values[np.isfinite(values)])
    if not len(steps) or not (np.all(steps > 0) or np.all(steps < 0)):
        return False
    name = table.header[index] if table.header else None
    timed = name is not None and re.fullmatch(r"(?i)(t|n|i|id|index|step|day|year|date|time|timestamp)?(\W.*)?", name)
    dated = index == 0 and np.all((values % 1 == 0) & (values > 1e7) & (values < 1e14))
    return bool(timed or dated or np.allclose(steps, steps[0], rtol=1e-3, atol=0))


def _check_labels(table: Table, chosen: int) -> None:
    """Refuse a last row, such as a total, that lacks the date or number which the others begin with."""
    if chosen and len(table.cells) > 2 and table.lines is not None:
        *others, last = (bool(re.search(r"\d", cell)) for cell in table.cells[-20:, 0])
        if all(others) and not last:
            label = table.cells[-1, 0]
            raise ValueError(
                f"line {table.lines[-1]} begins with {label!r}, unlike the others; remove it if it is no data"
            )


def _check_order(table: Table, chosen: int) -> None:
    """Say so if a counter skips, or if the dates run backwards. The rows are taken as they stand."""
    if chosen == 0 or len(table.values) < 3:
        return
    times = table.values[:, 0]
    if counter := bool(table.numeric()[0]):
        if not _is_clock(table, 0):
            return
    else:
        dates = pd.to_datetime(table.cells[:, 0], format="ISO8601", errors="coerce", utc=True)
        times = np.asarray((dates - dates[0]).total_seconds(), float) if dates.notna().all() else times
    steps = np.diff(times)
    if np.all(steps < 0):
        warnings.warn("the first column runs backwards in time, and the rows were taken as they stand", stacklevel=3)
    elif (jumps := np.flatnonzero(steps > 1.5 * np.median(steps))).size and not (counter and times[0] > 1e7):
        row = jumps[0] + 1
        place = f"row {row + 1}" if table.lines is None else f"line {table.lines[row]}"
        warnings.warn(f"the first column jumps {len(jumps)} times, first at {place}: rows may be missing", stacklevel=3)
