"""The columns of a table that tell the time or count its rows."""

import itertools
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxsim.readers.dates import DAY, DAY_AND_YEAR, Seconds, dates_like, days_of, years_in
from jaxsim.readers.months import months_of
from jaxsim.readers.numbers import to_numbers
from jaxsim.readers.table import HEAD, Table

_PARTS = {
    "year": r"y|yr|y{4}|(?:f|fiscal.?|calendar.?)?years?|jahr|ann[ée]e|a[ñn]n?o|jaar|år|rok|год|年",
    "month": r"m|mm|mo|mon|months?|monat|mois|m[eê]se?|maand|месяц|月",
    "quarter": r"q|qtr|quarter|quartal|trimestre",
    "week": r"wk|week|kw|woche|semaine|semana",
    "day": r"d|dd|dy|doy|days?|tag|jour|d[ií]a|giorno|dag|день|日",
    "hour": r"h|hh|hr|hours?|stunde|heure|hora",
    "minute": r"mi|min|mn|minutes?",
    "second": r"ss|sec|seconds?",
}
_SUFFIX = r"(?: ?[(\[/#].*|[\W_]+(?:\w{1,3}|in .*|utc|local|time|stamp|step|index|number|month|decimal|of.*))?"
_YEAR = re.compile(rf"(?i)(?!y$)(?:{_PARTS['year']})")
TIME = re.compile(
    rf"t(?: ?[(\[/].*)?|(?i:(?!y\b|y_)"
    rf"(?:(?:date)?time(?:stamp)?|date|y{{4}}mm(?:dd)?|datum|zeit|fecha|дата|日付|日期|day|{_PARTS['year']}){_SUFFIX})"
)
"""A capital T is more often a temperature."""
_SUBDIVISION = re.compile(r"(?i)seas(?:on)?|period|half|semester|trial|step|round|run|time|hour|hhmm(?:ss)?|uhrzeit")
_COUNTER = re.compile(rf"(?i)(?:t|n|i|id|index|step|trial|day|year|date|time|timestamp)?{_SUFFIX}")
_CYCLIC = re.compile(rf"(?i)(?:{'|'.join(own for name, own in _PARTS.items() if name != 'year')}){_SUFFIX}")
_NUMBERED = re.compile(r"(?i)(?:fy|kw|week|day|month|year|period|step|round)\W?(\d+)")


def names_a_time(name: str) -> bool:
    return bool(TIME.fullmatch(name) or _CYCLIC.fullmatch(name))


class Clock(NamedTuple):
    columns: tuple[int, ...]
    read: Callable[[np.ndarray], Seconds]
    """The times of a block's rows."""
    kind: str
    """One of `KINDS`."""


KINDS = ("dates", "times", "coarse", "counter", "cycle", "unread")
"""Dates are in seconds. Coarse times tell only which way the rows run, a counter may be no time, and a cycle begins
anew, as the hours of a day do. The last is called a time, but has no known spelling."""


def clocks_of(table: Table, names: list[str]) -> list[Clock]:
    """The most telling one first."""
    if table.width == 1 or len(table.sample) < 2:
        return []
    found = [clock for column, name in enumerate(names) if (clock := _of_column(table, column, name, any(names)))]
    found = [*_of_several(table, names, found), *found]
    if not found:  # Years may stand in any order.
        years = [
            at for at, name in enumerate(names) if _YEAR.fullmatch(name) and _fits(table.values[:, at], 1000, 2200)
        ]
        found = [Clock((at,), _numbers_in(table, at), "times") for at in years]
    found.sort(key=lambda clock: (KINDS.index(clock.kind), -len(np.unique(clock.read(table.sample)))))
    if found and found[0].kind in ("dates", "times"):
        times = found[0].read(table.sample[:HEAD])
        others = (at for at, name in enumerate(names) if at not in found[0].columns and _SUBDIVISION.fullmatch(name))
        finer = any(len({*table.sample[:, at].tolist()}) > 1 for at in others)
        if finer and np.mean(np.diff(times) == 0) > 0.4:
            found[0] = found[0]._replace(kind="coarse")
    return found


def _numbers_in(table: Table, column: int, unit: float = 1) -> Callable[[np.ndarray], Seconds]:
    return lambda cells: unit * to_numbers(cells[:, column], table.mark)


