"""Dates in any spelling, by pandas, with Babel's names of the months. One format holds for a whole column."""

import datetime
import functools
import itertools
import re
from collections.abc import Iterable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Float

DAY = 86_400

Seconds: TypeAlias = Float[np.ndarray, " rows"]
"""Since 1970, or NaN."""

_LANGUAGES = "en de fr es it pt nl sv da nb fi pl cs sk hu ro tr ru uk bg el id ca hr sl lt lv et ar he hi th"
"""The months are looked for in these. Babel's other languages are slow to load, and serve only for whole dates."""

_DATES = "Y m d|Ymd|m d Y|d m Y|m d y|d m y|y m d|Y d m|Y m|m Y|m y|Y j|G V u|m d|d m|m|".split("|")  # noqa: SIM905
_CLOCKS = ["", "H:M", "H:M:S", "H:M:S f", "H M", "H M S", "H", "HM", "HMS", "I p", "I:M p", "I:M:S p"]
FORMATS = [
    re.sub(r"(\w)", r"%\1", f"{date} {clock}{zone}".strip())
    for date, clock, zone in itertools.product(_DATES, _CLOCKS, ("", " z"))
    if date or ":" in clock
]
"""They hold once a cell has only its numbers, a space between each two, and any time of day last."""

_RESPELT: dict[str, Any] = {
    r"(?<=\d) (?:-|–|to) \d{1,4}[-/.].*": "",  # A span counts from its start.
    r"(?<=\d)[時时h](?=\d\d)|(?<=\d)分(?=\d)": ":",
    r"(?<![a-z])([ap])\.? ?m\b\.?": r" \1m ",
    r"上午|午前|오전": " am ",
    r"下午|午後|오후": " pm ",
    r"(\d{4})\W?k?w(\d\d?)$": r"\1 \2 1",
    r"(?<![a-z])[qtk][ -]?([1-4])(?!\d)|(?<!\d)([1-4]) ?[qt](?![a-z])": lambda it: f" {3 * int(it[1] or it[2]) - 2} ",
    r"(?<![a-z])[hs]([12])(?!\d)": lambda it: f" {6 * int(it[1]) - 5} ",
    r"(?<=^\d{4}[ ./-])(i{1,3}|iv)$": lambda it: f"{10 if it[1] == 'iv' else 3 * len(it[1]) - 2}",
}
_FRACTION = str.maketrans(".,", "  ")
_WORD = re.compile(r"(?:(?!\d)[\u0900-\u0e7f]|(?<=[\u0e00-\u0e7f])\.(?=[\u0e00-\u0e7f])){2,}|[^\W\d_]{3,}")
"""The scripts from India to Thailand write vowels as marks, and Thai puts full stops within its short forms."""
DAY_AND_YEAR = re.compile(r"\D*(?:\d\d?\D+\d{4}|\d{4}\D{4,}\d\d?)(?:\D+\d\d?:[\d:]+)?\D*")
"""A date whose month can only be a word."""
_ZONE = re.compile(r":\d\d[\d.,]* ?(?:utc|gmt)? ?([+-]\d\d):?(\d\d)?$")


class Dates(NamedTuple):
    """Calling it reads cells of one spelling."""

    format: str
    months: dict[str, int]
    year: int = 2000
    """That of dates which have none."""

    def __call__(self, cells: np.ndarray) -> Seconds:
        places, distinct = pd.factorize(cells)
        plain = distinct if self.format == "ISO8601" else [_plain(cell, self.months) for cell in distinct]
        return self.seconds(plain)[places]

    def has_years(self) -> bool:
        return bool(re.search("%[yYG]|ISO", self.format))

    def seconds(self, plain: Iterable[str]) -> Seconds:
        """Read texts that are in the format. A year of two digits lies before 2040."""
        texts, format = pd.Series(plain, dtype=object).str.strip(), self.format
        if format == "ISO8601":
            texts = texts.where(texts.str.match(r"\d{4}-\d\d-\d\d"))
        elif not self.has_years():
            texts, format = f"{self.year} " + texts, f"%Y {format}"
        dates = pd.to_datetime(texts, format=format, errors="coerce", utc=True)
        dates = dates.mask(dates.dt.year >= 2040, dates - pd.DateOffset(years=100)) if "%y" in format else dates
        return (dates - pd.Timestamp(0, tz="UTC").as_unit("s")).dt.total_seconds().to_numpy(float)


