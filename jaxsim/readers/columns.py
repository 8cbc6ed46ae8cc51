"""The names of a table's columns, and which of them is the series."""

import re
import unicodedata

import numpy as np

from jaxsim import calls
from jaxsim.readers.clocks import TIME, Clock, clocks_of, names_a_time
from jaxsim.readers.likeness import numeric
from jaxsim.readers.months import months_of
from jaxsim.readers.numbers import MISSING
from jaxsim.readers.table import Table

_LEADING = re.compile(r"(?i)^(?:[nit]|id|index|name)$|step|trial|date|time|week|month|period")
_AMOUNT = re.compile(r"\W{0,3}\d[\d.,]*\D*")
_REMARKS = re.compile(r"(?i)flag|note|remark|comment|status")


class Columns:
    def __init__(self, table: Table) -> None:
        self.table = table
        self.misfit = ""
        """Why the last header cannot be used, if it cannot."""
        self.doubt = ""
        """Why no column can be chosen by its name, if that may be another's."""
        self.headers = [names for row in table.above if (names := self._aligned(row))]
        full = [row for row in self.headers if sum(map(bool, row)) >= min(table.width, 2)] or self.headers
        self.names = full[-1] if full else [""] * table.width
        if len(full) > 1 and table.width > 1:
            # A second row gives units, or a name to the column of times.
            self.names = [" ".join(dict.fromkeys(filter(None, own))) for own in zip(*full[-2:], strict=True)]
        self.clocks: list[Clock] = clocks_of(table, self._keys())

    def _keys(self) -> list[str]:
        """For each column, the name that says most about its being a time."""
        columns = zip(self.names, *self.headers[-3:], strict=True)
        return [next((name for name in own[1:] if names_a_time(name)), own[0]) for own in columns]

    def _aligned(self, row: list[str]) -> list[str] | None:
        """A name for each column. R writes none for its row names, and others none for a last column of flags."""
        table, width = self.table, self.table.width
        row = row if any(row[width:]) else row[:width]
        if table.separator == " " and len(row) > width:
            row = [own.strip() for own in re.findall(r"\S+(?: [(\[][^)\]]*[)\]])?", " ".join(row))]
        if len(row) == width:
            self.misfit = self.doubt = ""
            return row
        self.misfit = f"its header has {len(row)} names for {width} columns" if len(row) > 1 else ""
        if len(row) != width - 1 or not row:
            return None
        firsts = table.values[:20, 0]
        counts = len(firsts) > 1 and np.all(np.diff(firsts) == 1)
        if not counts and not np.isnan(firsts).all() and not TIME.fullmatch(row[0]):
            return None
        # The first name may stand for two cells, as in 2024-05-01 12:00, or in May 1, 2024.
        date, rest = map(str, table.sample[0, :2])
        self.misfit = ""
        twice = re.search(r"\d[-:/]\d", rest) or re.fullmatch(r"[^\W\d]+\.? \d\d?,\d{4}", f"{date},{rest}")
        leading = bool(TIME.fullmatch(row[0]) or (table.separator != " " and _LEADING.search(row[0]))) and not twice
        unsure = (not leading and not twice) or np.all(table.values[:, -2:] % 1 == 0)
        if (table.separator == "," and unsure) or (table.separator == " " and leading):
            self.doubt = (
                f"the header has {len(row)} names for {width} columns, which may be those of the first ones or of the "
                "last; choose the --column by number"
            ) + ", and if the commas are decimal marks, quote the numbers" * (table.separator == ",")
        return [*row, ""] if leading else ["", *row]

    def listed(self, indices: list[int]) -> str:
        names = [f"{at + 1} ({self.names[at][:40]!r})" if self.names[at] else str(at + 1) for at in indices[:8]]
        return ", ".join(names) + (", ..." if len(indices) > 8 else "")

    def chosen(self, wanted: str | int | None) -> list[int]:
        """One column, or those of a range such as "Jan:Dec", which is read row by row."""
        if wanted is None:
            return [self._only_candidate()]
        if not self._matches(wanted) and str(wanted).count(":") == 1:
            first, last = (self._named(own) for own in str(wanted).split(":"))
            return list(range(first, last + 1)) or list(range(first, last - 1, -1))
        return [self._named(wanted)]

    def _matches(self, wanted: str | int) -> list[int]:
        """A text is first of all a name, but an integer is a position even if the header holds numbers."""
        cells = [own for row in [*self.headers, self.names] for own in enumerate(row) if isinstance(wanted, str)]
        for same in (str.strip, _folded):
            if matches := sorted({index for index, name in cells if same(name) == same(str(wanted)) != ""}):
                return matches
        return []

    def _named(self, wanted: str | int) -> int:
        matches, column, width = self._matches(wanted), str(wanted), self.table.width
        if len(matches) > 1:
            raise ValueError(f"several columns are called {column!r}; choose one by number: {self.listed(matches)}")
        if not matches and not (column.isdecimal() and 1 <= int(column) <= width):
            known = (
                f"{self.misfit}, so choose by number"
                if self.misfit
                else f"the columns are {self.listed([*range(width)])}"
            )
            hint = ". If the first row holds names, give --header 1" * (column in self.table.sample[0].tolist())
            raise ValueError(f"there is no column {column!r}; {known}{hint}")
        if matches and self.doubt:
            raise ValueError(self.doubt)
        return matches[0] if matches else int(column) - 1

    def _only_candidate(self) -> int:
        """A column that fails to read, such as one of 1.5M, stays a candidate, lest another be taken in its place."""
        table, timed = self.table, {column for clock in self.clocks for column in clock.columns}
        others, numbers = [at for at in range(table.width) if at not in timed], numeric(table.values, table.sample)
        amounts = [at for at in others if numbers[at] or any(map(_AMOUNT.fullmatch, map(str, table.sample[-5:, at])))]
        blank = [at for at in others if all(MISSING.fullmatch(str(own)) for own in table.sample[:, at])]
        # Without a name, a first or a last one is only a margin.
        empty = [
            at for at in blank if not _REMARKS.search(self.names[at]) and (self.names[at] or 0 < at < table.width - 1)
        ]
        candidates = amounts or empty[:1] or others[-1:] or np.flatnonzero(numbers)[-1:].tolist() or [0]
        if candidates[0] in timed and table.width > 2 and len(table.sample) > 2:  # Each rises or falls like a time.
            candidates = [
                at for at in np.flatnonzero(numbers).tolist() if at not in self.clocks[0].columns
            ] or candidates
        if len(candidates) > 1:
            months = months_of([self.names[at] for at in candidates])
            span = [self.names[at] for at in candidates if months.number_in(self.names[at])]
            hint = f", or --column {span[0]}:{span[-1]} to read the months in turn" if len(span) == 12 else ""
            if table.separator == "," and table.width == 2 and not any(self.names):
                hint = ", or give --decimal , if these are decimal commas"
            raise ValueError(f"several columns could be the series: {self.listed(candidates)}; choose a --column{hint}")
        if amounts and empty:
            calls.warn(
                f"column {self.listed(empty[:1])} is empty, so {self.listed(amounts)} was read; --column settles it"
            )
        return candidates[0]


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).replace("−", "-").casefold().split())
