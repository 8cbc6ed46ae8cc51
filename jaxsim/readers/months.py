"""The names of the months in any language, from Babel's copy of the Unicode CLDR."""

import datetime
import functools
import re
import unicodedata
from collections.abc import Collection, Iterator
from typing import NamedTuple

COMMON = "en de fr es it pt nl sv da nb fi pl cs sk hu ro tr ru uk bg el id ca hr sl lt lv et ar he hi th"
"""One word is a month if it is one in these languages. Any other needs three, since "Sam" is January in Wolof.

Two will do beside a year.
"""

FURTHER = ["fil", "ar_SY", "ar_IQ", "ar_DZ", "ar_MA", "de_AT"]
"""These have months of their own, beside the languages whose codes have two letters."""

MOST_WORDINGS = 400
"""Months and days of the week make no more different texts than this."""


class Months(NamedTuple):
    """A language's months by name, and a pattern that finds those names as whole words."""

    numbers: dict[str, int]
    pattern: re.Pattern[str]

    def named_in(self, text: str) -> re.Match[str] | None:
        """Return the last name in a text of small letters, since a "mar" before it is Tuesday in Spanish."""
        return next(reversed([*self.pattern.finditer(text)]), None)

    def number_in(self, text: str) -> int | None:
        return self.numbers[found[0]] if (found := self.named_in(text.casefold())) else None


NO_MONTHS = Months({}, re.compile("(?!)"))


def months_of(cells: Collection[str]) -> Months:
    """Return the months of the language that finds one in most of the cells, and then the most different ones."""
    wordings = {re.sub(r"\d+", "0", cell.casefold()) for cell in cells if re.search(r"[^\W\d_]", cell)}
    best, most = NO_MONTHS, (len(wordings) // 2 + 1, 0)
    fewest = 2 if any(re.search(r"\d{4}", cell) for cell in cells) else 3
    for language in _languages(len(wordings)):
        months = _months_in(language)
        found = [number for text in wordings if (number := months.number_in(text))]
        if (score := (len(found), len(set(found)))) > most and (score[1] >= fewest or language in COMMON.split()):
            best, most = months, score
        if most == (len(wordings), min(len(wordings), 12)):
            break
    return best


def _languages(wordings: int) -> Iterator[str]:
    """Yield the languages that are worth loading for so many different texts, the common ones first."""
    import babel.localedata

    if 0 < wordings <= MOST_WORDINGS:
        yield from COMMON.split()
    if 1 < wordings <= MOST_WORDINGS:
        yield from sorted(language for language in babel.localedata.locale_identifiers() if len(language) == 2)
        yield from FURTHER


@functools.cache
def _months_in(language: str) -> Months:
    """A name counts as it stands alone or within a date, without accents, and cut to three or four letters."""
    import babel.dates

    tables = (table[size] for table in babel.Locale(language).months.values() for size in ("abbreviated", "wide"))
    names = [(name, number) for table in tables for number, name in table.items() if not re.search(r"\d", name)]
    names = [(re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", name)), at) for name, at in names] + names
    spellings = [(name[:cut], number) for cut in (3, 4, None) for name, number in names]
    for form in "medium", "long":
        dates = (babel.dates.format_date(datetime.date(2001, month, 1), form, language) for month in range(1, 13))
        for pieces in zip(*(re.split(r"\d+", date) for date in dates), strict=False):
            spellings += zip(pieces, range(1, 13), strict=True) if len(set(pieces)) == 12 else ()
    numbers = {" ".join(name.casefold().split()).strip(" .,-/"): number for name, number in spellings}
    numbers |= {"mrz": 3} if language == "de" else {}  # So Windows writes it.
    choices = "|".join(map(re.escape, sorted(numbers, key=len, reverse=True))) or "(?!)"
    return Months(numbers, re.compile(rf"(?<![^\W\d_])(?:{choices})(?![^\W\d_])"))