def dates_like(cells: np.ndarray, head: int) -> Dates | None:
    """Return the spelling that reads most of the cells, in the most regular steps. The first `head` are neighbours."""
    if cells.dtype != object:
        return None
    if np.isfinite((iso := Dates("ISO8601", {}))(cells)).mean() > 0.7:
        return iso
    if (months := _months_in(cells)) is None:
        return None
    plain = [_plain(cell, months) for cell in cells]
    # Without a year, a month's name or a colon, a number among letters is no date.
    is_bare = not months and bool(re.fullmatch(r"[^:]*[^\d ./:-][^:]*", cells[len(cells) // 2]))
    sizes, trials = {text.count(" ") for text in plain[len(plain) // 2 :][:3]}, []
    formats = [own for own in FORMATS if own.count(" ") in sizes and ("%Y" in own or "%G" in own or not is_bare)]
    formats = [own for own in formats if months or "%Y %d" not in own]  # In digits, nobody writes that.
    colons = plain[len(plain) // 2].count(":")
    for dates in (Dates(own, months, year) for own in formats if own.count(":") == colons for year in (2001, 2000)):
        if (dates.year == 2000 or not dates.has_years()) and (
            known := np.isfinite(times := dates.seconds(plain))
        ).mean() > 0.7:
            steps, near = np.diff(times[known]), abs(np.diff(times[:head][known[:head]]))
            turns, jumps = min(np.sum(steps > 0), np.sum(steps < 0)), len(near) and np.sum(near > 3.5 * np.median(near))
            trials.append(((-known.sum(), turns, jumps, abs(steps).sum()), dates))
    return min(trials, key=lambda trial: trial[0])[1] if trials else None


def _months_in(cells: np.ndarray) -> dict[str, int] | None:
    """Return the months that the cells name, or None if they must name some and no language has them all."""
    words = [frozenset(_WORD.findall(cell.casefold())) for cell in cells]
    months = month_names(frozenset().union(*words))
    spelt = [own for own, cell in zip(words, cells, strict=True) if own and DAY_AND_YEAR.fullmatch(cell)]
    if len(spelt) < 0.7 * len(cells) or not 1 < len(distinct := {*spelt}) < 100:
        return months
    import babel.localedata

    others = (_calendar(own)[0] for own in sorted(babel.localedata.locale_identifiers()) if len(own) == 2)
    return next((own for own in itertools.chain([months], others) if all(it & own.keys() for it in distinct)), None)


def _plain(cell: str, months: dict[str, int]) -> str:
    text = cell.casefold().strip()
    zone = _ZONE.search(text)
    text = text[: zone.start(1)] if zone else text
    for pattern, usual in _RESPELT.items() if re.search(r"[^\d:./ -]| [-–] ", text) else ():
        text = re.sub(pattern, usual, text)
    # Only the last such word is the month, since "mar" is also Tuesday in Spanish.
    if named := [word for word in _WORD.finditer(text) if word[0] in months]:
        text = f"{text[: named[-1].start()]} {months[named[-1][0]]} {text[named[-1].end() :]}"
    parts = re.findall(r"\d+(?::\d+)+(?:[.,]\d+)?|\d+|\b[ap]m\b", text)
    parts = sorted((part.translate(_FRACTION) for part in parts), key=lambda part: (part.isalpha(), ":" in part))
    return " ".join([*parts, *([zone[1] + (zone[2] or "00")] if zone else [])])


def years_in(cells: np.ndarray) -> Float[np.ndarray, " rows"]:
    """Of texts such as FY2023 or 2022/23."""
    return pd.Series(cells, dtype=object).str.extract(r"(?<![\d.,])(1[5-9]\d\d|2[01]\d\d)(?![\d.,])")[0].to_numpy(float)


def month_names(words: Iterable[str]) -> dict[str, int]:
    """Return the number of each word that names a month, in the language that has most of them."""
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
    """Return its months, also as cut to three or four letters, and its days."""
    import babel.dates

    def spellings(table: Any) -> dict[str, int]:
        every = [table[use][size] for use in ("format", "stand-alone") for size in ("abbreviated", "wide")]
        names = [(name.casefold().rstrip("."), number) for own in every for number, name in own.items()]
        return {name[:cut]: number for cut in (3, 4, None) for name, number in names}

    locale = babel.Locale(language)
    months = spellings(locale.months) | ({"mrz": 3} if language == "de" else {})
    for form, month in itertools.product(("medium", "long"), range(1, 13)):  # Within a date it may have a prefix.
        written = babel.dates.format_date(datetime.date(2001, month, 1), form, locale).casefold()
        months |= {word: month for word in _WORD.findall(written) if months.get(word[1:]) == month}
    return months, set(spellings(locale.days))


def days_of(year: np.ndarray, month: np.ndarray) -> Float[np.ndarray, " rows"]:
    """Return the days from 1970 to the first of each month, or NaN if there is no such month."""
    valid = (year >= 0) & (year < 10**4) & (month >= 1) & (month <= 12)
    months = np.where(valid, 12 * (year - 1970) + month - 1, 0).astype(int)
    return np.where(valid, months.astype("datetime64[M]").astype("datetime64[D]").astype(int), np.nan)
