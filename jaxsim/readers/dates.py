"""Finds the one format in which pandas reads a column of dates. The rows' order tells the day from the month."""

import itertools
import re
from collections.abc import Iterable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxsim.readers.months import NO_MONTHS, Months, months_of

DAY = 86_400

Seconds: TypeAlias = Float[np.ndarray, " rows"]
"""Since 1970, or NaN."""

_DATES = "Y m d|Ymd|m d Y|d m Y|m d y|d m y|y m d|Y d m|Y m|m Y|m y|y m|Y j|G V u|m d|d m|m|".split("|")  # noqa: SIM905
_CLOCKS = ["", "H:M", "H:M:S", "H:M:S f", "H M", "H M S", "H", "HM", "HMS", "I p", "I:M p", "I:M:S p"]
FORMATS = [
    re.sub(r"(\w)", r"%\1", f"{date} {clock}{zone}".strip())
    for date, clock, zone in itertools.product(_DATES, _CLOCKS, ("", " z"))
    if date or ":" in clock
]
"""They hold once a cell has only its numbers, a space between each two, and any time of day last."""

_RESPELT: dict[str, Any] = {
    r"[^\D0-9]": lambda digit: str(int(digit[0])),
    r"(?<=\d{4}):(?=\d\d:)": " ",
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
DAY_AND_YEAR = re.compile(r"\D*(?:\d\d?\D+\d{4}|\d{4}\D{4,}\d\d?)(?:\D+\d\d?:[\d:]+)?\D*")
"""A date whose month can only be a word."""
_END_OF_SPAN = re.compile(r"(?<=.{3}\d) (?:-|–|to) (?!\d+:)(?!.* [-–] )(?=.*\d).{5,}")
_ZONE = re.compile(r":\d\d[\d.,]* ?(?:utc|gmt)? ?([+-]\d\d):?(\d\d)?$")


class Dates(NamedTuple):
    """Calling it reads cells of one spelling."""

    format: str
    months: Months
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
    if np.isfinite((iso := Dates("ISO8601", NO_MONTHS))(cells)).mean() > 0.7:
        return iso
    if np.mean([bool(re.search(r"\d", cell)) for cell in cells]) < 0.7 and len(set(cells)) > 24:
        return None
    has_names = (months := months_of(cells)) is not NO_MONTHS
    wordings = [re.sub(r"[\W\d]", "", cell) for cell in cells if DAY_AND_YEAR.fullmatch(cell)]
    wordings = [word for word in wordings if len(word) > 2]
    if not has_names and len(wordings) > 0.7 * len(cells) and len(set(wordings)) > 1:
        return None  # The words are the months of an unknown language.
    plain = [_plain(cell, months) for cell in cells]
    # Without a year, a month's name or a colon, a number among letters is no date.
    is_bare = not has_names and bool(re.fullmatch(r"[^:]*[^\d ./:年月日년월일-][^:]*", cells[len(cells) // 2]))
    sizes, trials = {text.count(" ") for text in plain[len(plain) // 2 :][:3]}, []
    formats = [own for own in FORMATS if own.count(" ") in sizes and ("%Y" in own or "%G" in own or not is_bare)]
    formats = [own for own in formats if has_names or "%Y %d" not in own]  # In digits, nobody writes that.
    colons = plain[len(plain) // 2].count(":")
    for dates in (Dates(own, months, year) for own in formats if own.count(":") == colons for year in (2001, 2000)):
        if (dates.year == 2000 or not dates.has_years()) and (
            known := np.isfinite(times := dates.seconds(plain))
        ).mean() > 0.7:
            steps, near = np.diff(times[known]), abs(np.diff(times[:head][known[:head]]))
            turns, jumps = min(np.sum(steps > 0), np.sum(steps < 0)), len(near) and np.sum(near > 3.5 * np.median(near))
            is_monthly = not turns and np.all((near > 0) & (near <= 31 * DAY))
            if dates.format != "%y %m" or has_names or is_monthly:  # Else those are codes or scores, such as 21-3.
                trials.append(((-known.sum(), turns, jumps, abs(steps).sum()), dates))
    return min(trials, key=lambda trial: trial[0])[1] if trials else None


def _plain(cell: str, months: Months) -> str:
    """Return a cell's numbers, that of its month among them, in the way of `FORMATS`. A span counts from its start."""
    text = _END_OF_SPAN.sub("", cell.casefold().strip())
    if name := months.named_in(text):
        text = f"{text[: name.start()]} {months.numbers[name[0]]} {text[name.end() :]}"
    zone = _ZONE.search(text)
    text = text[: zone.start(1)] if zone else text
    for pattern, usual in _RESPELT.items() if re.search(r"[^0-9:./ -]", cell) else ():
        text = re.sub(pattern, usual, text)
    parts = re.findall(r"\d+(?::\d+)+(?:[.,]\d+)?|\d+|\b[ap]m\b", text)
    parts = sorted((part.translate(_FRACTION) for part in parts), key=lambda part: (part.isalpha(), ":" in part))
    return " ".join([*parts, *([zone[1] + (zone[2] or "00")] if zone else [])])


def years_in(cells: np.ndarray) -> Float[np.ndarray, " rows"]:
    """Of texts such as FY2023 or 2022/23."""
    return pd.Series(cells, dtype=object).str.extract(r"(?<![\d.,])(1[5-9]\d\d|2[01]\d\d)(?![\d.,])")[0].to_numpy(float)


def days_of(year: np.ndarray, month: np.ndarray) -> Float[np.ndarray, " rows"]:
    """Return the days from 1970 to the first of each month, or NaN if there is no such month."""
    valid = (year >= 0) & (year < 10**4) & (month >= 1) & (month <= 12)
    months = np.where(valid, 12 * (year - 1970) + month - 1, 0).astype(int)
    return np.where(valid, months.astype("datetime64[M]").astype("datetime64[D]").astype(int), np.nan)