def _of_column(table: Table, column: int, name: str, headed: bool) -> Clock | None:
    values, numbers = table.values[:, column], _numbers_in(table, column)
    if np.isnan(values).mean() > 0.5:
        return _of_texts(table.sample[:, column], column, name)
    known = values[:HEAD][np.isfinite(values[:HEAD])]
    if not len(steps := np.diff(known)) or not steps.any():
        return None
    strict, usual, moves = np.all(steps > 0) or np.all(steps < 0), np.median(steps), abs(steps[steps != 0])
    even = usual != 0 and np.mean(abs(steps - usual) <= 1e-3 * abs(usual)) >= (0.8 if len(steps) > 10 else 1)
    # Several series in one file repeat their times, or begin them anew.
    mostly = strict or (len(steps) > 4 and max(np.mean(steps >= 0), np.mean(steps <= 0)) >= 0.8)
    regular = mostly and len(moves) > 1 and np.mean(abs(moves / np.median(moves) - 1) < 0.1) >= 0.8
    named, first = bool(TIME.fullmatch(name)), column == 0 and not name

    if mostly and (compact := _compact(known)) and (column == 0 or named or known.min() > 15e6):
        return Clock((column,), lambda cells: compact(numbers(cells)), "dates")
    # Since 1970, in seconds or thousandths. A growing population is not so steady.
    steady = column == 0 and abs(usual) < 1e-4 * known.min()
    if (named or first or steady) and (strict or regular) and 3e8 < known.min() < 4e12:
        return Clock((column,), _numbers_in(table, column, 1 if known.min() < 4e9 else 1e-3), "dates")
    if _CYCLIC.fullmatch(name) and even and not strict and (np.ptp(known) in _CYCLES or not named):
        return Clock((column,), numbers, "cycle")
    years = regular and known.min() > 1000 and known.max() < 2200
    # Under any name: a first column that takes a year at a time, and years with decimals.
    yearly = known.min() > 1500 and (abs(usual) < 1 if column else abs(usual) <= 1) and strict
    if (named and (strict or even or regular)) or (years and (first or yearly)):
        return Clock((column,), numbers, "times")
    return Clock((column,), numbers, "counter") if even or (strict and headed and _COUNTER.fullmatch(name)) else None


_CYCLES = 6, 30, 364, 365
"""From the first day of a week, a month or a year to its last."""


def _of_texts(cells: np.ndarray, column: int, name: str) -> Clock | None:
    if any(str(own).startswith(("<", ">", "~")) for own in cells[:HEAD]):  # Bounds, as in <0.5.
        return None
    if dates := dates_like(cells, HEAD):
        return Clock((column,), lambda rows: dates(rows[:, column]), "dates" if dates.has_years() else "cycle")
    if (column == 0 or TIME.fullmatch(name)) and cells.dtype == object and np.isfinite(years_in(cells)).mean() > 0.7:
        has_several = len(np.unique(years_in(cells)[np.isfinite(years_in(cells))])) > 1
        may_be_days = np.mean([bool(DAY_AND_YEAR.fullmatch(own)) for own in cells]) > 0.7
        is_unread = not has_several and (may_be_days or TIME.fullmatch(name))
        return Clock((column,), lambda rows: years_in(rows[:, column]), "unread" if is_unread else "coarse")
    if column == 0 and cells.dtype == object and np.isfinite(_numbered(cells)).mean() > 0.7:
        return Clock((column,), lambda rows: _numbered(rows[:, column]), "coarse")
    if TIME.fullmatch(name) and cells.dtype == object and np.mean([bool(re.search(r"\d", own)) for own in cells]) > 0.7:
        return Clock((column,), lambda rows: np.zeros(len(rows)), "unread")
    return None


def _numbered(cells: np.ndarray) -> Seconds:
    return np.array([float(found[1]) if (found := _NUMBERED.fullmatch(own.strip())) else np.nan for own in cells])


def _compact(known: np.ndarray) -> Callable[[np.ndarray], Seconds] | None:
    """A reader of numbers such as 202401, 20240131 or 202401311200."""
    digits = int(np.log10(max(known.max(), 1))) + 1

    def read(values: np.ndarray) -> Seconds:
        whole = values * 10.0 ** (14 - digits) + (1e6 if digits == 6 else 0)
        year, (month, day, hour, minute, second) = whole // 1e10, (whole // 100.0**at % 100 for at in range(4, -1, -1))
        valid = (year >= 1500) & (year < 2500) & (hour <= 24) & (minute < 60) & (second < 60) & (values % 1 == 0)
        days = days_of(year, month) + np.where((day >= 1) & (day <= 31), day - 1, np.nan)
        return np.where(valid, DAY * days + 3600 * hour + 60 * minute + second, np.nan)

    return read if digits in (6, 8, 10, 12, 14) and np.isfinite(read(known)).mean() > 0.9 else None


