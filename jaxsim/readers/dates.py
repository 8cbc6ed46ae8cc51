"""Dates in any spelling. Which number is the day, the month or the year is decided for a whole column at once."""

import functools
import itertools
import re
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Float

DAY = 86_400

Seconds: TypeAlias = Float[np.ndarray, " rows"]
"""Since 1970, or NaN."""

_LANGUAGES = "en de fr es it pt nl sv da nb fi pl cs sk hu ro tr ru uk bg el id ca hr sl lt lv et ar he hi th vi"
_CLOCK = re.compile(
    r"(?i)(上午|下午|午前|午後|오전|오후)? ?"
    r"(\d\d?)[:時时h](\d\d)(?:[:分](\d\d(?:[.,]\d+)?)秒?|分)? ?(?:([ap])\.? ?m\b\.?)?"
    r" ?(?:Z\b|UTC|GMT)? ?(?:([+-]\d\d):?(\d\d)?$)?"
)
_RESPELT: list[tuple[re.Pattern[str], Any]] = [
    (re.compile(r"(?<=\d) (?:-|–|to) \d{1,4}[-/.].*"), ""),  # A span counts from its start.
    (
        re.compile(r"^(\d{8})[T_ -](\d\d)(\d\d)(\d\d)?(?![\d:])"),
        lambda own: f"{own[1]} {own[2]}:{own[3]}:{own[4] or '00'}",
    ),
    (re.compile(r"(?<=\d[./-]\d{4} )(\d\d?)\.(\d\d)$"), r"\1:\2"),
    (re.compile(r"(?i)(?<= )(\d\d?) ?([ap]m)$"), r"\1:00\2"),
    (re.compile(r"(?<=^\d{4}[ ./-])(I{1,3}|IV)$"), lambda own: f"Q{4 if own[1] == 'IV' else len(own[1])}"),
]
_WORD = re.compile(r"[^\W\d_]{3,}")
_PERIODS = {"q": 3, "t": 3, "k": 3, "h": 6, "s": 6}
"""Months in a quarter or a half, by the letter that marks it."""
_ORDERS = {3: ["ymd", "mdy", "dmy"], 2: ["ym", "my", "md", "dm", "yj"], 1: ["m"], 0: [""]}


def date_reader(cells: np.ndarray, head: int) -> Callable[[np.ndarray], Seconds] | None:
    """If most cells are dates or times, a function that reads their like. The first `head` follow one another."""
    if cells.dtype != object:
        return None
    if np.isfinite(_iso(cells)).mean() > 0.7:
        return _iso
    months = month_names({word.casefold() for cell in cells for word in _WORD.findall(_CLOCK.sub(" ", cell))})
    fields, seconds, named = _fields(cells, months)
    if not (named | np.isfinite(seconds) | (np.isfinite(fields).sum(1) > 1)).mean() > 0.7:
        return None
    trials = []
    for order, leap in itertools.product(_ORDERS.get(int(np.median(np.isfinite(fields).sum(1))), []), (True, False)):
        pivot = _pivot(fields[:, order.index("y")]) if "y" in order else 2000 if leap else 2001
        read = functools.partial(_read, months=months, order=order, pivot=pivot)
        if (known := np.isfinite(times := read(cells))).mean() > 0.7 and (order or np.isfinite(seconds).any()):
            steps, near = np.diff(times[known]), abs(np.diff(times[:head][known[:head]]))
            turns = min(np.sum(steps > 0), np.sum(steps < 0))
            jumps = np.sum(near > 3.5 * np.median(near)) if len(near) else 0
            trials.append(((-known.sum(), turns, jumps, abs(steps).sum()), read))
    return min(trials, key=lambda trial: trial[0])[1] if trials else None


def has_years(read: Callable[[np.ndarray], Seconds]) -> bool:
    return "y" in getattr(read, "keywords", {"order": "y"})["order"]


def _iso(cells: np.ndarray) -> Seconds:
    texts = pd.Series(cells, dtype=object).str.strip()
    dates = pd.to_datetime(
        texts.where(texts.str.match(r"\d{4}-\d\d-\d\d")), format="ISO8601", errors="coerce", utc=True
    )
    return (dates - pd.Timestamp(0, tz="UTC").as_unit("s")).dt.total_seconds().to_numpy(float)


def years_in(cells: np.ndarray) -> Float[np.ndarray, " rows"]:
    """Of texts such as FY2023 or 2022/23."""
    return pd.Series(cells, dtype=object).str.extract(r"(?<![\d.,])(1[5-9]\d\d|2[01]\d\d)(?![\d.,])")[0].to_numpy(float)


def month_names(words: Iterable[str]) -> dict[str, int]:
    """The number of each word that names a month, in the language that has most of them."""
    words, best = set(words), dict[str, int]()
    for language in _LANGUAGES.split() if 0 < len(words) < 60 else ():
        names, others = _calendar(language)
        found = {word: names[word] for word in words & names.keys()}
        best = max(best, found, key=len)
        if not words - names.keys() - others:
            return found
    return best


