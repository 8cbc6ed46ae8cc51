"""Columns of dates, times and counters, and what they tell about missing or disordered rows."""

import re

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxsim.readers.sheets import Table

_NAME = re.compile(r"(?i)(t|n|i|id|index|step|trial|day|year|date|time|timestamp)?([\W_].*)?")
_DAYS = ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%Y", "%d-%b-%Y", "%d %b %Y", "%b %d, %Y", "%Y/%m/%d"]
_DAYS += [day.replace("%Y", "%y") for day in _DAYS[:5]]
_FORMATS = ["ISO8601", "%H:%M:%S", "%H:%M", *(day + time for day in _DAYS for time in ["", " %H:%M", " %H:%M:%S"])]
_DATE = re.compile(r"\d+[-/.]\w+[-/.]\d+.*|\d+:\d\d.*|\d{4}-\w\w|.*[A-Za-z]{3}.* \d{4}\b.*")


def times_in(table: Table, column: int) -> Float[np.ndarray, " rows"] | None:
    """The time of each row, if this column is a clock. It is NaN for dates in a form that we do not know."""
    values, cells = table.values[:, column], table.cells[:, column]
    if len(values) < 2 or table.values.shape[1] == 1:
        return None
    if np.isnan(values).mean() > 0.5:
        return _dates(cells, _FORMATS) if _DATE.fullmatch(str(cells[len(cells) // 2])) else None
    whole, steps = values[np.isfinite(values)], np.diff(values[np.isfinite(values)])
    if not len(steps):
        return None
    monotonic = np.all(steps > 0) or np.all(steps < 0)
    if monotonic and np.all((whole % 1 == 0) & (whole > 15e6) & (whole < 25e6)):
        dates = _dates(np.nan_to_num(values).astype(int).astype(str), ["%Y%m%d"])
        return None if np.isnan(dates).any() else dates
    usual = np.median(steps)
    even = usual != 0 and np.mean(np.abs(steps - usual) <= 1e-3 * abs(usual)) >= (0.8 if len(steps) > 10 else 1)
    named = bool(table.headers) and _NAME.fullmatch(table.name(column))
    return values if even or (monotonic and (named or (column == 0 and whole.min() > 1e9))) else None


def irregularity(table: Table, column: int, times: Float[np.ndarray, " rows"]) -> str | None:
    steps = np.diff(times)
    if not np.isfinite(steps).any() or (usual := np.nanmedian(steps)) == 0:
        return None
    if usual < 0:
        return f"column {column + 1} runs backwards in time, and the rows were taken as they stand"
    if (jumps := np.flatnonzero((steps > 1.5 * usual) | (steps <= 0))).size:
        place = table.place(jumps[0] + 1)
        return f"column {column + 1} jumps {len(jumps)} times, first at {place}: rows may be missing or out of order"
    return None


def _dates(cells: np.ndarray, formats: list[str]) -> Float[np.ndarray, " rows"]:
    """Seconds. Of the formats that fit, day first or month first, the one with the shortest steps is meant."""

    def seconds(cells: np.ndarray, form: str) -> Float[np.ndarray, " rows"]:
        dates = pd.to_datetime(cells, format=form, errors="coerce", utc=True)
        return np.asarray((dates - pd.Timestamp(0, tz="UTC")).total_seconds(), float)

    trials = {form: times for form in formats if np.isfinite(times := seconds(cells[:100], form)).all()}
    if not trials:
        return np.full(len(cells), np.nan)
    return seconds(cells, min(trials, key=lambda form: np.abs(np.diff(trials[form])).sum()))