def _of_several(table: Table, names: list[str], single: list[Clock]) -> Iterator[Clock]:
    """A date beside its time of day; or columns for the year, the month and so on."""
    sample = table.sample[:HEAD]
    for date, hours in itertools.product(single, single):
        if (date.kind, hours.kind) == ("dates", "cycle") and ":" in str(sample[len(sample) // 2, hours.columns[0]]):
            yield Clock(date.columns + hours.columns, _summed(date.read, hours.read), "dates")
    readers = [_part_reader(table, column) for column in range(min(table.width, 12))]
    values = [read(sample) for read in readers]
    named = {
        part: column
        for column, name in reversed(list(enumerate(names[:12])))
        for part, pattern in _PARTS.items()
        if re.fullmatch(f"(?i){pattern}", name)
    }
    dates = [clock for clock in single if clock.kind == "dates"]
    years = [
        column for column, own in enumerate(values) if _fits(own, 1000, 2200) and abs(np.nanmedian(np.diff(own))) == 0
    ]
    if "year" in named and not _fits(values[named["year"]], 1000 * (names[named["year"]] in ("y", "Y")), 2200):
        return
    for first in [named["year"]] if "year" in named else [clock.columns[0] for clock in dates[:1]] or years[:1]:
        start = dates[0].read if dates and first == dates[0].columns[0] else None
        parts: dict[str, Callable[[np.ndarray], np.ndarray]] = {} if start else {"year": readers[first]}
        columns, following = [first], iter(range(first + 1, len(readers)))
        for part, (low, high) in _RANGES.items():
            if start and part not in ("hour", "minute", "second"):
                continue
            if named.keys() & _RANGES.keys():
                column = named.get(part)
            else:
                column = None if part in ("quarter", "week") else next(following, None)
            before = _assembled(parts, start)(sample)
            if (
                column is not None
                and _fits(values[column], low, 366 if part == "day" and len(parts) == 1 else high)
                and _refines(before, values[column])
            ):
                parts[part] = readers[column]
                columns.append(column)
            elif column is not None:
                break
        if len(columns) > 1:
            yield Clock(tuple(columns), _assembled(parts, start), "dates")


_RANGES = {"month": (1, 12), "quarter": (1, 12), "week": (0, 53), "day": (1, 31), "hour": (0, 24)}
_RANGES |= {"minute": (0, 59), "second": (0, 59)}


def _summed(dates: Callable[[np.ndarray], Seconds], hours: Callable[[np.ndarray], Seconds]) -> Callable[..., Seconds]:
    return lambda cells: dates(cells) + hours(cells) - DAY * days_of(*np.array([[2000], [1]]))


def _part_reader(table: Table, column: int) -> Callable[[np.ndarray], np.ndarray]:
    """Of whole numbers, of quarters such as Q1, or of months by name."""
    if np.isfinite(table.values[:, column]).mean() > 0.5 or table.sample.dtype != object:
        return lambda cells: to_numbers(cells[:, column], table.mark)
    months = months_of(table.sample[:, column]).numbers
    months = months | {f"q{at + 1}": 3 * at + 1 for at in range(4)} | {f"m{at:02}": at for at in range(1, 13)}
    return lambda cells: np.array([months.get(own.strip(" .").casefold(), np.nan) for own in cells[:, column]])


def _fits(values: np.ndarray, low: int, high: int) -> bool:
    return bool(np.mean((values >= low) & (values <= high) & (values % 1 == 0)) >= 0.9)


def _refines(times: Seconds, part: np.ndarray) -> bool:
    """Whether the times repeat, and the part runs one way in even steps while they do."""
    within = np.diff(part)[np.diff(times) == 0]
    moves = within[(within != 0) & np.isfinite(within)]
    if not len(moves):
        return len(within) > 0.9 * len(part) > 20
    return bool(len(within) > len(part) / 3 and np.mean(np.sign(moves) == np.sign(np.median(moves))) >= 0.9)


def _assembled(
    parts: dict[str, Callable[[np.ndarray], np.ndarray]], start: Callable[[np.ndarray], Seconds] | None
) -> Callable[[np.ndarray], Seconds]:
    def read(cells: np.ndarray) -> Seconds:
        found: dict[str, Any] = dict.fromkeys(("month", "quarter", "week", "day"), np.ones(1))
        found |= dict.fromkeys(("hour", "minute", "second"), 0)
        found |= {part: own(cells) for part, own in parts.items()}
        if start is None:
            quarters = found["quarter"] if np.max(found["quarter"]) > 4 else 3 * found["quarter"] - 2
            days = days_of(found["year"], found["month"] + quarters - 1)
            midnight = DAY * (days + 7 * (found["week"] - 1) + found["day"] - 1)
        return (start(cells) if start else midnight) + 3600 * found["hour"] + 60 * found["minute"] + found["second"]

    return read