@functools.cache
def _calendar(language: str) -> tuple[dict[str, int], set[str]]:
    """Its months, also as cut to three or four letters, and its days."""
    import babel

    def spellings(table: Any) -> dict[str, int]:
        every = [table[use][size] for use in ("format", "stand-alone") for size in ("abbreviated", "wide")]
        names = [(name.casefold().rstrip("."), number) for own in every for number, name in own.items()]
        return {name[:cut]: number for cut in (3, 4, None) for name, number in names}

    locale = babel.Locale(language)
    return spellings(locale.months) | ({"mrz": 3} if language == "de" else {}), set(spellings(locale.days))


def _fields(cells: np.ndarray, months: dict[str, int]) -> tuple[np.ndarray, Seconds, np.ndarray]:
    """Each cell's numbers, its time of day, and whether it names its month. That then has its negative number."""
    places, distinct = pd.factorize(cells)
    dates, seconds = [], np.full(len(distinct), np.nan)
    for row, text in enumerate(distinct):
        for pattern, usual in _RESPELT:
            text = pattern.sub(usual, text)
        if clock := _CLOCK.search(text):
            early, hour, minute, second, late, zone, zone_minutes = clock.groups("")
            hours = (
                int(hour) % 12 + 12 * (late in ("p", "P") or early in ("下午", "午後", "오후"))
                if early + late
                else int(hour)
            )
            shift = 60 * int(zone or 0) + int(zone[:1] + (zone_minutes or "0"))
            seconds[row] = 60 * (60 * hours + int(minute) - shift) + float(second.replace(",", ".") or 0)
        dates.append(text[: clock.start()] + " " + text[clock.end() :] if clock else text)
    codes, texts = pd.factorize(np.array(dates, object))
    fields = np.array([_numbers(text, months) for text in texts]).reshape(-1, 3)[codes]
    return fields[places], seconds[places], (fields < 0).any(1)[places]


def _numbers(text: str, months: dict[str, int]) -> list[float]:
    if period := re.search(r"(?i)(?<![a-z])([qtkhs])[ -]?([1-4])(?!\d)|(?<!\d)([1-4]) ?([qt])(?![a-z])", text):
        first = (int(period[2] or period[3]) - 1) * _PERIODS[(period[1] or period[4]).lower()] + 1
        text = f"{text[: period.start()]} {first} {text[period.end() :]}"
    elif week := re.fullmatch(r"(?i)\s*(\d{4})\W?k?w(\d\d?)\s*", text):
        monday = np.busday_offset(f"{week[1]}-01-04", 0, "backward", "Mon") + np.timedelta64(int(week[2]) - 1, "W")
        text = str(monday)
    elif compact := re.fullmatch(r"\s*(\d{4})(\d\d)(\d\d)T?\s*", text):
        text = " ".join(compact.groups())
    found = [
        int(word[:9]) if word.isdecimal() else -months.get(word.casefold(), 0)
        for word in re.findall(r"\d+|[^\W\d_]{3,}", text)
        if word.isdecimal() or word.casefold() in months
    ]
    # Such as "Mar", which is Tuesday in Spanish too.
    found = found[1:] if len(found) == 4 and found[0] < 0 else found
    return [*found, np.nan, np.nan, np.nan][:3] if len(found) <= 3 else [np.nan] * 3


def _pivot(years: np.ndarray) -> float:
    """Years of two digits below this lie in the later century. It is in their widest gap."""
    known = np.unique(years[(years >= 0) & (years < 100)])
    if not len(known):
        return 0
    gaps = np.diff(known, append=known[0] + 100)
    return float((known + gaps / 2)[gaps.argmax()]) if gaps.argmax() < len(known) - 1 else 100 * (known[0] < 60)


def _read(cells: np.ndarray, months: dict[str, int], order: str, pivot: float) -> Seconds:
    """Dates without a year lie in the year `pivot`."""
    fields, seconds, _ = _fields(cells, months)
    parts = dict(zip(order, fields.T, strict=False))
    year = parts.get("y", np.full(len(cells), pivot))
    year = np.where(year < 0, np.nan, np.where(year < 100, year + np.where(year < pivot, 2000, 1900), year))
    fits = (np.isfinite(fields).sum(1) == len(order)) & (np.isfinite(seconds) | bool(order))
    days = days_of(year, abs(parts.get("m", np.ones(1))), parts.get("d", np.ones(1)))
    days = days + np.where((parts["j"] >= 0) & (parts["j"] <= 366), parts["j"] - 1, np.nan) if "j" in parts else days
    return np.where(fits, DAY * days + np.nan_to_num(seconds), np.nan)


def days_of(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> Float[np.ndarray, " rows"]:
    """Since 1970, or NaN for a date that does not exist."""
    valid = (year >= 0) & (year < 10**4) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(valid, 12 * (year - 1970) + month - 1, 0).astype(int)
    first, following = (own.astype("datetime64[M]").astype("datetime64[D]").astype(int) for own in (months, months + 1))
    return np.where(valid & (day <= following - first), first + day - 1, np.nan)
