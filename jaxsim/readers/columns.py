"""Finds the one series in a user's table."""

import re

import numpy as np
from jaxtyping import Float

from jaxsim import calls
from jaxsim.files import PathLike
from jaxsim.readers import clocks
from jaxsim.readers.cells import MISSING
from jaxsim.readers.sheets import Table, reading


def read_series(
    path: PathLike, column: str | int | None = None, *, decimal: str | None = None
) -> Float[np.ndarray, " time"]:
    """The series in a text, CSV or .npy file: one row, or one column beside any dates, labels and counters.

    Args:
        column: a name from the header or a number from 1, if several columns could be the series.
        decimal: "." or ",", if the file leaves the decimal mark in doubt.
    """
    return find_series(path, column, decimal)[0]


def find_series(
    path: PathLike, column: str | int | None, decimal: str | None
) -> tuple[Float[np.ndarray, " time"], str]:
    """The series, and where in the file it is."""
    with reading(path, decimal) as table:
        rows, columns = table.values.shape
        if rows == 1 and columns > 1 and column is None:
            word = np.isnan(table.values[0, 0]) and not MISSING.fullmatch(str(table.cells[0, 0]))
            label = word or (bool(table.headers) and not table.name(0))
            return table.require(slice(1), slice(int(label), None))[0], table.place(0)
        times = {index: time for index in range(columns) if (time := clocks.times_in(table, index)) is not None}
        index = _only_candidate(table, list(times)) if column is None else _named(table, column)
        values = table.require(slice(None), slice(index, index + 1))[:, 0]
        _refuse_total(table, index)
        doubts = [clocks.irregularity(table, other, time) for other, time in times.items() if other != index]
        for doubt in filter(None, [*_doubts(table, index), *doubts]):
            calls.warn(doubt)
        return values, f"column {_names(table, [index])}, {table.place(0)} to {table.place(rows - 1)}"


def _names(table: Table, indices: list[int]) -> str:
    names = [
        f"{index + 1} ({table.name(index)[:40]!r})" if table.name(index) else str(index + 1) for index in indices[:8]
    ]
    return ", ".join(names) + (", ..." if len(indices) > 8 else "")


def _named(table: Table, wanted: str | int) -> int:
    """A text is first of all a name, but an integer is a position even if the header holds numbers."""
    headers, column = table.headers if isinstance(wanted, str) else [], str(wanted)
    cells, width = [place for header in headers for place in enumerate(header)], table.values.shape[1]
    matches = sorted({index for index, name in cells if name == column.strip()})
    matches = matches or sorted({index for index, name in cells if name.casefold() == column.strip().casefold()})
    if len(matches) > 1:
        raise ValueError(f"several columns are called {column!r}; choose one by number: {_names(table, matches)}")
    if not matches and not (column.isdecimal() and 1 <= int(column) <= width):
        raise ValueError(f"there is no column {column!r}; the columns are {_names(table, list(range(width)))}")
    return matches[0] if matches else int(column) - 1


def _only_candidate(table: Table, timed: list[int]) -> int:
    """A column that fails to read, such as one of $1.50, stays a candidate, lest another be taken in its place."""
    others, numeric = [index for index in range(table.values.shape[1]) if index not in timed], table.numeric()
    amounts = [i for i in others if numeric[i] or re.fullmatch(r"\W{0,3}\d[\d.,]*\D*", str(table.cells[-1, i]))]
    candidates = amounts or others[-1:] or np.flatnonzero(numeric)[-1:].tolist() or [0]
    if len(candidates) > 1:
        commas = table.delimiter == "," and table.values.shape[1] == 2
        hint = ", or give the --decimal mark if these are decimal commas" if commas else ""
        raise ValueError(f"several columns could be the series: {_names(table, candidates)}; choose a --column{hint}")
    return candidates[0]


def _refuse_total(table: Table, chosen: int) -> None:
    """A last row that lacks the date or number of the others is no part of the series."""
    for index in range(table.values.shape[1] if len(table.cells) > 2 and table.lines is not None else 0):
        *others, last = (bool(re.search(r"\d", cell)) for cell in table.cells[-20:, index])
        label = table.cells[-1, index]
        if index != chosen and all(others) and not last and (index == 0 or not MISSING.fullmatch(label)):
            raise ValueError(f"{table.place(-1)} has {label!r}, unlike the others; remove it if it is no data")


def _doubts(table: Table, index: int) -> list[str]:
    doubts = [f"{table.blank_lines} blank lines between the values were passed over"] if table.blank_lines else []
    stacked = table.values.shape[1] == 1 and len(table.headers) > 1
    if stacked or re.search(r"(?<![\w.,])\d+[.,]\d", table.name(index)):
        doubts.append(f"{table.name(index)!r} was taken for a header, not for a value")
    return doubts
